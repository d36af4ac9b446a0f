"""What differs between the comparisons before a change and those after it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from streamer.config.settings import Settings
from streamer.engine.messages import DistortionChange, Mover, rounded
from streamer.engine.update.standings import compute_standings
from streamer.maths.arrays import Floats, reordered
from streamer.maths.buckets import bucket_numbers
from streamer.maths.kemeny import kemeny_median
from streamer.maths.pairs import Pairs

_MOST_MOVERS = 20
# The chance that an alert names some item that did not move.
_FAMILYWISE_ERROR_RATE = 0.02
_MIN_PROBABILITY = 1e-3


@dataclass(frozen=True)
class Diagnosis:
    distortion: DistortionChange
    movers: list[Mover]
    upset_rates: tuple[float, float]
    """The share of the later comparisons that was expected to go against the old order, and that did."""
    rest_is_steady: bool
    """Whether the movers explain all of the difference."""


def diagnose(
    before: Floats,
    after: Floats,
    design_effect: float,
    names: Sequence[str],
    raised_by: int | None,
    settings: Settings,
) -> Diagnosis:
    """Compare two matrices of wins.

    `design_effect` is how many of an item's comparisons are worth one independent one: 1 for pairs, more for
    rankings. `raised_by` is the item that raised the alarm, which is named first.
    """
    old = compute_standings(Pairs.of_wins(before, design_effect), names, settings)
    after, expected = reordered(after, old.numbers), old.estimate.matrix()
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
    moved, rest_is_steady = _select_movers(differences, design_effect, first)
    shifts = _log_odds_shifts(expected, after, moved)
    shifted = _chance(_log_odds(expected) + shifts[:, None] - shifts)
    touched = (shifts[:, None] != 0) | (shifts != 0)
    new_positions = np.argsort(kemeny_median(np.where(touched, shifted, expected)).order)
    movers = [
        Mover(old.names[i], "up" if rose else "down", int(positions[i]) + 1, int(new_positions[i]) + 1)
        for i, rose in moved.items()
    ]
    return Diagnosis(
        DistortionChange(rounded(old.buckets.distortion), rounded(now)),
        movers,
        (min(max(expected_rate, 0.0), 1.0), seen_rate),
        rest_is_steady,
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


def _log_odds_shifts(expected: Floats, after: Floats, moved: dict[int, bool]) -> Floats:
    """How far each mover's log-odds must shift to explain `after`, under a mild prior of no shift."""
    shifts, items = np.zeros(len(expected)), list(moved)
    odds, wins, counts = _log_odds(expected)[items], after[items], (after + after.T)[items]
    for _ in range(50):
        chance = _chance(odds + shifts[items, None] - shifts)
        slope = (wins - counts * chance).sum(axis=1) - shifts[items] / 4
        # Half steps, since two movers that met each other would otherwise both correct the same error.
        shifts[items] += np.clip(slope / ((counts * chance * (1 - chance)).sum(axis=1) + 1 / 4), -2, 2) / 2
    return shifts


def _log_odds(probabilities: Floats) -> Floats:
    return np.asarray(2 * np.arctanh(2 * np.clip(probabilities, _MIN_PROBABILITY, 1 - _MIN_PROBABILITY) - 1))


def _chance(log_odds: Floats) -> Floats:
    # By hand, because importing scipy.special would add a sixth to the start of every command.
    return np.asarray((1 + np.tanh(log_odds / 2)) / 2)


def _rate(part: float, whole: float) -> float:
    return float(part / whole) if whole > 0 else 0.0
