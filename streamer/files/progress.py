"""A progress bar on a terminal, which makes way for all other output."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from functools import cached_property
from threading import get_ident
from time import monotonic
from typing import TYPE_CHECKING, Any, TextIO, cast

from streamer.text import counted, printable

if TYPE_CHECKING:
    from rich.progress import Progress

_FIRST_AFTER, _SECONDS_APART = 0.5, 0.1
_BAR_WIDTH = 20


class ProgressLine:
    def __init__(self, what: str, unit: str, terminal: TextIO | None) -> None:
        self._what, self._unit, self._terminal = what, unit, terminal
        self._share: float | None = None
        self._count, self._is_drawn = 0, False
        self._due = monotonic() + _FIRST_AFTER
        # Only the thread that prints the results can draw between them.
        self._thread = get_ident()

    def start(self, what: str) -> None:
        self._what, self._share = what, None

    def set_share(self, share: float) -> None:
        self._share = min(share, 1.0)
        self._draw()

    def add(self, count: int) -> None:
        self._count += count
        self._draw()

    def erase(self, _: object = None) -> bool:
        """Always true, so that it can serve as a log filter."""
        if self._is_drawn:
            self._is_drawn = False
            self._bar.stop()
        return True

    @cached_property
    def _bar(self) -> "Progress":
        """Made late, since most runs end before it is due, and rich is slow to import."""
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

        columns = BarColumn(_BAR_WIDTH), TaskProgressColumn(), TimeRemainingColumn()
        bar = Progress(
            *columns,
            TextColumn("{task.description}", markup=False),
            console=Console(file=self._terminal),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        bar.add_task("", total=None)
        return bar

    def _draw(self) -> None:
        if not self._terminal or monotonic() < self._due or get_ident() != self._thread:
            return
        self._due, bar = monotonic() + _SECONDS_APART, self._bar
        if not bar.console.is_interactive:
            return
        (task,) = bar.tasks
        task.total = None if self._share is None else 1.0
        description = f"{printable(self._what)}: {counted(self._count, self._unit)}"
        bar.update(task.id, completed=self._share or 0.0, description=description)
        if self._is_drawn:
            bar.refresh()
        else:
            bar.start()
            # rich hides the cursor, and a process that is killed could not bring it back.
            bar.console.show_cursor()
            self._is_drawn = True


class _ErasingStream:
    """A stream that has the progress bar erased before anyone writes to it."""

    def __init__(self, stream: TextIO, erase: Callable[[], object]) -> None:
        self._stream, self._erase = stream, erase

    def __getattr__(self, name: str) -> Any:
        if name in ("write", "writelines", "buffer"):
            self._erase()
        return getattr(self._stream, name)


@contextmanager
def showing_progress(what: str, unit: str) -> Iterator[ProgressLine]:
    if not (sys.stderr and sys.stderr.isatty()):
        yield ProgressLine(what, unit, None)
        return
    progress = ProgressLine(what, unit, sys.stderr)
    with ExitStack() as undo:
        undo.callback(progress.erase)
        undo.enter_context(redirect_stderr(cast(TextIO, _ErasingStream(sys.stderr, progress.erase))))
        if sys.stdout.isatty():
            undo.enter_context(redirect_stdout(cast(TextIO, _ErasingStream(sys.stdout, progress.erase))))
        for handler in logging.getLogger("streamer").handlers:
            handler.addFilter(progress.erase)
            undo.callback(handler.removeFilter, progress.erase)
        yield progress
