"""The paper's view of one board: its buckets, their distortion, the frontier and the pairwise matrix."""

import math
from itertools import product

import numpy as np
from msgspec import UNSET, Struct, UnsetType

from streamer.engine.messages import VoterReport
from streamer.engine.update.consensus import ranked_probabilities
from streamer.engine.update.estimate import Estimate, estimate_board
from streamer.maths.arrays import Ints
from streamer.maths.buckets import Ranked, log10_dimension
from streamer.maths.frontier import frontier_points
from streamer.output.views import ALL_TIME
from streamer.web.history import Alert, Point, point_of
from streamer.web.leaderboard import Leaderboard, ShownBoard

MOST_CELLS_A_SIDE = 400
# A cell's chance is the mean over this many of its items each way.
_SAMPLES_A_SIDE = 3
_MOST_FRONTIER_POINTS = 400
NO_CHANCE = 0xFFFF
_MOST_BUCKETS_NAMED, _MOST_NAMES_A_BUCKET = 24, 12


class Matrix(Struct, frozen=True):
    """The cells above the diagonal, row by row, in the listing's order. A cell covers `step` places each way."""

    step: int
    chances: bytes
    """A little-endian uint16 for each cell: the chance that the row beats the column, out of 10,000.

    Between groups that never met, it is `NO_CHANCE`.
    """
    comparisons: bytes
    """A little-endian float32 for each cell."""
    names: list[str]
    """Only where a cell is one pair."""
    ranks: list[tuple[int, int] | None]
    """For each row, its first and last rank, unless it holds no placed item."""
    outlines: dict[str, list[tuple[int, int]]]
    """The first place and the size of each tier, and of each bucket, that is large enough to see."""


class Cut(Struct, frozen=True):
    """Of the median, into buckets or tiers."""

    log10_dimension: float
    distortion: float
    count: int


class Bucket(Struct, frozen=True):
    number: int
    size: int
    first_names: list[str]


class Diagnostics(Struct, frozen=True):
    buckets: Cut
    tiers: Cut
    distortion_interval: list[float]
    epsilon: float
    risk: float
    lower_bound: float
    optimal: bool
    pairs_seen: float
    separate_groups: int
    first_buckets: list[Bucket]
    history: list[Point]
    alerts: list[Alert]
    matrix: Matrix | None
    frontier: list[Cut] | None
    voters: VoterReport | UnsetType = UNSET


def diagnostics_of(shown: ShownBoard) -> Diagnostics:
    update, stored, board = shown.update, shown.stored, shown.leaderboard(ALL_TIME)
    matrix, frontier = None, None
    buckets, tiers, median = update.buckets, update.tiers, update.median
    if shown.counts:
        found = estimate_board(shown.counts).listed(shown.counts.unlisted)
        frontier = _frontier(ranked_probabilities(found.model, found.indices(median.order)))
        matrix = _matrix(found, found.indices(board.section_of), board)
    named = board.listing.placed_in(buckets.order)[:_MOST_BUCKETS_NAMED]
    return Diagnostics(
        buckets=Cut(buckets.log10_dimension, buckets.distortion, len(buckets.order)),
        tiers=Cut(log10_dimension(list(map(len, tiers.order))), tiers.distortion, len(tiers.order)),
        distortion_interval=buckets.distortion_interval,
        epsilon=buckets.epsilon,
        risk=median.risk,
        lower_bound=median.lower_bound,
        optimal=median.optimal,
        pairs_seen=update.coverage.pairs_seen,
        separate_groups=len(board.listing.groups),
        first_buckets=[Bucket(number, len(names), names[:_MOST_NAMES_A_BUCKET]) for number, names in named],
        history=[*(point for point in stored.points if point.events < update.events), point_of(update)],
        alerts=stored.alerts,
        matrix=matrix,
        frontier=frontier,
        voters=update.voters,
    )


def _matrix(estimate: Estimate, order: Ints, board: Leaderboard) -> Matrix:
    listing = board.listing
    group_sizes = [len(listing.placed) + len(listing.waiting), *map(len, listing.groups)]
    groups = np.repeat(np.arange(len(group_sizes)), group_sizes)
    step = math.ceil(len(order) / MOST_CELLS_A_SIDE)
    side = math.ceil(len(order) / step)
    rows, columns = np.triu_indices(side, 1)

    samples = min(step, _SAMPLES_A_SIDE)
    offsets, totals, known = (2 * np.arange(samples) + 1) * step // (2 * samples), np.zeros(len(rows)), 0
    for down, across in product(offsets, offsets):
        first, second = rows * step + down, np.minimum(columns * step + across, len(order) - 1)
        linked = (groups[first] == groups[second]) & ((columns * step + across < len(order)) | (across == offsets[0]))
        totals += linked * estimate.model.chances(order[first], order[second])
        known += linked
    chances = np.where(known, np.rint(10_000 * totals / np.maximum(known, 1)), NO_CHANCE)

    pairs = estimate.counts
    first, second = np.sort((np.argsort(order) // step)[pairs.ends]).T
    counts = np.bincount(first * side + second, pairs.counts, side * side)[rows * side + columns]
    placed = board.rows[: len(listing.placed)]
    blocks = (placed[start : start + step] for start in range(0, len(order), step))
    return Matrix(
        step,
        chances.astype("<u2").tobytes(),
        np.minimum(counts, np.finfo(np.float32).max).astype("<f4").tobytes(),
        listing.order if step == 1 else [],
        [(block[0].rank, block[-1].rank) if block else None for block in blocks],
        {
            "tiers": _outlines([row.tier for row in placed], step),
            "buckets": _outlines([row.bucket for row in placed], step),
        },
    )


def _outlines(numbers: list[int | None], step: int) -> list[tuple[int, int]]:
    _, starts, sizes = np.unique(np.array(numbers), return_index=True, return_counts=True)
    return [(start, size) for start, size in zip(starts.tolist(), sizes.tolist(), strict=True) if 2 * size >= step]


def _frontier(ranked: Ranked) -> list[Cut]:
    points = frontier_points(ranked)
    shown = np.unique(np.linspace(0, len(points) - 1, _MOST_FRONTIER_POINTS).round().astype(int))
    cuts = (Cut(points[each].log10_dimension, points[each].distortion, len(points[each].shape)) for each in shown)
    return sorted(cuts, key=lambda cut: (cut.log10_dimension, cut.distortion))
