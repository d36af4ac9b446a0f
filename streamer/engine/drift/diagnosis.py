"""What differs between the comparisons before a change and those after it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamer.config.settings import Settings
from streamer.engine.drift.places import place_movers
from streamer.engine.drift.scan import trust_in_strengths
from streamer.engine.drift.timeline import Timeline
from streamer.engine.messages import DistortionChange, Mover, rounded
from streamer.engine.update.consensus import Consensus, consensus_of
from streamer.engine.update.estimate import steady_estimate, steady_fit_of
from streamer.maths.arrays import Bools, Floats, Ints
from streamer.maths.buckets import bucket_numbers
from streamer.maths.logistic import Logistic
from streamer.maths.pairs import FIRST_WINS, SECOND_WINS, Pairs

_MOST_MOVERS = 20
# The chance that an alert names some item that did not move.
_FAMILYWISE_ERROR_RATE = 0.02


class Dependence(NamedTuple):
    """How many comparisons are worth one independent one."""

    within_events: float
    """Since the change: 1 for pairs, and more for rankings."""
    between_events: float
    """A further factor, where results come in runs. It widens the places, and has no say in who is named."""


@dataclass(frozen=True)
class Diagnosis:
    distortion: DistortionChange
    moved: list[int]
    """By their numbers on the board."""
    movers: list[Mover]
    """Those of them that are listed."""
    upset_rates: tuple[float, float]
    """The share of the later comparisons that was expected to go against the old order, and that did."""
    rest_is_steady: bool
    """Whether the movers explain all of the difference."""
    places: int
    """How many items the movers' places are among."""


def diagnose(
    before: Pairs,
    after: Pairs,
    timeline: Timeline,
    dependence: Dependence,
    names: Sequence[str],
    raised_by: int | None,
    settings: Settings,
    unlisted: Bools | None = None,
    *,
    is_large: bool,
) -> Diagnosis:
    """Compare two tables, each sorted by its pairs. `raised_by` is the item that raised the alarm, and is named first.

    With `is_large`, a thin pair is also compared with what the old strengths expect of it.
    """
    old = consensus_of(steady_estimate(before, names, settings), settings)
    size, indices = len(old.names), np.full(len(names), -1)
    indices[old.numbers] = np.arange(size)
    known = (indices[after.ends] >= 0).all(axis=1)
    after = Pairs(after.size, after.ends[known], after.sums[known])
    since = after.renumbered(indices, size)
    differences = _pair_differences(since, _wins_in(before, after))
    if is_large:
        differences = _with_strengths(differences, old)

    first = np.flatnonzero(old.numbers == raised_by).tolist()
    moved, rest_is_steady = _select_movers(differences, size, dependence.within_events, first)
    only_movers = list(moved) if is_large and first and rest_is_steady else None
    distortion = _distortion_after(old, differences, only_movers)

    positions = np.argsort(old.median.order)
    upsets = positions[differences.items] > positions[differences.rivals]
    seen_rate = _rate(differences.new_wins[upsets].sum(), differences.new_counts[upsets].sum())
    expected_rate = seen_rate - differences.change_in_rate(upsets)

    timeline = timeline.among(old.numbers, len(names))
    listed = np.ones(size, dtype=bool) if unlisted is None else ~unlisted[old.numbers]
    movers = place_movers(
        old, listed, since, timeline, moved, dependence.between_events, settings.tiers.min_comparisons
    )
    return Diagnosis(
        DistortionChange(rounded(old.buckets.distortion), rounded(distortion)),
        old.numbers[list(moved)].tolist(),
        list(movers),
        (min(max(expected_rate, 0.0), 1.0), seen_rate),
        rest_is_steady,
        int(listed.sum()),
    )


class _PairDifferences(NamedTuple):
    """Two-sample statistics, with a row for each pair that met since the change, in each order."""

    items: Ints
    rivals: Ints
    old_counts: Floats
    new_wins: Floats
    new_counts: Floats
    wins: Floats
    """Beyond those expected. Like the next two, zero for a pair of which nothing was expected."""
    exposure: Floats
    """`wins / exposure` is the change in the win rate."""
    variance: Floats
    bias: Floats
    """The standard deviation of an error in `wins` that all of an item's rows share."""

    def change_in_rate(self, rows: Bools) -> float:
        return _rate(self.wins[rows].sum(), self.exposure[rows].sum())


def _wins_in(table: Pairs, wanted: Pairs) -> Floats:
    """Both items' wins in `table`, for each pair of `wanted`."""
    keys, wanted_keys = (each.ends[:, 0].astype(np.int64) * table.size + each.ends[:, 1] for each in (table, wanted))
    rows = keys.searchsorted(wanted_keys).clip(max=len(keys) - 1)
    return np.asarray(table.sums[rows[:, None], [FIRST_WINS, SECOND_WINS]] * (keys[rows] == wanted_keys)[:, None])


def _pair_differences(since: Pairs, old_wins: Floats) -> _PairDifferences:
    items, rivals = (ends.T.ravel().astype(np.int64) for ends in (since.ends, since.ends[:, ::-1]))
    before, after = old_wins.T.ravel(), since.sums[:, [FIRST_WINS, SECOND_WINS]].T.ravel()
    old, new = np.tile(old_wins.sum(axis=1), 2), np.tile(since.counts, 2)
    both = np.maximum(old + new, 1.0)
    exposure = old * new / both
    pooled = (before + after + 0.5) / (both + 1)
    wins, variance = (after * old - before * new) / both, exposure * pooled * (1 - pooled)
    return _PairDifferences(items, rivals, old, after, new, wins, exposure, variance, np.zeros(len(items)))


def _with_strengths(own: _PairDifferences, old: Consensus) -> _PairDifferences:
    """Exchange a share of each thin pair's difference for one from the chance that the strengths give."""
    model, items, rivals = steady_fit_of(old), own.items, own.rivals
    logistic = Logistic(model.fit.strengths, 1 / model.fit.information, model.groups)
    strengths, doubts, groups = logistic
    # A pair that has met often since the change is not thin either: it may have an effect of its own.
    meetings = own.old_counts + own.new_counts - 1
    shares, tolerances = trust_in_strengths(
        strengths[items] - strengths[rivals], doubts[items] + doubts[rivals], meetings
    )
    shares *= groups[items] == groups[rivals]
    chances = logistic.chances(items, rivals)
    information = own.new_counts * chances * (1 - chances)
    return own._replace(
        wins=(1 - shares) * own.wins + shares * (own.new_wins - own.new_counts * chances),
        exposure=(1 - shares) * own.exposure + shares * own.new_counts,
        variance=((1 - shares) * np.sqrt(own.variance) + shares * np.sqrt(information)) ** 2,
        bias=shares * information * np.sqrt(doubts[items] + (tolerances / 2) ** 2),
    )


def _distortion_after(old: Consensus, differences: _PairDifferences, only_movers: list[int] | None) -> float:
    """The pairs that met since the change stand for all pairs across the old buckets.

    On a large board a popular mover is in a far larger share of the comparisons than of the pairs. So where nothing
    else changed, `only_movers` has each one's comparisons stand for its own pairs alone.
    """
    buckets, shape = bucket_numbers(old.buckets.buckets), np.array(old.buckets.shape, dtype=np.int64)
    items, rivals = differences.items, differences.rivals
    across, pairs = buckets[items] > buckets[rivals], (len(buckets) ** 2 - int(shape @ shape)) // 2
    if only_movers is None:
        rise = pairs * differences.change_in_rate(across)
    else:
        rise = sum(
            int(len(buckets) - shape[buckets[mover]])
            * differences.change_in_rate(across & ((items == mover) | (rivals == mover)))
            for mover in only_movers
        )
    return min(max(old.buckets.distortion + rise, 0.0), float(pairs))


def _select_movers(
    differences: _PairDifferences, size: int, design_effect: float, first: list[int]
) -> tuple[dict[int, bool], bool]:
    """Pick the most surprising item, set its comparisons aside, and repeat.

    Without setting them aside, every opponent of a fallen item would seem to have risen.
    """
    critical_value = -NormalDist().inv_cdf(_FAMILYWISE_ERROR_RATE / (2 * max(size, 1)))
    rest = np.ones(size, dtype=bool)
    rose: dict[int, bool] = {}
    scores = np.zeros(size)
    while rest.any():
        counted = rest[differences.rivals]
        wins, variance, bias = (
            np.bincount(differences.items, each * counted, size)
            for each in (differences.wins, differences.variance, differences.bias)
        )
        spread = np.sqrt(design_effect * variance + bias**2)
        scores = np.divide(wins, spread, out=np.zeros(size), where=spread > 0)
        scores[~rest] = 0.0
        item = first[0] if first and not rose else int(np.abs(scores).argmax())
        if len(rose) == _MOST_MOVERS or (item not in first and abs(scores[item]) < critical_value) or not rest[item]:
            break
        rose[item] = bool(scores[item] > 0)
        rest[item] = False
    judged = max(int(np.count_nonzero(scores)), 1)
    return rose, float((scores**2).sum()) <= judged + 2 * math.sqrt(2 * judged)


def _rate(part: float, whole: float) -> float:
    return float(part / whole) if whole > 0 else 0.0
