"""What differs between the comparisons before a change and those after it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamer.config.settings import Settings
from streamer.engine.drift.places import SinceChange, place_movers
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
    """Two factors by which dependence between comparisons raises a variance."""

    within_events: float
    """The design effect of the events since the change: 1 for pairs, and more for rankings."""
    between_events: float
    """From autocorrelation. It widens the movers' intervals, but does not affect which items are movers."""


@dataclass(frozen=True)
class Diagnosis:
    distortion: DistortionChange
    moved: list[int]
    """By their numbers on the board."""
    movers: list[Mover]
    """Those of them that are listed."""
    expected_upset_rate: float
    upset_rate: float
    """The share of the comparisons since the change that went against the old order."""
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

    With `is_large`, a pair that has rarely met is also compared with what the old strengths expect of it.
    """
    old = consensus_of(steady_estimate(before, names, settings), settings)
    size = len(old.names)
    indices = np.full(len(names), -1)
    indices[old.numbers] = np.arange(size)
    after = after.where(indices[after.ends].min(axis=1) >= 0)
    since = after.renumbered(indices, size)
    differences = _pair_differences(since, _wins_in(before, after))
    if is_large:
        differences = _with_strengths(differences, old)

    alarmed_item = None
    if raised_by is not None and indices[raised_by] >= 0:
        alarmed_item = int(indices[raised_by])
    rose, rest_is_steady = _select_movers(differences, size, dependence.within_events, alarmed_item)
    only_movers = list(rose) if is_large and alarmed_item is not None and rest_is_steady else None
    distortion = _distortion_after(old, differences, only_movers)

    positions = np.argsort(old.median.order)
    upsets = positions[differences.items] > positions[differences.rivals]
    seen_rate = _rate(differences.new_wins[upsets].sum(), differences.new_counts[upsets].sum())
    expected_rate = seen_rate - differences.change_in_rate(upsets)

    change = SinceChange(since, timeline.among(old.numbers, len(names)), rose, dependence.between_events)
    listed = np.ones(size, dtype=bool) if unlisted is None else ~unlisted[old.numbers]
    return Diagnosis(
        distortion=DistortionChange(rounded(old.buckets.distortion), rounded(distortion)),
        moved=old.numbers[list(rose)].tolist(),
        movers=list(place_movers(old, change, listed, settings.tiers.min_comparisons)),
        expected_upset_rate=min(max(expected_rate, 0.0), 1.0),
        upset_rate=seen_rate,
        rest_is_steady=rest_is_steady,
        places=int(listed.sum()),
    )


class _PairDifferences(NamedTuple):
    """Two-sample statistics, with a row for each pair that met since the change, in each order."""

    items: Ints
    rivals: Ints
    old_counts: Floats
    new_wins: Floats
    new_counts: Floats
    residuals: Floats
    """New wins less those expected. This, `exposure` and `variance` are zero where nothing could be expected."""
    exposure: Floats
    """`residuals / exposure` is the change in the win rate."""
    variance: Floats
    systematic_sd: Floats
    """The standard deviation of an error in `residuals` that all of an item's rows share."""

    def change_in_rate(self, rows: Bools) -> float:
        return _rate(self.residuals[rows].sum(), self.exposure[rows].sum())


def _wins_in(table: Pairs, wanted: Pairs) -> Floats:
    """Both items' wins in `table`, for each pair of `wanted`. They are zero where `table` lacks the pair."""
    keys = table.ends[:, 0].astype(np.int64) * table.size + table.ends[:, 1]
    wanted_keys = wanted.ends[:, 0].astype(np.int64) * table.size + wanted.ends[:, 1]
    rows = keys.searchsorted(wanted_keys).clip(max=len(keys) - 1)
    wins = table.sums[rows[:, None], [FIRST_WINS, SECOND_WINS]]
    wins[keys[rows] != wanted_keys] = 0.0
    return np.asarray(wins)


def _pair_differences(since: Pairs, wins_before: Floats) -> _PairDifferences:
    first, second = since.ends.T.astype(np.int64)
    old_wins = wins_before.T.ravel()
    new_wins = np.r_[since.sums[:, FIRST_WINS], since.sums[:, SECOND_WINS]]
    old_counts, new_counts = np.tile(wins_before.sum(axis=1), 2), np.tile(since.counts, 2)
    all_counts = np.maximum(old_counts + new_counts, 1.0)
    exposure = old_counts * new_counts / all_counts
    pooled_rate = (old_wins + new_wins + 0.5) / (all_counts + 1)
    return _PairDifferences(
        items=np.r_[first, second],
        rivals=np.r_[second, first],
        old_counts=old_counts,
        new_wins=new_wins,
        new_counts=new_counts,
        residuals=(new_wins * old_counts - old_wins * new_counts) / all_counts,
        exposure=exposure,
        variance=exposure * pooled_rate * (1 - pooled_rate),
        systematic_sd=np.zeros(len(exposure)),
    )


def _with_strengths(own: _PairDifferences, old: Consensus) -> _PairDifferences:
    """For pairs that have rarely met, blend in the residual against the chance that the old strengths give."""
    model, items, rivals = steady_fit_of(old), own.items, own.rivals
    strengths, variances = model.fit.strengths, 1 / model.fit.information
    # Meetings since the change count too: they may show an effect of the pair's own, which strengths would miss.
    meetings = own.old_counts + own.new_counts - 1
    shares, tolerances = trust_in_strengths(
        strengths[items] - strengths[rivals], variances[items] + variances[rivals], meetings
    )
    shares[model.groups[items] != model.groups[rivals]] = 0.0
    chances = Logistic(strengths, variances, model.groups).chances(items, rivals)
    information = own.new_counts * chances * (1 - chances)
    return own._replace(
        residuals=(1 - shares) * own.residuals + shares * (own.new_wins - own.new_counts * chances),
        exposure=(1 - shares) * own.exposure + shares * own.new_counts,
        variance=((1 - shares) * np.sqrt(own.variance) + shares * np.sqrt(information)) ** 2,
        systematic_sd=shares * information * np.sqrt(variances[items] + (tolerances / 2) ** 2),
    )


def _distortion_after(old: Consensus, differences: _PairDifferences, only_movers: list[int] | None) -> float:
    """The old buckets' distortion since the change, extrapolated from the pairs that have met to all pairs.

    On a large board a popular mover is in a far larger share of the comparisons than of the pairs. So where nothing
    else changed, `only_movers` is given, and each mover's comparisons are extrapolated to its own pairs only.
    """
    buckets, shape = bucket_numbers(old.buckets.buckets), np.array(old.buckets.shape, dtype=np.int64)
    items, rivals = differences.items, differences.rivals
    is_upset = buckets[items] > buckets[rivals]
    pairs_across = (len(buckets) ** 2 - int(shape @ shape)) // 2
    if only_movers is None:
        rise = pairs_across * differences.change_in_rate(is_upset)
    else:
        rise = sum(
            int(len(buckets) - shape[buckets[mover]])
            * differences.change_in_rate(is_upset & ((items == mover) | (rivals == mover)))
            for mover in only_movers
        )
    return min(max(old.buckets.distortion + rise, 0.0), float(pairs_across))


def _select_movers(
    differences: _PairDifferences, size: int, design_effect: float, alarmed_item: int | None
) -> tuple[dict[int, bool], bool]:
    """Pick the item with the largest z-score, set its comparisons aside, and repeat while one is significant.

    Without setting them aside, every opponent of a fallen item would seem to have risen. `alarmed_item` is picked
    first, whatever its z-score. Returns whether each mover rose, and whether the other items look unchanged.
    """
    critical_value = -NormalDist().inv_cdf(_FAMILYWISE_ERROR_RATE / (2 * max(size, 1)))
    remaining = np.ones(size, dtype=bool)
    rose: dict[int, bool] = {}
    z_scores = np.zeros(size)
    while remaining.any():
        z_scores = _z_scores(differences, remaining, design_effect)
        if alarmed_item is not None and not rose:
            item = alarmed_item
        else:
            item = int(np.abs(z_scores).argmax())
            if len(rose) == _MOST_MOVERS or abs(z_scores[item]) < critical_value or not remaining[item]:
                break
        rose[item] = bool(z_scores[item] > 0)
        remaining[item] = False
    # A chi-squared test of the remaining items, at two standard deviations.
    degrees_of_freedom = max(int(np.count_nonzero(z_scores)), 1)
    return rose, float((z_scores**2).sum()) <= degrees_of_freedom + 2 * math.sqrt(2 * degrees_of_freedom)


def _z_scores(differences: _PairDifferences, remaining: Bools, design_effect: float) -> Floats:
    """Of each remaining item, from its comparisons with the other remaining items. The rest get zero."""

    def sum_by_item(values: Floats) -> Floats:
        counted = np.where(remaining[differences.rivals], values, 0.0)
        return np.asarray(np.bincount(differences.items, counted, len(remaining)), dtype=np.float64)

    variances = design_effect * sum_by_item(differences.variance) + sum_by_item(differences.systematic_sd) ** 2
    deviations = np.sqrt(variances)
    z_scores = np.zeros(len(remaining))
    np.divide(sum_by_item(differences.residuals), deviations, out=z_scores, where=remaining & (deviations > 0))
    return z_scores


def _rate(part: float, whole: float) -> float:
    return float(part / whole) if whole > 0 else 0.0
