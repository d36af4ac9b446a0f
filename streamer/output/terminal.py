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
from streamer.output.listing import listing_of, shown_moves, tier_count
from streamer.output.movement import LastUpdate
from streamer.output.names import joined
from streamer.output.overview import Overview
from streamer.output.rejections import Summary
from streamer.output.rows import ShownList, shown_list
from streamer.output.views import View, ViewChoice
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
    def __init__(self, top: int | None = None, view: View | None = None) -> None:
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(errors="backslashreplace")
        has_size = sys.stdout.isatty() or os.environ.get("COLUMNS", "").isdigit()
        console = self._console = _Console(highlight=False, width=None if has_size else _WIDTH_IN_A_FILE)
        height = console.height - _LINES_AFTER if sys.stdout.isatty() and not top else None
        rows = top or (_ROWS_IN_A_FILE if height is None else max(height, _FEWEST_ROWS))
        self._layout = BoardFormat(
            console.width,
            rows,
            ViewChoice(view),
            is_top=top is not None,
            may_draw=console.encoding.startswith("utf"),
            height=height,
        )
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
                self._console.print(_one_line(message, self._layout), no_wrap=True, overflow="ellipsis")

    def leaderboards(self, updates: Iterable[LastUpdate], in_full: Container[str] | None = None) -> None:
        if self._alerts_left_out:
            self.note(f"And {counted(self._alerts_left_out, 'more alert')}; --json has them all.")
        parts = list(_leaderboards(updates, in_full, self._alerts, self._layout, "--board NAME shows one"))
        if parts:
            self._console.print(Group(*parts))

    def note(self, text: str) -> None:
        self._console.print(Text(f"\n{text}"))

    def summary(self, summary: Summary) -> None:
        self.note(", ".join(f"{number:,} {what}" for what, number in summary.totals().items()) + ".")

    def _alert(self, alert: DriftAlert) -> None:
        title = Text(f"\nDRIFT ALERT at event {alert.events:,}", "bold red")
        change = f"Distortion {alert.distortion.before:,.2f} before, {alert.distortion.after:,.2f} after."
        # Where single items moved, it says little.
        details = [Text(change, "dim")] if alert.kind == "distortion" else []
        self._console.print(title, Text(printable(alert.message)), *details, "", sep="\n")


def as_text(
    updates: Iterable[LastUpdate], in_full: Container[str], alerts: Iterable[DriftAlert], layout: BoardFormat
) -> str:
    """Leaderboards for a program to print."""
    counts = Counter(alert.board for alert in alerts)
    console = Console(width=layout.width)
    parts = _leaderboards(updates, in_full, counts, layout, layout.rest_is_in)
    lines = [line.plain.rstrip() for part in parts for line in part.wrap(console, layout.width)]
    if counts:
        lines.append(f"`alerts` has {counted(counts.total(), 'drift alert')}.")
    return "\n".join(lines)


def _leaderboards(
    updates: Iterable[LastUpdate],
    in_full: Container[str] | None,
    alerts: Mapping[str, int],
    layout: BoardFormat,
    advice: str,
) -> Iterator[Text]:
    overview = Overview(layout.choice)
    whole = overview.add_all(updates, in_full)
    if overview.boards > len(whole):
        yield Text.assemble((f"\n{overview.title}", "bold"), (f"; {advice}", "dim"))
        if overview.caption:
            yield Text(overview.caption)
        yield table(overview.columns(alerts), layout.width)
    for last in whole:
        yield from _fitted(shown_list(last, layout.choice.wanted), layout)


def _fitted(shown: ShownList, layout: BoardFormat) -> list[Text]:
    """With as many rows as leave its heading on the screen. How many lines its notes take depends on the rows."""
    parts = list(leaderboard(shown, layout))
    if layout.height is None or layout.rows <= _FEWEST_ROWS:
        return parts
    console = Console(width=layout.width)
    excess = sum(len(part.wrap(console, layout.width)) for part in parts) - layout.height
    fewer = max(layout.rows - max(excess // 2, 1), _FEWEST_ROWS)
    return _fitted(shown, layout._replace(rows=fewer)) if excess > 0 else parts


def _one_line(update: BucketUpdate, layout: BoardFormat) -> Text:
    listing = listing_of(update, layout.choice.wanted)
    details = f"  {len(shown_moves(update, listing)):>3} moved  "
    # On a narrow terminal these would leave no room for the leaders.
    if layout.width >= _WIDTH_IN_A_FILE:
        buckets = len(listing.placed_in(update.buckets.order))
        details = f"  {buckets:>3} buckets  distortion {update.buckets.distortion:>8,.2f}{details}"
    # Those figures are of the counts.
    if listing.is_current:
        details = "current  ".rjust(len(details))
    return Text.assemble(
        (printable_name(update.board), "bold"),
        (f" {update.events:>10,} events  {tier_count(update, listing):>2} tiers", "cyan"),
        (details, "dim"),
        joined(listing.placed, _NAMED) if listing.placed else ("(nothing placed yet)", "dim"),
    )
