"""What `streamer.rank` returns."""

import copy
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from streamer.engine.messages import DriftAlert
from streamer.errors import ConfigError
from streamer.output.destinations import write_whole
from streamer.output.listing import shown_in_full
from streamer.output.movement import LastUpdate
from streamer.output.rows import shown_list
from streamer.output.table import FRACTIONS, OPTIONAL_INTEGERS, TableRow, encoded_table, kind_of, table_rows
from streamer.output.views import ALL_TIME, CURRENT, View, ViewChoice
from streamer.text import quoted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from streamer.output.board_text import BoardFormat

_ROWS, _WIDTH = 30, 100
_REST = "to_pandas() has them all"
_LEADING = ViewChoice(switch='.view("{}")')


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
    >>> axes = standings.view("all-time").plot(top=5)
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
        self._boards = {last.update.board: last for last in boards}
        self._alerts, self._rejected, self._warning = alerts, rejected, warning
        self._in_full = shown_in_full(self._boards, split_by)
        self._choice = _LEADING

    @property
    def alerts(self) -> list[dict[str, Any]]:
        """Every `drift_alert` message of the log."""
        return [msgspec.to_builtins(alert) for alert in self._alerts]

    @property
    def rejected(self) -> list[dict[str, str]]:
        """Every record that did not count, with its `place`, `cause`, `detail` and `record`."""
        return msgspec.json.Decoder(dict[str, str]).decode_lines(self._rejected)

    def view(self, name: View) -> "Standings":
        """The same standings, showing another list where a board has two. At first they show the one that leads.

        The display, `plot` and Markdown follow it. The other tables have both lists.

        Parameters
        ----------
        name
            `"current"` for the ratings of today, or `"all-time"` for the list of the counts.

        Returns
        -------
        Standings
            A copy. These standings stay as they are.
        """
        if name not in (CURRENT, ALL_TIME):
            raise ValueError(f"the view must be {CURRENT!r} or {ALL_TIME!r}, not {quoted(name)}")
        other = copy.copy(self)
        other._choice = self._choice._replace(wanted=name)
        return other

    def to_pandas(self) -> Any:
        """The table of `replay --table`.

        Returns
        -------
        pandas.DataFrame
            A row for each item of each board, in median order. The `current_` columns have the ratings of today.
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas") from None
        rows = [row for last in self._boards.values() for row in table_rows(last)]
        types = dict.fromkeys(OPTIONAL_INTEGERS, "Int64") | dict.fromkeys(FRACTIONS, "float64")
        return pandas.DataFrame(rows, columns=TableRow._fields).astype(types)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as `replay --table` does, so that no name becomes a formula or breaks its row.

        Parameters
        ----------
        path
            Its ending chooses the format: `.csv`, `.md` or `.parquet`.
        """
        try:
            kind = kind_of(Path(path))
        except ConfigError as error:
            raise ValueError(str(error)) from None
        write_whole(Path(path), encoded_table(kind, self._boards.values(), self._choice))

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
        return draw(shown_list(self._board(board), self._choice.wanted), self._choice, top, ax, self._warning)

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
        message: dict[str, Any] = msgspec.to_builtins(self._board(board).update)
        return message

    def __repr__(self) -> str:
        from streamer.output.terminal import as_text

        lines = as_text(self._boards.values(), self._in_full, self._alerts, self._layout())
        return "\n\n".join(filter(None, [lines.strip("\n"), self._warning]))

    def _repr_html_(self) -> str:
        from streamer.output.standings_html import as_html

        return as_html(self._boards.values(), self._in_full, self._alerts, self._warning, self._layout())

    def _layout(self) -> "BoardFormat":
        from streamer.output.board_text import BoardFormat

        return BoardFormat(_WIDTH, _ROWS, self._choice, may_draw=False, rest_is_in=_REST)

    def _board(self, name: str | None) -> LastUpdate:
        if name is None and self._boards:
            return max(self._boards.values(), key=lambda each: each.update.events)
        if name not in self._boards:
            raise ValueError(f"the log has no board {quoted(name)}; it has {quoted(list(self._boards))}")
        return self._boards[name]
