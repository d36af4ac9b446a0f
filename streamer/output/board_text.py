"""One board's leaderboard, for the terminal. Names go in as `Text`, so that they are never read as markup."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rich.text import Text

from streamer.engine.messages import BucketUpdate
from streamer.engine.update.top import current_totals
from streamer.output.columns import GAP, TextColumn, bars, fits, spans, spare_width, table
from streamer.output.names import listed
from streamer.output.remarks import Remarks, legend, remarks_on
from streamer.output.rows import ItemRow, ShownList, move_text
from streamer.output.views import ViewChoice, caption
from streamer.text import amount, counted, percent, printable, printable_name

_MOST_ROWS_APART, _MOST_RECORDS = 10, 5
_SHORTEST_BAR, _LONGEST_BAR = 12, 30


class BoardFormat(NamedTuple):
    width: int
    rows: int
    choice: ViewChoice
    is_top: bool = False
    """Whether the user asked for so many items and no others."""
    may_draw: bool = True
    """Whether the output can take characters beyond ASCII."""
    rest_is_in: str = "--top N shows more"
    height: int | None = None
    """The lines of a screen that it should fit."""


def leaderboard(shown: ShownList, layout: BoardFormat) -> Iterator[Text]:
    update, listing = shown.update, shown.listing
    when = f", {printable(update.ts)}" if update.ts else ""
    yield Text(f"\nBoard {printable_name(update.board)} after {counted(update.events, 'event')}{when}", "bold")
    if not update.items:
        nothing = "Its counts hold no comparison, so there is nothing to rank."
        yield Text("\n".join([nothing, *_window_facts(update), *_truncation(shown)]), "dim")
        return
    which_list = caption(update, layout.choice)
    if which_list:
        yield Text(which_list)
    remarks = remarks_on(shown)
    rows = shown.rows_of(listing.placed[: layout.rows])
    if rows:
        yield _placed(rows, shown.movement is not None, layout)
        rest = listing.placed[len(rows) :]
        if rest:
            yield Text(f"And {len(rest):,} more, down to tier {shown.rows[rest[-1]].tier}; {layout.rest_is_in}.")
        yield from _records(rows, remarks.order)
    if remarks.left_off:
        yield Text(remarks.left_off, "yellow")
    yield from _not_placed(shown, remarks, len(rows), layout)
    yield Text()
    if remarks.notes:
        yield Text("\n".join(remarks.notes))
    facts = [] if listing.is_current else _facts(update)
    yield Text("\n".join([*legend(shown, remarks, rows), *facts, *_truncation(shown)]), "dim")


def _placed(rows: Sequence[ItemRow], has_moves: bool, layout: BoardFormat) -> Text:
    names = [f"{listed(row.item)}?" if row.status == "provisional" else listed(row.item) for row in rows]
    first = [
        TextColumn("rank", [str(row.rank) for row in rows]),
        TextColumn("tier", [str(row.tier) for row in rows]),
        TextColumn("item", names, is_name=True),
    ]
    moves = [TextColumn("move", [move_text(row.movement) for row in rows])] if has_moves else []
    columns = [*first, *_figures(rows, [*first, *moves], layout.width, has_stars=True), *moves]
    rank_intervals = [(row.rank_low, row.rank_high) for row in rows if row.rank_low and row.rank_high]
    if rank_intervals:
        columns.append(TextColumn("95% ranks", spans(rank_intervals), expendable=1))
    if any(row.bucket not in (None, row.tier) for row in rows):
        columns.append(TextColumn("bucket", [str(row.bucket) for row in rows], expendable=2))
    room = min(spare_width(columns, layout.width) - GAP, _LONGEST_BAR)
    intervals = _intervals(rows)
    if layout.may_draw and room >= _SHORTEST_BAR and intervals:
        columns.insert(len(first) + 2, TextColumn("", bars(intervals, room)))
    return table(columns, layout.width, ["cyan" if row.is_shaded else "" for row in rows])


def _intervals(rows: Sequence[ItemRow]) -> list[tuple[float, float, float]]:
    """Empty for a message of the first release, which has no scores."""
    return [
        (row.score_low, row.score, row.score_high)
        for row in rows
        if row.score is not None and row.score_low is not None and row.score_high is not None
    ]


def _figures(rows: Sequence[ItemRow], beside: Sequence[TextColumn], width: int, *, has_stars: bool) -> list[TextColumn]:
    """The score, its interval and the comparisons, in the fullest form that fits."""
    counts, intervals = [amount(row.comparisons) for row in rows], _intervals(rows)
    if not intervals:
        return [TextColumn("comparisons", counts)]
    points = [str(round(score)) for _, score, _ in intervals]
    if has_stars and any(row.ranked_above for row in rows):
        points = [f"{each}*" if row.ranked_above else f"{each} " for each, row in zip(points, rows, strict=True)]
    scores = TextColumn("score", points)
    whole = TextColumn("95% interval", spans((low, high) for low, _, high in intervals))
    for heading in ("comparisons", "n"):
        form = [scores, whole, TextColumn(heading, counts)]
        if fits([*beside, *form], width):
            return form
    reaches = [str(round(max(high - score, score - low))) for low, score, high in intervals]
    return [scores, TextColumn("+/-", reaches), TextColumn("n", counts)]


def _records(rows: Sequence[ItemRow], why: str) -> Iterator[Text]:
    starred = [(row.item, row.ranked_above) for row in rows if row.ranked_above]
    scores = [round(score) for _, score, _ in _intervals(rows)]
    if why and starred:
        yield Text(f"\n* {why} Their wins, with a tie as half each:")
    elif why and scores != sorted(scores, reverse=True):
        yield Text(f"\n{why}")
    for name, rival in starred[:_MOST_RECORDS]:
        record = f"{amount(rival.wins)} to {amount(rival.losses)}"
        yield Text(f"  {listed(name)} against {listed(rival.item)}: {record}", "dim")
    if len(starred) > _MOST_RECORDS:
        yield Text(f"  And {len(starred) - _MOST_RECORDS:,} more.", "dim")


def _not_placed(shown: ShownList, remarks: Remarks, rows_used: int, layout: BoardFormat) -> Iterator[Text]:
    count = len(shown.listing.printed) - len(shown.listing.placed)
    if count == 0:
        return
    room = layout.rows - rows_used if layout.is_top or rows_used in (0, layout.rows) else _MOST_ROWS_APART
    if room == 0:
        yield Text(f"Not yet placed, for lack of comparisons: {counted(count, 'item')}.", "yellow")
        return
    yield Text("\nNot yet placed" if rows_used else "Not yet placed", "bold yellow")
    yield from _apart(shown, remarks, layout._replace(rows=room))


def _apart(shown: ShownList, remarks: Remarks, layout: BoardFormat) -> Iterator[Text]:
    def section(names: list[str], *, has_stars: bool) -> Text:
        items = TextColumn("item", list(map(listed, names)), is_name=True)
        return table([items, *_figures(shown.rows_of(names), [items], layout.width, has_stars=has_stars)], layout.width)

    listing = shown.listing
    # A long list of the first kind must not crowd out the groups altogether.
    kept_for_groups = layout.rows // 2 if listing.groups else 0
    names = listing.waiting[: layout.rows - kept_for_groups]
    room = layout.rows - len(names)
    if listing.waiting:
        yield Text(remarks.waiting)
    if names:
        yield section(names, has_stars=not listing.placed)
    if names and not listing.placed:
        yield from _records(shown.rows_of(names), remarks.order)
    if listing.groups:
        yield Text(f"\n{remarks.groups}" if listing.waiting else remarks.groups)
    for group in listing.groups:
        if room < 2:
            break
        yield Text(f"\nA group of {len(group):,}, in its order so far:")
        yield section(group[:room], has_stars=False)
        room -= len(group[:room])
    left_out = len(shown.rows) - len(listing.placed) - (layout.rows - room)
    if left_out:
        yield Text(f"And {left_out:,} more; {layout.rest_is_in}.")


def _facts(update: BucketUpdate) -> list[str]:
    median, buckets = update.median, update.buckets
    proof = "proved optimal" if median.optimal else f"no order is below {median.lower_bound:,.2f}"
    low, high = buckets.distortion_interval
    return [
        f"Median risk {median.risk:,.2f} ({proof}). Pairs seen: {percent(update.coverage.pairs_seen)}.",
        f"{counted(len(buckets.order), 'bucket')}, with distortion {buckets.distortion:,.2f} "
        f"(95%: {low:,.2f} to {high:,.2f}) and log10 dimension {buckets.log10_dimension:,.2f}.",
        *_window_facts(update),
    ]


def _window_facts(update: BucketUpdate) -> list[str]:
    facts, window = [], update.window
    if window.late:
        facts.append(f"{counted(window.late, 'event')} came too late for the window.")
    if window.future:
        facts.append(f"{counted(window.future, 'event')} had a time too far ahead, and counted as current.")
    return facts


def _truncation(shown: ShownList) -> list[str]:
    update = shown.update
    if update.truncated is None:
        return []
    listed_items, total = update.truncated.listed, update.truncated.total
    if update.current and shown.listing.is_current:
        total, _ = current_totals(update, update.current)
    if listed_items >= total:
        return []
    return [f"This update lists only the first {listed_items:,} of {total:,} items."]
