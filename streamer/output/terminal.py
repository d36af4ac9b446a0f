"""Updates and alerts laid out for people. Names go in as `Text`, so that they are never read as markup."""

import sys
from collections.abc import Iterable

from rich.console import Console, Group
from rich.text import Text

from streamer.engine.messages import BoardGone, BucketUpdate, DriftAlert, Message
from streamer.output.board_text import board_in_full
from streamer.output.listing import listing_of, shown_moves
from streamer.output.names import joined
from streamer.output.rejections import Summary
from streamer.text import printable

_NAMED = 3


class _Console(Console):
    def on_broken_pipe(self) -> None:
        # rich would exit with status 1 by itself.
        raise BrokenPipeError


class HumanPrinter:
    def __init__(self) -> None:
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(errors="backslashreplace")
        self._console = _Console(highlight=False, width=None if sys.stdout.isatty() else 110)

    def show(self, messages: Iterable[Message], *, in_full: bool = False) -> None:
        for message in messages:
            if isinstance(message, DriftAlert):
                self._alert(message)
            elif isinstance(message, BoardGone):
                gone = f" {message.events:>10,} events  gone ({message.reason})"
                self._console.print(Text.assemble((printable(message.board), "bold"), (gone, "dim")))
            elif in_full:
                self._console.print(Group(*board_in_full(message, self._console.width)))
            else:
                self._console.print(_one_line(message), no_wrap=True, overflow="ellipsis")

    def note(self, text: str) -> None:
        self._console.print(Text(f"\n{text}"))

    def summary(self, summary: Summary) -> None:
        self.note(", ".join(f"{number:,} {what}" for what, number in summary.totals().items()) + ".")

    def _alert(self, alert: DriftAlert) -> None:
        title = Text(f"\nDRIFT ALERT at event {alert.events:,}", "bold red")
        change = f"Distortion {alert.distortion.before:,.2f} before, {alert.distortion.after:,.2f} after."
        self._console.print(title, Text(printable(alert.message)), Text(change, "dim"), "", sep="\n")


def _one_line(update: BucketUpdate) -> Text:
    listing = listing_of(update)
    tiers, buckets = (len(listing.placed_in(each.order)) for each in (update.tiers, update.buckets))
    moved = len(shown_moves(update, listing))
    return Text.assemble(
        (printable(update.board), "bold"),
        (f" {update.events:>10,} events  {tiers:>2} tiers  {buckets:>3} buckets", "cyan"),
        (f"  distortion {update.buckets.distortion:>8,.2f}  {moved:>3} moved  ", "dim"),
        joined(listing.placed, _NAMED) if listing.placed else ("(nothing placed yet)", "dim"),
    )
