"""What `streamer.rank` returns."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from streamer.engine.messages import DriftAlert
from streamer.errors import ConfigError
from streamer.output.destinations import write_whole
from streamer.output.listing import shown_in_full
from streamer.output.movement import LastUpdate
from streamer.output.table import ItemRow, encoder_for, rows_of
from streamer.text import quoted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS, _WIDTH = 30, 100
_REST = "to_pandas() has them all"


class Standings:
    """Each board's leaderboard at the end of a log. `rank` makes them.

    Parameters
    ----------
    boards, alerts, rejected, warning, split_by
        What `rank` found. They are internal, and may change.

    Examples
    --------
    >>> from streamer import rank, sample
    >>> standings = rank(sample("arena"))
    >>> standings.to_pandas()[["rank", "tier", "item"]].head(2)
       rank  tier   item
    0     1     1  amber
    1     2     1  cedar
    >>> standings.report()["events"], len(standings.alerts), standings.rejected
    (6000, 1, [])
    >>> axes = standings.plot(top=5)
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     standings.save(f"{folder}/standings.md")
    """

    def __init__(
        self,
        boards: Sequence[LastUpdate],
        alerts: Sequence[DriftAlert],
        rejected: bytes,
        warning: str,
        split_by: Sequence[str],
    ) -> None:
        self._boards = {update.board: (update, movement) for update, movement in boards}
        self._alerts, self._rejected, self._warning = alerts, rejected, warning
        self._in_full = shown_in_full(self._boards, split_by)

    @property
    def alerts(self) -> list[dict[str, Any]]:
        """Every `drift_alert` message of the log."""
        return [msgspec.to_builtins(alert) for alert in self._alerts]

    @property
    def rejected(self) -> list[dict[str, str]]:
        """Every record that did not count, with its `place`, `cause`, `detail` and `record`."""
        return msgspec.json.Decoder(dict[str, str]).decode_lines(self._rejected)

    def to_pandas(self) -> Any:
        """The table of `replay --table`.

        Returns
        -------
        pandas.DataFrame
            A row for each item of each board, best first.
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas") from None
        return pandas.DataFrame(list(self._rows()), columns=ItemRow._fields).astype({"movement": "Int64"})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as `replay --table` does, so that no name becomes a formula or breaks its row.

        Parameters
        ----------
        path
            Its ending chooses the format: `.csv`, `.md` or `.parquet`.
        """
        try:
            encoder = encoder_for(Path(path))
        except ConfigError as error:
            raise ValueError(str(error)) from None
        write_whole(Path(path), encoder(self._rows()))

    def plot(self, board: str | None = None, *, top: int = _ROWS, ax: "Axes | None" = None) -> "Axes":
        """Draw the scores with their intervals, and the tiers as bands.

        Parameters
        ----------
        board
            `None` is the one with the most events.
        top
            How many items to draw at most.
        ax
            Where to draw. `None` makes a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Its `figure` can be saved.
        """
        try:
            from streamer.output.standings_plot import draw
        except ImportError:
            raise ImportError("plot needs matplotlib: pip install matplotlib") from None
        if top < 1:
            raise ValueError(f"top must be 1 or more, not {top}")
        return draw(self._board(board)[0], top, ax, self._warning)

    def report(self, board: str | None = None) -> dict[str, Any]:
        """All that is known of one board.

        Parameters
        ----------
        board
            As for `plot`.

        Returns
        -------
        dict
            Its last `bucket_update` message.
        """
        message: dict[str, Any] = msgspec.to_builtins(self._board(board)[0])
        return message

    def __repr__(self) -> str:
        from streamer.output.terminal import as_text

        lines = as_text(self._boards.values(), self._in_full, self._alerts, _WIDTH, _ROWS, _REST)
        return "\n\n".join(filter(None, [lines.strip("\n"), self._warning]))

    def _repr_html_(self) -> str:
        from streamer.output.standings_html import as_html

        return as_html(self._boards.values(), self._in_full, self._alerts, self._warning, _ROWS, _REST)

    def _rows(self) -> Iterator[ItemRow]:
        return (row for update, movement in self._boards.values() for row in rows_of(update, movement))

    def _board(self, name: str | None) -> LastUpdate:
        if name is None and self._boards:
            return max(self._boards.values(), key=lambda each: each[0].events)
        if name not in self._boards:
            raise ValueError(f"the log has no board {quoted(name)}; it has {quoted(list(self._boards))}")
        return self._boards[name]
