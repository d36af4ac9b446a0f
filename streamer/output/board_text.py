"""One board in full, for the terminal. Names go in as `Text`, so that they are never read as markup."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby

from rich.cells import cell_len, chop_cells, set_cell_size
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from streamer.engine.messages import BucketUpdate, ItemReport
from streamer.output.listing import Listing, listing_of
from streamer.output.names import joined, listed
from streamer.output.remarks import Remarks, remarks_on
from streamer.text import counted, percent, printable

# Items beyond these are named, but get no row.
MOST_ROWS, MOST_ROWS_APART = 400, 50
_MOST_GROUPS = 10
_MOST_BUCKET_ROWS = 20
_GAP, _NARROWEST_NAME = "  ", 8

_Items = Mapping[str, ItemReport]
_Numbered = Sequence[tuple[int, list[str]]]


def board_in_full(update: BucketUpdate, width: int) -> Iterator[RenderableType]:
    when = f", {printable(update.ts)}" if update.ts else ""
    yield Text(f"\nBoard {printable(update.board)} after {counted(update.events, 'event')}{when}", "bold")
    if not update.items:
        nothing = "Its counts hold no comparison, so there is nothing to rank."
        yield Text("\n".join([nothing, *_window_facts(update)]), "dim")
        return
    items, listing = {each.item: each for each in update.items}, listing_of(update)
    remarks = remarks_on(update, listing)
    if listing.placed:
        yield from _placed(update, listing, items, width)
        yield from _records(listing.placed[:MOST_ROWS], items, remarks.order)
        yield from _buckets(update, listing, items)
    if listing.waiting or listing.groups:
        yield Text("\n" * bool(listing.placed) + "Not yet placed", "bold yellow")
        yield from _apart(listing, items, remarks, width)
    yield Text()
    if remarks.notes:
        yield Text("\n".join(remarks.notes))
    yield Text("\n".join(_facts(update)), "dim")


def _placed(update: BucketUpdate, listing: Listing, items: _Items, width: int) -> Iterator[RenderableType]:
    # From the orders, since the first release's items have neither a rank nor a tier.
    ranks = {name: rank for rank, name in enumerate(update.median.order, 1)}
    tiers = listing.placed_in(update.tiers.order)
    tier_of = {name: number for number, members in tiers for name in members}
    names, rest = listing.placed[:MOST_ROWS], listing.placed[MOST_ROWS:]
    shown = [items[name] for name in names]
    columns = {
        "tier": [str(tier_of[name]) for name in names],
        "rank": [str(ranks[name]) for name in names],
        "item": [_marked(each) for each in shown],
        **_scores(shown, starred=True),
        "95% ranks": _spans(each.rank_interval for each in shown),
        # The long heading would take its room from the names.
        "comparisons" if width >= 80 else "n": [_count(each.comparisons) for each in shown],
    }
    yield _table(columns, width, shaded=[tier_of[name] % 2 == 0 for name in names])
    if rest:
        yield Text(f"\nThe other {counted(len(rest), 'placed item')}; --json has their figures:")
        by_tier = groupby(rest, key=tier_of.__getitem__)
        yield _lists("tier", [(number, list(members)) for number, members in by_tier], items)
    if any(items[name].provisional for name in listing.placed):
        yield Text("? marks an item with too few comparisons to be sure of its place.", "dim")


def _records(names: list[str], items: _Items, why: str) -> Iterator[RenderableType]:
    records = [(name, rival) for name in names if (rival := items[name].ranked_above)]
    if why:
        yield Text(f"\n{'* ' * bool(records)}{why}{' Their wins, with a tie as half each:' * bool(records)}")
    for name, rival in records:
        record = f"{_count(rival.wins)} to {_count(rival.losses)}"
        yield Text(f"  {listed(name)} against {listed(rival.item)}: {record}", "dim")


def _buckets(update: BucketUpdate, listing: Listing, items: _Items) -> Iterator[RenderableType]:
    buckets = listing.placed_in(update.buckets.order)
    if [members for _, members in buckets] == [members for _, members in listing.placed_in(update.tiers.order)]:
        yield Text("The buckets are the same as the tiers.", "dim")
    elif len(listing.placed) > MOST_ROWS:
        yield Text(f"The placed items fall into {counted(len(buckets), 'bucket')}, which --json lists.", "dim")
    else:
        yield Text()
        yield _lists("bucket", buckets, items)


def _apart(listing: Listing, items: _Items, remarks: Remarks, width: int) -> Iterator[RenderableType]:
    def section(names: list[str], rows: int, *, starred: bool = False) -> Iterator[RenderableType]:
        shown = [items[name] for name in names[:rows]]
        scores, counts = _scores(shown, starred=starred), [_count(each.comparisons) for each in shown]
        yield _table({"item": [listed(each.item) for each in shown], **scores, "comparisons": counts}, width)
        if rest := names[rows:]:
            yield Text(f"And {len(rest):,} more: {joined(rest)}")

    # With nothing placed, these are all that there is to read.
    room = MOST_ROWS_APART if listing.placed else MOST_ROWS
    if listing.waiting:
        yield Text(remarks.waiting)
        yield from section(listing.waiting, room, starred=not listing.placed)
        if not listing.placed:
            yield from _records(listing.waiting[:room], items, remarks.order)
    if listing.groups:
        yield Text("\n" * bool(listing.waiting) + remarks.groups)
    tabled = 0
    for group in listing.groups[:_MOST_GROUPS]:
        if room < 2:
            break
        yield Text(f"\nA group of {len(group):,}, in its order so far:")
        yield from section(group, room)
        room, tabled = room - len(group), tabled + 1
    if rest := listing.groups[tabled:]:
        named = " ".join(f"({joined(group)})" for group in rest)
        yield Text(f"\nAnd {counted(len(rest), 'more group')}: {named}")


def _scores(shown: list[ItemReport], *, starred: bool = False) -> dict[str, list[str]]:
    """No columns for a message of the first release, which has no scores."""
    scores, intervals = [], []
    starred &= any(each.ranked_above for each in shown)
    for each in shown:
        if each.score is None or each.score_interval is None:
            return {}
        scores.append(f"{round(each.score)}{'*' if starred and each.ranked_above else ' ' * starred}")
        intervals.append(each.score_interval)
    return {"score": scores, "95% interval": _spans(intervals)}


def _spans(intervals: Iterable[Sequence[float]]) -> list[str]:
    """Padded, so that each end lines up in a column that is set to the right.

    >>> _spans([(9, 11.6), (3, 3)])
    ['9 to 12', '3 to  3']
    """
    ends = [(round(low), str(round(high))) for low, high in intervals]
    widest = max(len(high) for _, high in ends)
    return [f"{low} to {high:>{widest}}" for low, high in ends]


def _count(number: float) -> str:
    """Ties, weights and decay make fractions.

    >>> _count(1234567.0), _count(120.4), _count(3.5), _count(0.00123)
    ('1,234,567', '120', '3.5', '0.00123')
    """
    return f"{number:,.0f}" if 100 <= number < 1e12 else f"{number:.3g}"


def _table(columns: Mapping[str, list[str]], width: int, shaded: Sequence[bool] = ()) -> Text:
    """Laid out here, since rich's own table takes a millisecond a row and a log may have thousands of boards."""
    widths = {heading: max(map(cell_len, [heading, *cells])) for heading, cells in columns.items()}
    figures = sum(each + len(_GAP) for heading, each in widths.items() if heading != "item")
    room = widths["item"] = min(widths["item"], max(width - figures, _NARROWEST_NAME))

    def line(cells: Mapping[str, str]) -> str:
        padded = (
            set_cell_size(cells[heading], each) if heading == "item" else cells.get(heading, "").rjust(each)
            for heading, each in widths.items()
        )
        return _GAP.join(padded).rstrip()

    lines = [Text(line({heading: heading for heading in columns}), "dim")]
    for index in range(len(columns["item"])):
        cells = {heading: column[index] for heading, column in columns.items()}
        # A long name is folded and never cut.
        first, *rest = chop_cells(cells["item"], room) or [""]
        row = [line(cells | {"item": first}), *(line({"item": part}) for part in rest)]
        # Every other tier is coloured, to show where each ends.
        lines.append(Text("\n".join(row), "cyan" if shaded and shaded[index] else ""))
    return Text("\n").join(lines)


def _lists(heading: str, order: _Numbered, items: _Items) -> Table:
    table = Table(box=None, header_style="dim", pad_edge=False)
    table.add_column(heading, justify="right", style="cyan", no_wrap=True)
    table.add_column("items, best first", overflow="fold")
    for alone, run in groupby(order, key=lambda each: len(each[1]) == 1):
        rows = [(number, ", ".join(_marked(items[name]) for name in members)) for number, members in run]
        # A long run of single items would push everything else off the screen.
        if alone and len(order) > _MOST_BUCKET_ROWS and len(rows) > 1:
            table.add_row(f"{rows[0][0]}-{rows[-1][0]}", Text(" > ".join(names for _, names in rows)))
        else:
            for number, names in rows:
                table.add_row(str(number), Text(names))
    return table


def _marked(each: ItemReport) -> str:
    return listed(each.item) + "?" * each.provisional


def _facts(update: BucketUpdate) -> list[str]:
    median, buckets = update.median, update.buckets
    proof = "proved optimal" if median.optimal else f"no order is below {median.lower_bound:,.2f}"
    low, high = buckets.distortion_interval
    scale = ["Scores are on Elo's scale: the mean is 1000, and 400 points are odds of 10 to 1."]
    return [
        *(scale if update.items[0].score is not None else []),
        f"Median risk {median.risk:,.2f} ({proof}). Pairs seen: {percent(update.coverage.pairs_seen)}.",
        f"Distortion {buckets.distortion:,.2f} (95%: {low:,.2f} to {high:,.2f}), "
        f"log10 dimension {buckets.log10_dimension:,.2f}.",
        *_window_facts(update),
    ]


def _window_facts(update: BucketUpdate) -> list[str]:
    facts, window = [], update.window
    if window.late:
        facts.append(f"{counted(window.late, 'event')} came too late for the window.")
    if window.future:
        facts.append(f"{counted(window.future, 'event')} had a time too far ahead, and counted as current.")
    return facts
