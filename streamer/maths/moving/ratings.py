"""All that the current ratings hold of one board, and the ways in which it changes between games."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamer.maths.arrays import Bools, Floats, Ints
from streamer.maths.logistic import Logistic
from streamer.maths.model import LEAST_CHANCE
from streamer.maths.moving import filters, pace
from streamer.maths.moving.filters import ALL_TIME, NOVELTY_GAMES, NOVELTY_TERM, SIDE_TERM, SINCE_ALERT
from streamer.maths.moving.pace import Records

# A filter that drifts starts from the steady fit with at most this information, which is that of about 25 games.
_MOST_FIRST_INFORMATION = 5.0
# In standard errors. A smaller jump is left to the filters, as is one whose games have been undone.
_CLEAR_JUMP = 2.0
# In log-odds. An all-time score that is off by less than this is not outdated, however surely.
_LEAST_SHIFT = 0.1


class Anchor(NamedTuple):
    """What the ratings take from a steady fit. The arrays are by item, and an item with no comparison has zeros."""

    strengths: Floats
    variances: Floats
    games: Floats
    newcomer_variance: float
    advantage: float
    side_trust: float
    unit: float
    """The weight of one game."""


class Jumps(NamedTuple):
    """The strengths of some items since an alert's change. A row is an item, and a column a filter."""

    items: Ints
    means: Floats
    variances: Floats


@dataclass
class Ratings:
    board_pace: Records
    item_pace: Records
    board_filters: Records
    item_filters: Records
    """This and `item_pace` may have spare rows, of zeros. Zeros stand for an item that has not played."""
    side_trust: float = 0.0
    unit: float = 1.0

    @staticmethod
    def starting_from(anchor: Anchor) -> "Ratings":
        size, has_played = len(anchor.games), anchor.games > 0
        board, items = filters.new_board_filters(), np.zeros(size, filters.ITEM_FILTERS)
        board["coefficients"][..., SIDE_TERM] = anchor.advantage
        information = 1 / anchor.variances[has_played, None] - 1 / anchor.newcomer_variance
        most = np.where(np.arange(filters.FILTERS) > SINCE_ALERT, _MOST_FIRST_INFORMATION, np.inf)
        information = information.clip(0, most)
        items["means"] = anchor.strengths[:, None]
        items["variances"][has_played] = 1 / (1 / np.array(filters.FIRST_VARIANCES) + information)
        ratings = Ratings(pace.new_board_pace(), np.zeros(size, pace.ITEM_PACE), board, items)
        ratings.follow(anchor)
        return ratings

    @property
    def is_moving(self) -> bool:
        return bool(self.board_filters["is_moving"][0]) or self._has_outdated_item()

    @property
    def is_clearly_moving(self) -> bool:
        return bool(self.board_filters["is_clearly_moving"][0]) or self._has_outdated_item()

    @property
    def advantage(self) -> float:
        """That of side a."""
        board = self.board_filters[0]
        return self.side_trust * math.fsum((board["weights"] * board["coefficients"][:, SIDE_TERM])[SINCE_ALERT:])

    @property
    def advantage_variance(self) -> float:
        """A filter's own figure is up to twice too small in standard error, since it treats strengths as known."""
        return 4 * float(self.board_filters[0]["coefficient_variances"][SINCE_ALERT:, SIDE_TERM].max())

    def of_items(self, items: Ints) -> "Ratings":
        """A copy with these items alone. One of −1 is a newcomer."""
        item_pace, item_filters = _rows_or_zeros(self.item_pace, items), _rows_or_zeros(self.item_filters, items)
        return Ratings(
            self.board_pace.copy(), item_pace, self.board_filters.copy(), item_filters, self.side_trust, self.unit
        )

    def copy(self) -> "Ratings":
        return self.of_items(np.arange(len(self.item_pace)))

    def make_room(self, size: int) -> None:
        if size > len(self.item_pace):
            rows = np.arange(size + size // 8 + 16)
            self.item_pace, self.item_filters = (
                _rows_or_zeros(each, rows) for each in (self.item_pace, self.item_filters)
            )

    def copy_item(self, row: int, source: "Ratings", item: int) -> None:
        """To a row that is still empty. It stays so for a newcomer."""
        self.make_room(row + 1)
        if 0 <= item < len(source.item_pace):
            self.item_pace[row], self.item_filters[row] = source.item_pace[item], source.item_filters[item]

    def strengths_at(self, time: float | Floats = pace.NEVER) -> tuple[Floats, Floats]:
        """Each item's strength and its variance, as it would enter a game at `time`, or else now."""
        steps = pace.steps_until(self.board_pace, self.item_pace, np.full(len(self.item_pace), time))
        return filters.blend(self.board_filters, self.item_filters, steps, self.item_pace["games"].copy())

    def predictions(self, first: Ints, second: Ints, sides: Ints, time: float | Floats = pace.NEVER) -> Floats:
        """The chance that each of `first` beats its `second` at `time`. An item of −1 is a newcomer."""
        times = np.tile(time, 2) if isinstance(time, np.ndarray) else time
        strengths, variances = self.of_items(np.concatenate([first, second])).strengths_at(times)
        count = len(first)
        strengths[:count] += sides * self.advantage
        logistic = Logistic(strengths, variances, np.zeros(2 * count, dtype=np.int64))
        return logistic.chances(np.arange(count), np.arange(count, 2 * count)).clip(LEAST_CHANCE, 1 - LEAST_CHANCE)

    def is_in_order_of_time(self) -> bool:
        return pace.is_in_order_of_time(self.board_pace)

    def idle(self) -> Bools:
        _, variances = self.strengths_at()
        return pace.idle(self.board_pace, self.item_pace, variances)

    def follow(self, anchor: Anchor) -> None:
        """Sets the filters that follow the steady fit to a new one."""
        self.make_room(len(anchor.games))
        self.side_trust, self.unit = anchor.side_trust, anchor.unit
        board, items = self.board_filters[0], self.item_filters[: len(anchor.games)]
        fitted = (anchor.games > 0) & (items["variances"][:, ALL_TIME] > 0)
        for each, follows in ((ALL_TIME, fitted), (SINCE_ALERT, fitted & (items["was_named"] == 0))):
            if not follows.any():
                continue
            # The fit's strengths include the effect of novelty.
            games = self.item_pace["games"][: len(items)]
            means = anchor.strengths - board["coefficients"][each, NOVELTY_TERM] / (1 + games / NOVELTY_GAMES)
            # The filter keeps its own zero, from which its other items and its pool are measured.
            shift = np.average((items["means"][:, each] - means)[follows], weights=anchor.games[follows])
            items["means"][follows, each] = means[follows] + shift
            items["variances"][follows, each] = anchor.variances[follows]
            board["first_variances"][each] = anchor.newcomer_variance

    def catch_up(self, jumps: Jumps) -> None:
        """A filter takes an item's new strength if it remembers more games than there have been since the change."""
        items = self.item_filters[jumps.items]
        shifts = jumps.means[:, SINCE_ALERT] - items["means"][:, SINCE_ALERT]
        is_clear = shifts**2 > _CLEAR_JUMP**2 * jumps.variances[:, SINCE_ALERT]
        taken = is_clear[:, None] & (items["variances"] < jumps.variances)
        taken[:, :SINCE_ALERT] = False
        items["means"][taken], items["variances"][taken] = jumps.means[taken], jumps.variances[taken]
        items["was_named"][is_clear] = 1
        self.item_filters[jumps.items] = items
        if is_clear.any():
            # This also stops the sampling of events.
            self.board_filters["evidence"] = self.board_filters["evidence"].clip(filters.MOVING_EVIDENCE)
            self.board_filters["is_moving"] = 1

    def _has_outdated_item(self) -> bool:
        """Whether an item that an alert named is still far from its all-time strength.

        On a large board one item is in too few games to show in the evidence.
        """
        items = self.item_filters
        if not items["was_named"].any():
            return False
        items = items[items["variances"][:, ALL_TIME] > 0]
        shifts = items["means"][:, SINCE_ALERT] - items["means"][:, ALL_TIME]
        margins = np.maximum(_CLEAR_JUMP * np.sqrt(items["variances"][:, SINCE_ALERT]), _LEAST_SHIFT)
        return bool((np.abs(shifts - np.median(shifts)) > margins)[items["was_named"] > 0].any())


def _rows_or_zeros(records: Records, rows: Ints) -> Records:
    known = (rows >= 0) & (rows < len(records))
    if known.all():
        return records.take(rows)
    taken = np.zeros(len(rows), records.dtype)
    taken[known] = records.take(rows[known])
    return taken
