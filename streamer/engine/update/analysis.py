"""The paper's diagnostics for one board, and the sample of full rankings that some of them need."""

import math
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
from msgspec import Struct

from streamer.engine.events import Events
from streamer.engine.messages import SCHEMA, BucketUpdate, rounded
from streamer.engine.update.estimate import estimate_board
from streamer.engine.update.message import update_of
from streamer.engine.update.view import BoardView
from streamer.maths.arrays import Floats, Ints, reordered
from streamer.maths.buckets import BucketOrder
from streamer.maths.diagnostics import generalisation
from streamer.maths.diagnostics.obo import best_obo, obo_cost
from streamer.maths.diagnostics.rankings import spearman_distortion
from streamer.maths.diagnostics.shapes import best_of_shape
from streamer.maths.diagnostics.transitivity import dispersion, transitivity
from streamer.maths.frontier import FrontierPoint, frontier, path_points

# The diagnostics look at every pair, seen or not.
MOST_ITEMS_ANALYSED = 10_000
_MOST_CELLS = 2_000_000

# Beyond these the exact maximum in each Monte Carlo draw would keep the command waiting.
_MOST_ITEMS_SIMULATED = 12
_MOST_RANKINGS_SIMULATED = 20_000
_DRAWS = 100


class FullRankings:
    """Holds the events for as long as each ranks the same items with no tie, and has a whole weight."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self._parts: list[Ints] | None = []
        self._rankings = 0.0
        self.events = 0

    def add(self, events: Events, item_names: Sequence[str]) -> None:
        if self._parts is None or not len(events):
            return
        self.events += len(events)
        self._rankings += float(events.weights.sum())
        distinct, items = np.unique(events.items, return_inverse=True)
        names = [item_names[number] for number in distinct.tolist()]
        self._numbers = self._numbers or {name: number for number, name in enumerate(names)}
        size = len(self._numbers)
        if (
            self._numbers.keys() == set(names)
            and self._rankings * size <= _MOST_CELLS
            and (np.diff(events.starts) == size).all()
            and (np.diff(events.levels.reshape(-1, size)) > 0).all()
            and (events.weights % 1 == 0).all()
        ):
            rows = np.array([self._numbers[name] for name in names])[items].reshape(-1, size)
            self._parts.append(rows.repeat(events.weights.astype(np.int64), axis=0))
        else:
            self._parts = None

    def sample(self) -> tuple[Ints, list[str]] | None:
        """One row for each voter, and the names that its numbers stand for."""
        return (np.concatenate(self._parts), list(self._numbers)) if self._parts else None


class Candidate(Struct, frozen=True):
    name: str
    shape: tuple[int, ...]
    log10_dimension: float
    distortion: float
    obo_cost: float
    spearman_distortion: float | None


class Bounds(Struct, frozen=True):
    """For the shape of the published buckets, at δ = 0.05."""

    samples: float
    rademacher_bound: float
    rademacher_average: float | None
    excess_distortion: float
    log10_fast_rate: float | None


class Analysis(Struct, frozen=True, tag_field="type", tag="analysis"):
    schema: int
    board: str
    update: BucketUpdate
    transitivity: dict[str, bool | float]
    dispersion: dict[str, bool | float]
    candidates: list[Candidate]
    bounds: Bounds | None
    selected_shape: tuple[int, ...] | None
    frontier: list[FrontierPoint]
    bumerank_path: list[FrontierPoint]


def analyse(board: BoardView, rankings: tuple[Ints, list[str]] | None) -> tuple[Analysis, Floats]:
    """Also returns the probabilities in median order. `rankings` is the board's sample, if all are full ones."""
    update = update_of(board, "end")
    places = {name: place for place, name in enumerate(update.median.order)}
    found = estimate_board(board).listed(board.unlisted)
    indices = found.indices(update.median.order)
    wins, ranked = reordered(found.counts.matrix(), indices), reordered(found.model.matrix(), indices)
    order = range(len(ranked))
    # Rankings of one item compare nothing, so the median is empty.
    sample = None
    if rankings and places:
        sample = np.array([places.get(name, -1) for name in rankings[1]])[rankings[0]]
        sample = sample[sample >= 0].reshape(len(sample), -1)
    points, path = frontier(ranked, order), path_points(ranked)

    def shaped(shape: tuple[int, ...]) -> BucketOrder:
        return best_of_shape(ranked, shape, order)

    def candidate(name: str, each: BucketOrder) -> Candidate:
        costs = rounded(each.log10_dimension), rounded(each.distortion), rounded(obo_cost(ranked, each.buckets))
        spearman = None if sample is None else rounded(spearman_distortion(sample, each.buckets))
        return Candidate(name, each.shape, *costs, spearman)

    buckets = shaped(tuple(map(len, update.buckets.order)))
    tolerance = max(update.buckets.epsilon, buckets.distortion) + 1e-9 * update.median.risk
    candidates = {
        "median": shaped((1,) * len(ranked)),
        "buckets": buckets,
        "optimal": shaped(next((each for each in points if each.distortion <= tolerance), points[-1]).shape),
        "tiers": shaped(tuple(map(len, update.tiers.order))),
        "obo": best_obo(ranked, order),
    }
    kinds = transitivity(ranked)
    analysis = Analysis(
        SCHEMA,
        board.name,
        update,
        _all_rounded(asdict(kinds)),
        _all_rounded(asdict(dispersion(ranked, buckets.buckets))),
        [candidate(name, each) for name, each in candidates.items()],
        _bounds(buckets.shape, wins, sample, kinds.margin if kinds.strict and kinds.strong else None),
        _selected_shape(sample, points, buckets),
        *(
            [FrontierPoint(rounded(p.log10_dimension), rounded(p.distortion), p.shape) for p in each]
            for each in (points, path)
        ),
    )
    return analysis, ranked


def _all_rounded(fields: dict[str, bool | float]) -> dict[str, bool | float]:
    return {name: value if isinstance(value, bool) else rounded(value) for name, value in fields.items()}


def _can_simulate(sample: Ints) -> bool:
    return len(sample) <= _MOST_RANKINGS_SIMULATED and sample.shape[1] <= _MOST_ITEMS_SIMULATED


def _bounds(shape: tuple[int, ...], wins: Floats, sample: Ints | None, margin: float | None) -> Bounds | None:
    # The theorems count full rankings. For other events, the least-seen pair is the cautious stand-in.
    samples = float((wins + wins.T)[np.triu_indices(len(wins), 1)].min(initial=math.inf))
    if not 1 <= samples < math.inf:
        return None
    average = None
    if sample is not None and _can_simulate(sample):
        average = rounded(generalisation.rademacher_average(sample, shape, draws=_DRAWS))
    return Bounds(
        rounded(samples),
        rounded(generalisation.rademacher_bound(shape, samples)),
        average,
        rounded(generalisation.excess_distortion_bound(shape, samples)),
        rounded(generalisation.log10_fast_rate_bound(shape, samples, margin)) if margin else None,
    )


def _selected_shape(sample: Ints | None, points: list[FrontierPoint], buckets: BucketOrder) -> tuple[int, ...] | None:
    """Penalised selection, among the published shape and the frontier's next few of no greater dimension."""
    if sample is None or not _can_simulate(sample):
        return None
    affordable = [each.shape for each in points if each.log10_dimension <= buckets.log10_dimension + 1e-9]
    shapes = list(dict.fromkeys([*affordable[-5:], buckets.shape]))
    return generalisation.select_shape(sample, shapes, draws=_DRAWS).best.shape
