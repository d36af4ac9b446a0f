"""All that the page shows of one board. This is the costly part, so the loop never calls it."""

import math

import numpy as np
from msgspec import Struct

from streamer.engine.messages import BucketUpdate, DriftAlert
from streamer.engine.update.message import update_of
from streamer.engine.update.standings import wins_and_probabilities
from streamer.maths.arrays import Bools, Floats, reordered
from streamer.maths.frontier import frontier
from streamer.output.listing import Listing, listing_of
from streamer.output.remarks import Remarks, remarks_on
from streamer.web.history import Point, point_of
from streamer.web.store import StoredBoard, Summary

MOST_CELLS_A_SIDE = 400
_MOST_FRONTIER_POINTS = 400
NO_CHANCE = 0xFFFF


class Matrix(Struct, frozen=True):
    """The cells above the diagonal, row by row, in the listing's order. A cell covers `step` places each way."""

    step: int
    chances: bytes
    """A little-endian uint16 for each cell: the chance that the row beats the column, out of 10,000.

    Between groups that never met, it is `NO_CHANCE`.
    """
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
    listing: Listing | None
    remarks: Remarks | None
    matrix: Matrix | None
    frontier: Frontier | None


def panels_of(stored: StoredBoard) -> Panels:
    update, board, points = stored.update, stored.board, stored.points
    # Counts that have moved past the last update get an update of their own, so that all panels agree.
    if board and (update is None or update.events != board.events):
        update = update_of(board, "pending")
        points = [*(point for point in points if point.events < update.events), point_of(update)]
    listing = remarks = matrix = best = None
    if update:
        listing = listing_of(update)
        remarks = remarks_on(update, listing)
        if board and len(update.median.order) > 1:
            wins, probabilities = wins_and_probabilities(board, update.median.order)
            best = _frontier(probabilities, update)
            matrix = _matrix(probabilities, wins + wins.T, update.median.order, listing)
    return Panels(stored.summary, stored.version, points, stored.alerts, update, listing, remarks, matrix, best)


def _matrix(probabilities: Floats, comparisons: Floats, median: list[str], listing: Listing) -> Matrix:
    places = {name: place for place, name in enumerate(median)}
    order = np.array([places[name] for name in listing.order], dtype=np.int64)
    group_sizes = [len(listing.placed) + len(listing.waiting), *map(len, listing.groups)]
    groups = np.repeat(np.arange(len(group_sizes)), group_sizes)
    linked = groups[:, None] == groups
    step = math.ceil(len(order) / MOST_CELLS_A_SIDE)
    starts = np.arange(0, len(order), step)
    above = np.triu_indices(len(starts), 1)

    def totals(cells: Floats | Bools) -> Floats:
        rows = np.add.reduceat(cells, starts, axis=0, dtype=np.float64)
        return np.asarray(np.add.reduceat(rows, starts, axis=1)[above])

    known = totals(linked)
    means = totals(reordered(probabilities, order) * linked) / np.maximum(known, 1)
    chances = np.where(known > 0, np.rint(10_000 * means), NO_CHANCE)
    counts = np.minimum(totals(reordered(comparisons, order)), np.finfo(np.float32).max)
    return Matrix(step, chances.astype("<u2").tobytes(), counts.astype("<f4").tobytes())


def _frontier(probabilities: Floats, update: BucketUpdate) -> Frontier:
    points = frontier(probabilities, np.arange(len(probabilities)))
    shown = np.unique(np.linspace(0, len(points) - 1, _MOST_FRONTIER_POINTS).round().astype(int))
    return Frontier(
        sorted((points[each].log10_dimension, points[each].distortion, len(points[each].shape)) for each in shown),
        sum(math.lgamma(len(tier) + 1) for tier in update.tiers.order) / math.log(10),
    )
