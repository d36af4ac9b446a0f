"""How a board's items have done against each other, and the chances that the engine's estimate gives them."""

from operator import attrgetter
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from streamer.engine.update.estimate import Estimate
from streamer.maths.arrays import Floats, Ints
from streamer.maths.pairs import FIRST_WINS, SECOND_WINS, TIES
from streamer.web.leaderboard import IDLE, PLACED, Leaderboard
from streamer.web.paging import Page, Paging, SortKeys

_DECIMALS = 6


class RivalRecord(Struct, frozen=True, gc=False):
    """Against `rival`. Each comparison counts by its weight."""

    rival: str
    rank: int | None
    wins: float
    ties: float
    losses: float
    chance: float | None
    """On neutral ground, with a tie as half a win. None where no comparisons link the two."""


_SORT_KEYS: SortKeys[RivalRecord] = {
    "rival": lambda each: each.rival.lower(),
    "met": lambda each: each.wins + each.ties + each.losses,
    "chance": lambda each: each.chance or 0,
}


class Excerpt(NamedTuple):
    """What a report needs to answer as `RivalRecords` does. Items are numbered by their place in the list."""

    complete: int
    """So many of the first items have all their pairs here."""
    pairs: list[tuple[int, int, float, float, float, float]]
    """Both items, and the first one's wins, ties, losses and chance."""
    strengths: list[float]
    variances: list[float]
    follows_strengths: bool
    """Whether those two give the chance of a pair that has met, as they do of one that has not."""


class RivalRecords:
    def __init__(self, board: Leaderboard, estimate: Estimate) -> None:
        self._board, self._model, self._counts = board, estimate.model, estimate.counts
        self._place_of = {name: place for place, name in enumerate(board.section_of)}
        self._indices = estimate.indices(board.section_of)
        places = np.full(len(estimate.names), -1, np.int64)
        places[self._indices] = np.arange(len(self._indices))
        self._ends = places[self._counts.ends]
        """An item that is hidden or inactive has the place −1."""

    def page(self, item: str, paging: Paging) -> Page[RivalRecord]:
        records = paging.matching(self._records(self._place_of[item]), attrgetter("rival"), _SORT_KEYS)
        return Page(paging.cut(records), len(records))

    def record(self, item: str, rival: str) -> RivalRecord:
        first, second = self._place_of[item], self._place_of[rival]
        for record in self._records(first):
            if record.rival == rival:
                return record
        sections = {max(self._board.section_of[name], IDLE) for name in (item, rival)}
        chance = self._chances(np.array([[first, second]])).item() if len(sections) == 1 else None
        return self._record(second, 0, 0, 0, chance)

    def excerpt(self, most_pairs: int) -> Excerpt:
        better = self._ends.min(axis=1)
        listed = np.sort(better[better >= 0])
        complete = int(listed[most_pairs]) if len(listed) > most_pairs else len(self._indices)
        rows = np.flatnonzero((better >= 0) & (better < complete))
        ends, logistic = self._ends[rows], self._model.logistic.of_items(self._indices)
        figures = np.column_stack([self._results(rows), self._chances(ends).round(_DECIMALS)])
        pairs = sorted((*pair, *row) for pair, row in zip(ends.tolist(), figures.tolist(), strict=True))
        strengths, variances = (column.round(_DECIMALS).tolist() for column in logistic[:2])
        return Excerpt(complete, pairs, strengths, variances, self._model.follows_strengths)

    def _records(self, place: int) -> list[RivalRecord]:
        """In the order of the list."""
        rows, sides = np.nonzero(self._ends == place)
        rivals, results = self._ends[rows, 1 - sides], self._results(rows)
        results[sides == 1] = results[sides == 1, ::-1]
        order = np.argsort(rivals)[np.count_nonzero(rivals < 0) :]
        chances = self._chances(np.column_stack([np.full(len(order), place), rivals[order]]))
        return list(map(self._record, rivals[order].tolist(), *results[order].T.tolist(), chances.tolist()))

    def _record(self, place: int, wins: float, ties: float, losses: float, chance: float | None) -> RivalRecord:
        row = self._board.rows[place]
        rank = row.rank if self._board.section_of[row.item] == PLACED else None
        return RivalRecord(row.item, rank, wins, ties, losses, chance)

    def _results(self, rows: Ints) -> Floats:
        """The wins, ties and losses of the first item of each of these pairs."""
        results = self._counts.sums[rows][:, [FIRST_WINS, TIES, SECOND_WINS]]
        results[:, ::2] -= results[:, 1:2] / 2
        return np.asarray(results.clip(min=0).round(_DECIMALS))

    def _chances(self, places: Ints) -> Floats:
        first, second = self._indices[places.T]
        return self._model.predictions(first, second)
