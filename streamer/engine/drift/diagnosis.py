"""What differs between the comparisons before a change and those after it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamer.config.settings import Settings
from streamer.engine.drift.places import place_movers
from streamer.engine.drift.timeline import Timeline
from streamer.engine.messages import DistortionChange, Mover, rounded
from streamer.engine.update.standings import compute_standings
from streamer.maths.arrays import Floats, reordered
from streamer.maths.buckets import bucket_numbers
from streamer.maths.pairs import Pairs

_MOST_MOVERS = 20
# The chance that an alert names some item that did not move.
_FAMILYWISE_ERROR_RATE = 0.02


class Dependence(NamedTuple):
    """How many comparisons are worth one independent one."""

    before: float
    """Within an event: 1 for pairs, and more for rankings."""
    after: float
    between_events: float
    """A further factor, where results come in runs. It widens the places, and has no say in who is named."""


@dataclass(frozen=True)
class Diagnosis:
    distortion: DistortionChange
    movers: list[Mover]
    upset_rates: tuple[float, float]
    """The share of the later comparisons that was expected to go against the old order, and that did."""
    rest_is_steady: bool
    """Whether the movers explain all of the difference."""
    places: int
    """How many items the movers' places are among."""


def diagnose(
    before: Floats,
    after: Floats,
    timeline: Timeline,
    dependence: Dependence,
    names: Sequence[str],
    raised_by: int | None,
    settings: Settings,
) -> Diagnosis:
    """Compare two matrices of wins. `raised_by` is the item that raised the alarm, which is named first."""
    old = compute_standings(Pairs.of_wins(before, dependence.before), names, settings)
    after = reordered(after, old.numbers)
    counts = after + after.T
    differences = _pair_differences(reordered(before, old.numbers), after)

    buckets = bucket_numbers(old.buckets.buckets)
    across = buckets[:, None] > buckets
    rise = across.sum() * _rate(differences.wins[across].sum(), differences.exposure[across].sum())
    now = min(max(old.buckets.distortion + rise, 0.0), float(across.sum()))

    positions = np.argsort(old.median.order)
    upsets = positions[:, None] > positions
    seen_rate = _rate(after[upsets].sum(), counts[upsets].sum())
    expected_rate = seen_rate - _rate(differences.wins[upsets].sum(), differences.exposure[upsets].sum())

    first = np.flatnonzero(old.numbers == raised_by).tolist()
    moved, rest_is_steady = _select_movers(differences, dependence.after, first)
    since, timeline = Pairs.of_wins(after, dependence.after), timeline.among(old.numbers, len(names))
    movers = list(place_movers(old, since, timeline, moved, dependence.between_events, settings.tiers.min_comparisons))
    return Diagnosis(
        DistortionChange(rounded(old.buckets.distortion), rounded(now)),
        movers,
        (min(max(expected_rate, 0.0), 1.0), seen_rate),
        rest_is_steady,
        len(old.names),
    )


@dataclass(frozen=True)
class _PairDifferences:
    """Two-sample statistics for each pair, which are zero for a pair that one side never saw."""

    wins: Floats
    exposure: Floats
    """`wins / exposure` is the change in the win rate."""
    variance: Floats


def _pair_differences(before: Floats, after: Floats) -> _PairDifferences:
    old, new = before + before.T, after + after.T
    both = np.maximum(old + new, 1.0)
    exposure = old * new / both
    pooled = (before + after + 0.5) / (both + 1)
    return _PairDifferences((after * old - before * new) / both, exposure, exposure * pooled * (1 - pooled))


def _select_movers(
    differences: _PairDifferences, design_effect: float, first: list[int]
) -> tuple[dict[int, bool], bool]:
    """Pick the most surprising item, set its comparisons aside, and repeat.

    Without setting them aside, every opponent of a fallen item would seem to have risen.
    """
    size = len(differences.wins)
    critical_value = -NormalDist().inv_cdf(_FAMILYWISE_ERROR_RATE / (2 * max(size, 1)))
    rest = np.ones(size, dtype=bool)
    rose: dict[int, bool] = {}
    scores = np.zeros(size)
    while rest.any():
        spread = np.sqrt(design_effect * differences.variance[:, rest].sum(axis=1))
        scores = np.divide(differences.wins[:, rest].sum(axis=1), spread, out=np.zeros(size), where=spread > 0)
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
