"""All that the page shows of one board. This is the costly part, so the loop never calls it."""

import math

import numpy as np
from msgspec import Struct

from streamer.engine.messages import BucketUpdate, DriftAlert
from streamer.engine.update.message import update_of
from streamer.engine.update.standings import wins_and_probabilities
from streamer.maths.arrays import Floats
from streamer.maths.frontier import frontier
from streamer.web.history import Point, point_of
from streamer.web.store import Ranking, StoredBoard, Summary

MOST_CELLS_A_SIDE = 400
_MOST_FRONTIER_POINTS = 400


class Matrix(Struct, frozen=True):
    """The cells above the diagonal, row by row. A cell covers `step` places each way."""

    step: int
    chances: bytes
    """A little-endian uint16 for each cell: the chance that the row beats the column, out of 10,000."""
    comparisons: bytes
    """A little-endian float32 for each cell."""


class Frontier(Struct, frozen=True):
    points: list[tuple[float, float, int]]
    """The log10 dimension, distortion and number of buckets."""
    tiers_log10_dimension: float


class Panels(Struct, frozen=True):
    summary: Summary
    version: int
    history: list[Point]
    alerts: list[DriftAlert]
    update: BucketUpdate | None
    earlier: Ranking | None
    matrix: Matrix | None
    frontier: Frontier | None


def panels_of(stored: StoredBoard) -> Panels:
    update, board, points = stored.update, stored.board, stored.points
    matrix = best = None
    if board:
        # Counts that have moved past the last update get an update of their own, so that all panels agree.
        if update is None or update.events != board.events:
            update = update_of(board, "pending")
            points = [*(point for point in points if point.events < update.events), point_of(update)]
        if len(update.median.order) > 1:
            wins, probabilities = wins_and_probabilities(board, update.median.order)
            matrix, best = _matrix(probabilities, wins + wins.T), _frontier(probabilities, update)
    return Panels(stored.summary, stored.version, points, stored.alerts, update, stored.earlier, matrix, best)


def _matrix(probabilities: Floats, comparisons: Floats) -> Matrix:
    step = math.ceil(len(probabilities) / MOST_CELLS_A_SIDE)
    starts = np.arange(0, len(probabilities), step)
    above = np.triu_indices(len(starts), 1)

    def totals(cells: Floats) -> Floats:
        return np.asarray(np.add.reduceat(np.add.reduceat(cells, starts, axis=0), starts, axis=1)[above])

    sizes = np.diff(starts, append=len(probabilities))
    chances = totals(probabilities) / np.outer(sizes, sizes)[above]
    counts = np.minimum(totals(comparisons), np.finfo(np.float32).max)
    return Matrix(step, np.rint(10_000 * chances).astype("<u2").tobytes(), counts.astype("<f4").tobytes())


def _frontier(probabilities: Floats, update: BucketUpdate) -> Frontier:
    points = frontier(probabilities, np.arange(len(probabilities)))
    shown = np.unique(np.linspace(0, len(points) - 1, _MOST_FRONTIER_POINTS).round().astype(int))
    return Frontier(
        sorted((points[each].log10_dimension, points[each].distortion, len(points[each].shape)) for each in shown),
        sum(math.lgamma(len(tier) + 1) for tier in update.tiers.order) / math.log(10),
    )
