"""Updates and alerts laid out for people. Names go in as `Text`, so that they are never read as markup."""

import os
import sys
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping

from rich.console import Console, Group
from rich.text import Text

from streamer.engine.messages import BoardGone, BucketUpdate, DriftAlert, Message
from streamer.output.board_text import BoardFormat, leaderboard
from streamer.output.columns import table
from streamer.output.listing import listing_of, shown_moves
from streamer.output.movement import LastUpdate, Movement
from streamer.output.names import joined
from streamer.output.overview import Overview
from streamer.output.rejections import Summary
from streamer.text import counted, printable, printable_name

_NAMED = 3
_WIDTH_IN_A_FILE, _ROWS_IN_A_FILE = 110, 100
# The summary and the prompt follow a leaderboard.
_LINES_AFTER, _FEWEST_ROWS = 3, 5
_MOST_BOARDS_FOLLOWED = _MOST_ALERTS = 10


class _Console(Console):
    def on_broken_pipe(self) -> None:
        # rich would exit with status 1 by itself.
        raise BrokenPipeError


class HumanPrinter:
    def __init__(self, top: int | None = None) -> None:
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(errors="backslashreplace")
        has_size = sys.stdout.isatty() or os.environ.get("COLUMNS", "").isdigit()
        console = self._console = _Console(highlight=False, width=None if has_size else _WIDTH_IN_A_FILE)
        height = console.height - _LINES_AFTER if sys.stdout.isatty() and not top else None
        rows = top or (_ROWS_IN_A_FILE if height is None else max(height, _FEWEST_ROWS))
        self._layout = BoardFormat(console.width, rows, bool(top), console.encoding.startswith("utf"), height=height)
        self._alerts: Counter[str] = Counter()
        self._alerts_left_out = 0

    def show(self, messages: Iterable[Message], boards: int = 1) -> None:
        """Of many boards, only the first alerts."""
        for message in messages:
            if isinstance(message, DriftAlert):
                if boards <= _MOST_BOARDS_FOLLOWED or self._alerts.total() < _MOST_ALERTS:
                    self._alert(message)
                else:
                    self._alerts_left_out += 1
                self._alerts[message.board] += 1
            elif boards > _MOST_BOARDS_FOLLOWED:
                continue
            elif isinstance(message, BoardGone):
                gone = f" {message.events:>10,} events  gone ({message.reason})"
                self._console.print(Text.assemble((printable_name(message.board), "bold"), (gone, "dim")))
            else:
                self._console.print(_one_line(message, self._console.width), no_wrap=True, overflow="ellipsis")

    def leaderboards(self, updates: Iterable[LastUpdate], in_full: Container[str] | None = None) -> None:
        if self._alerts_left_out:
            self.note(f"And {counted(self._alerts_left_out, 'more alert')}; --json has them all.")
        parts = _leaderboards(updates, in_full, self._alerts, self._layout, "--board NAME shows one")
        if printed := list(parts):
            self._console.print(Group(*printed))

    def note(self, text: str) -> None:
        self._console.print(Text(f"\n{text}"))

    def summary(self, summary: Summary) -> None:
        self.note(", ".join(f"{number:,} {what}" for what, number in summary.totals().items()) + ".")

    def _alert(self, alert: DriftAlert) -> None:
        title = Text(f"\nDRIFT ALERT at event {alert.events:,}", "bold red")
        change = f"Distortion {alert.distortion.before:,.2f} before, {alert.distortion.after:,.2f} after."
        # Where single items moved, it says little.
        details = [Text(change, "dim")] * (alert.kind == "distortion")
        self._console.print(title, Text(printable(alert.message)), *details, "", sep="\n")


def as_text(
    updates: Iterable[LastUpdate],
    in_full: Container[str],
    alerts: Iterable[DriftAlert],
    width: int,
    rows: int,
    rest_is_in: str,
) -> str:
    """Leaderboards for a program to print."""
    counts, layout = (
        Counter(alert.board for alert in alerts),
        BoardFormat(width, rows, may_draw=False, rest_is_in=rest_is_in),
    )
    console, parts = Console(width=width), _leaderboards(updates, in_full, counts, layout, rest_is_in)
    lines = [line.plain.rstrip() for part in parts for line in part.wrap(console, width)]
    return "\n".join([*lines, *[f"`alerts` has {counted(counts.total(), 'drift alert')}."] * bool(counts)])


def _leaderboards(
    updates: Iterable[LastUpdate],
    in_full: Container[str] | None,
    alerts: Mapping[str, int],
    layout: BoardFormat,
    advice: str,
) -> Iterator[Text]:
    overview = Overview()
    whole = overview.add_all(updates, in_full)
    if overview.boards > len(whole):
        yield Text.assemble((f"\n{overview.title}", "bold"), (f"; {advice}", "dim"))
        yield table(overview.columns(alerts), layout.width)
    for update, movement in whole:
        yield from _fitted(update, movement, layout)


def _fitted(update: BucketUpdate, movement: Movement | None, layout: BoardFormat) -> list[Text]:
    """With as many rows as leave its heading on the screen. How many lines its notes take depends on the rows."""
    parts = list(leaderboard(update, movement, layout))
    if layout.height is None or layout.rows <= _FEWEST_ROWS:
        return parts
    console = Console(width=layout.width)
    excess = sum(len(part.wrap(console, layout.width)) for part in parts) - layout.height
    fewer = max(layout.rows - max(excess // 2, 1), _FEWEST_ROWS)
    return _fitted(update, movement, layout._replace(rows=fewer)) if excess > 0 else parts


def _one_line(update: BucketUpdate, width: int) -> Text:
    listing = listing_of(update)
    tiers, buckets = (len(listing.placed_in(each.order)) for each in (update.tiers, update.buckets))
    moved = len(shown_moves(update, listing))
    # On a narrow terminal these would leave no room for the leaders.
    details = f"  {buckets:>3} buckets  distortion {update.buckets.distortion:>8,.2f}" * (width >= _WIDTH_IN_A_FILE)
    return Text.assemble(
        (printable_name(update.board), "bold"),
        (f" {update.events:>10,} events  {tiers:>2} tiers", "cyan"),
        (f"{details}  {moved:>3} moved  ", "dim"),
        joined(listing.placed, _NAMED) if listing.placed else ("(nothing placed yet)", "dim"),
    )
