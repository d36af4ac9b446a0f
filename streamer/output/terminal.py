"""Updates and alerts laid out for people. Names go in as `Text`, so that they are never read as markup."""

import re
import sys
from collections.abc import Iterable, Mapping
from itertools import groupby

from rich.console import Console
from rich.table import Table
from rich.text import Text

from streamer.engine.messages import BoardGone, BucketUpdate, DriftAlert, Message
from streamer.text import counted, printable, quoted

_NAMED = 3
_MOST_ROWS = 20
# What a list of names uses for itself: separators, quotes, the provisional mark, the ellipsis and padding.
_AMBIGUOUS = re.compile(r'[,"]|(^|\s)>(\s|$)|\?$|^\.\.\.$|^\s|\s$')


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
                self.note(f"Board {quoted(message.board)} is gone ({message.reason}).")
            elif in_full:
                self._tier_list(message)
            else:
                self._console.print(_one_line(message), no_wrap=True, overflow="ellipsis")

    def note(self, text: str) -> None:
        self._console.print(Text(f"\n{text}"))

    def summary(self, counts: Mapping[str, int]) -> None:
        self.note(", ".join(f"{number:,} {what}" for what, number in counts.items()) + ".")

    def _alert(self, alert: DriftAlert) -> None:
        title = Text(f"\nDRIFT ALERT at event {alert.events:,}", "bold red")
        change = f"Distortion {alert.distortion.before:,.2f} before, {alert.distortion.after:,.2f} after."
        self._console.print(title, Text(printable(alert.message)), Text(change, "dim"), "", sep="\n")

    def _tier_list(self, update: BucketUpdate) -> None:
        when = f", {printable(update.ts)}" if update.ts else ""
        title = f"\nBoard {printable(update.board)} after {counted(update.events, 'event')}{when}"
        self._console.print(Text(title, "bold"))
        if not update.items:
            nothing = "Its counts hold no comparison, so there is nothing to rank."
            self._console.print(Text("\n".join([nothing, *_window_facts(update)]), "dim"))
            return
        provisional = {each.item for each in update.items if each.provisional}
        self._console.print(_table("tier", update.tiers.order, provisional))
        if update.buckets.order == update.tiers.order:
            self._console.print(Text("The buckets are the same as the tiers.", "dim"))
        else:
            self._console.print(_table("bucket", update.buckets.order, provisional))
        self._console.print(Text("\n".join(_facts(update)), "dim"))
        if groups := update.coverage.separate_groups:
            warning = (
                f"The items fall into {len(groups)} groups that never met, so the order between groups is a "
                f"guess. The smallest: {_names(min(groups, key=len), _NAMED)}."
            )
            self._console.print(Text(warning, "yellow"))


def _table(heading: str, order: list[list[str]], provisional: set[str]) -> Table:
    table = Table(box=None, header_style="dim")
    table.add_column(heading, justify="right", style="cyan", min_width=6)
    table.add_column("items, best first", overflow="fold")
    number = 0
    for alone, run in groupby(order, key=lambda group: len(group) == 1):
        rows = [[f"{_listed(name)}{'?' * (name in provisional)}" for name in group] for group in run]
        # A long run of single items would push everything else off the screen.
        if alone and len(order) > _MOST_ROWS and len(rows) > 1:
            table.add_row(f"{number + 1}-{number + len(rows)}", Text(" > ".join(row[0] for row in rows)))
        else:
            for offset, row in enumerate(rows, 1):
                table.add_row(str(number + offset), Text(", ".join(row)))
        number += len(rows)
    return table


def _one_line(update: BucketUpdate) -> Text:
    return Text.assemble(
        (printable(update.board), "bold"),
        (
            f" {update.events:>10,} events  {len(update.tiers.order):>2} tiers  {len(update.buckets.order):>3} buckets",
            "cyan",
        ),
        (f"  distortion {update.buckets.distortion:>8,.2f}  {len(update.changes.items):>3} moved  ", "dim"),
        _names(update.median.order, _NAMED),
    )


def _facts(update: BucketUpdate) -> list[str]:
    median, buckets = update.median, update.buckets
    proof = "proved optimal" if median.optimal else f"no order is below {median.lower_bound:,.2f}"
    low, high = buckets.distortion_interval
    facts = [
        f"Median risk {median.risk:,.2f} ({proof}). Pairs seen: {update.coverage.pairs_seen:.0%}.",
        f"Distortion {buckets.distortion:,.2f} (95%: {low:,.2f} to {high:,.2f}), "
        f"log10 dimension {buckets.log10_dimension:,.2f}.",
    ]
    if any(each.provisional for each in update.items):
        facts.append("? marks an item with too few comparisons to be sure of its place.")
    return facts + _window_facts(update)


def _window_facts(update: BucketUpdate) -> list[str]:
    facts, window = [], update.window
    if window.late:
        facts.append(f"{counted(window.late, 'event')} came too late for the window.")
    if window.future:
        facts.append(f"{counted(window.future, 'event')} had a time too far ahead, and counted as current.")
    return facts


def _names(names: list[str], most: int | None = None) -> str:
    return ", ".join(map(_listed, names[:most])) + (", ..." if most and len(names) > most else "")


def _listed(name: str) -> str:
    """A name as it stands among others: in quotes, as in CSV, if it could be misread.

    >>> print(_listed("Japan"), _listed("Korea, South"))
    Japan "Korea, South"
    """
    shown = printable(name)
    return '"{}"'.format(shown.replace('"', '""')) if _AMBIGUOUS.search(shown) else shown
