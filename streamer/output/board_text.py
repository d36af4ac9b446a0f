"""One board's leaderboard, for the terminal. Names go in as `Text`, so that they are never read as markup."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from rich.text import Text

from streamer.engine.messages import BucketUpdate, HeadToHead
from streamer.output.columns import GAP, TextColumn, bars, fits, spans, spare_width, table
from streamer.output.listing import Listing, listing_of
from streamer.output.movement import Movement
from streamer.output.names import listed
from streamer.output.remarks import Remarks, remarks_on
from streamer.output.table import ItemRow, rows_by_item
from streamer.text import amount, counted, percent, printable, printable_name

_MOST_ROWS_APART, _MOST_RECORDS = 10, 5
_SHORTEST_BAR, _LONGEST_BAR = 12, 30

_Rivals = Mapping[str, HeadToHead]


class BoardFormat(NamedTuple):
    width: int
    rows: int
    is_top: bool = False
    """Whether the user asked for so many items and no others."""
    may_draw: bool = True
    """Whether the output can take characters beyond ASCII."""
    rest_is_in: str = "--top N shows more"
    height: int | None = None
    """The lines of a screen that it should fit."""


def leaderboard(update: BucketUpdate, movement: Movement | None, layout: BoardFormat) -> Iterator[Text]:
    when = f", {printable(update.ts)}" if update.ts else ""
    yield Text(f"\nBoard {printable_name(update.board)} after {counted(update.events, 'event')}{when}", "bold")
    if not update.items:
        nothing = "Its counts hold no comparison, so there is nothing to rank."
        yield Text("\n".join([nothing, *_window_facts(update)]), "dim")
        return
    listing, rows = listing_of(update), rows_by_item(update, movement)
    rivals = {each.item: each.ranked_above for each in update.items if each.ranked_above}
    remarks, shown = remarks_on(update, listing), [rows[name] for name in listing.placed[: layout.rows]]
    if shown:
        yield _placed(shown, rivals, movement, layout)
        if rest := listing.placed[len(shown) :]:
            yield Text(f"And {len(rest):,} more, down to tier {rows[rest[-1]].tier}; {layout.rest_is_in}.")
        yield from _records(shown, rivals, remarks.order)
    apart = len(rows) - len(listing.placed)
    room = layout.rows - len(shown) if layout.is_top or len(shown) in (0, layout.rows) else _MOST_ROWS_APART
    if apart and room:
        yield Text("\n" * bool(shown) + "Not yet placed", "bold yellow")
        yield from _apart(listing, rows, rivals, remarks, layout._replace(rows=room))
    elif apart:
        yield Text(f"Not yet placed, for lack of comparisons: {counted(apart, 'item')}.", "yellow")
    yield Text()
    if remarks.notes:
        yield Text("\n".join(remarks.notes))
    yield Text("\n".join([*legend(update, shown, movement), *_facts(update)]), "dim")


def _placed(rows: Sequence[ItemRow], rivals: _Rivals, movement: Movement | None, layout: BoardFormat) -> Text:
    names = [listed(row.item) + "?" * (row.status == "provisional") for row in rows]
    first = [TextColumn("rank", [str(row.rank) for row in rows]), TextColumn("tier", [str(row.tier) for row in rows])]
    first.append(TextColumn("item", names, is_name=True))
    moves = [TextColumn("move", [move_text(row.movement) for row in rows])] if movement else []
    figures = _figures(rows, rivals, [*first, *moves], layout.width)
    extras = [TextColumn("95% ranks", spans((row.rank_low, row.rank_high) for row in rows), expendable=1)]
    if any(row.bucket != row.tier for row in rows):
        extras.append(TextColumn("bucket", [str(row.bucket) for row in rows], expendable=2))
    columns = [*first, *figures, *moves, *extras]
    room = min(spare_width(columns, layout.width) - GAP, _LONGEST_BAR)
    if layout.may_draw and room >= _SHORTEST_BAR and (intervals := _intervals(rows)):
        columns.insert(len(first) + 2, TextColumn("", bars(intervals, room)))
    # Every other tier is coloured, to show where each ends.
    return table(columns, layout.width, ["cyan" * (row.tier % 2 == 0) for row in rows])


def move_text(gained: int | None) -> str:
    return "new" if gained is None else f"{gained:+}" if gained else ""


def _intervals(rows: Sequence[ItemRow]) -> list[tuple[float, float, float]]:
    """Empty for a message of the first release, which has no scores."""
    return [
        (row.score_low, row.score, row.score_high)
        for row in rows
        if row.score is not None and row.score_low is not None and row.score_high is not None
    ]


def _figures(rows: Sequence[ItemRow], rivals: _Rivals, beside: Sequence[TextColumn], width: int) -> list[TextColumn]:
    """The score, its interval and the comparisons, in the fullest form that fits."""
    counts, intervals = [amount(row.comparisons) for row in rows], _intervals(rows)
    if not intervals:
        return [TextColumn("comparisons", counts)]
    blank = " " * any(row.item in rivals for row in rows)
    marks = ("*" if row.item in rivals else blank for row in rows)
    scores = TextColumn(
        "score", [f"{round(score)}{mark}" for (_, score, _), mark in zip(intervals, marks, strict=True)]
    )
    whole = TextColumn("95% interval", spans((low, high) for low, _, high in intervals))
    forms = [scores, whole, TextColumn("comparisons", counts)], [scores, whole, TextColumn("n", counts)]
    reaches = TextColumn("+/-", [str(round(max(high - score, score - low))) for low, score, high in intervals])
    return next((form for form in forms if fits([*beside, *form], width)), [scores, reaches, TextColumn("n", counts)])


def _records(rows: Sequence[ItemRow], rivals: _Rivals, why: str) -> Iterator[Text]:
    names = [row.item for row in rows if row.item in rivals]
    scores = [round(score) for _, score, _ in _intervals(rows)]
    if why and (names or scores != sorted(scores, reverse=True)):
        yield Text(f"\n{'* ' * bool(names)}{why}{' Their wins, with a tie as half each:' * bool(names)}")
    for name in names[:_MOST_RECORDS]:
        rival = rivals[name]
        yield Text(
            f"  {listed(name)} against {listed(rival.item)}: {amount(rival.wins)} to {amount(rival.losses)}", "dim"
        )
    if rest := names[_MOST_RECORDS:]:
        yield Text(f"  And {len(rest):,} more.", "dim")


def _apart(
    listing: Listing, rows: Mapping[str, ItemRow], rivals: _Rivals, remarks: Remarks, layout: BoardFormat
) -> Iterator[Text]:
    def section(names: list[str], starred: _Rivals) -> Text:
        items = TextColumn("item", list(map(listed, names)), is_name=True)
        return table([items, *_figures([rows[name] for name in names], starred, [items], layout.width)], layout.width)

    # A long list of the first kind must not crowd out the groups altogether.
    names = listing.waiting[: layout.rows - layout.rows // 2 * bool(listing.groups)]
    room = layout.rows - len(names)
    if listing.waiting:
        yield Text(remarks.waiting)
    if names:
        yield section(names, {} if listing.placed else rivals)
    if names and not listing.placed:
        yield from _records([rows[name] for name in names], rivals, remarks.order)
    if listing.groups:
        yield Text("\n" * bool(listing.waiting) + remarks.groups)
    for group in listing.groups:
        if room < 2:
            break
        yield Text(f"\nA group of {len(group):,}, in its order so far:")
        yield section(group[:room], {})
        room -= len(group[:room])
    if left_out := len(rows) - len(listing.placed) - (layout.rows - room):
        yield Text(f"And {left_out:,} more; {layout.rest_is_in}.")


def legend(update: BucketUpdate, shown: Sequence[ItemRow], movement: Movement | None) -> Iterator[str]:
    if shown and not update.tiers.capped:
        yield "The results cannot tell the items of one tier apart."
    if any(each.score is not None for each in update.items[:1]):
        yield "Scores are on Elo's scale: the mean is 1000, and 400 points are odds of 10 to 1."
    if shown and movement:
        yield f"A move is the places gained since event {movement.since_event:,}."
    if any(row.status == "provisional" for row in shown):
        yield "? marks an item with too few comparisons to be sure of its place."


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
    if cut := update.truncated:
        facts.append(f"This update lists only the first {cut.listed:,} of {cut.total:,} items.")
    return facts
