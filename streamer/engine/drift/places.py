"""Each mover's place on the board before a change and since, with a 95% interval for both."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamer.engine.drift.strengths_since import NormalStrengths, PairTotals, StrengthsSince, shuffled
from streamer.engine.drift.timeline import ItemResults, Timeline
from streamer.engine.messages import Mover
from streamer.engine.update.consensus import Consensus
from streamer.engine.update.estimate import steady_fit_of
from streamer.maths.arrays import Bools, Floats
from streamer.maths.logistic import sigmoid
from streamer.maths.pairs import FIRST_WINS, OVERLAP, SECOND_WINS, Pairs
from streamer.maths.steady.fit import SteadyFit

_TAIL_PROBABILITY = 0.025
# A mover gets an interval only if its connected group holds this share of the items that have enough comparisons.
_MAIN_GROUP_SHARE = 0.9
# sigmoid(1.702 z) is within 0.01 of the normal distribution function, and has heavier tails.
_PROBIT_SCALE = 1.702
# With this many rivals, the number ahead is a smooth function of strength, and is interpolated between a few knots.
_SMOOTH_FROM = 2000
_KNOTS = 16
# A change may be dated too late. The error is taken to be exponential, with this mean as a share of the events since.
_MEAN_LATENESS = 0.25
# The largest share of the old history that is assumed to come from after the change.
_MAX_CONTAMINATION = 0.5
# The selection bias of an old strength in standard errors, where the history is far shorter than the period since.
_MAX_SELECTION_BIAS = 0.5


class SinceChange(NamedTuple):
    """What is known of the period since a change. Items are numbered as in the consensus from before it."""

    pairs: Pairs
    timeline: Timeline
    rose: Mapping[int, bool]
    """For each mover, whether it went up."""
    variance_inflation: float
    """The factor by which correlation between events raises a variance."""


def place_movers(old: Consensus, change: SinceChange, listed: Bools, min_comparisons: float) -> Iterator[Mover]:
    """Places are counted among the `listed` items. A mover that is not listed is left out."""
    if not change.rose:
        return
    model, scores, size = steady_fit_of(old), old.model.scores, len(old.names)
    inflation = change.variance_inflation
    before = NormalStrengths(scores.strengths, inflation * scores.own_variances)
    totals = _pair_totals(change.pairs, model, inflation)
    after = StrengthsSince(before, totals, moved=np.isin(np.arange(size), list(change.rose)))
    shared_variances = np.maximum(before.variances - inflation * scores.inflation / model.fit.information, 0.0)
    comparisons_since = totals.sum_by_item(np.tile(_effective_counts(change.pairs), 2), size)
    had_enough = scores.independent >= min_comparisons
    established = had_enough if had_enough.any() else np.ones(size, dtype=bool)
    old_places = np.cumsum(listed[list(old.median.order)])[np.argsort(old.median.order)]
    last_place = int(listed.sum())

    for item, rose in change.rose.items():
        if not listed[item]:
            continue
        connected = model.groups == model.groups[item]
        rivals = listed & connected & (np.arange(size) != item)
        unconnected = listed & ~connected
        results = _discounted(change.timeline.results_of(item), model, inflation)
        now = _PlaceDistribution(after.samples(item, rose, results, shared_variances[item]), after.posterior, rivals)

        old_place = int(old_places[item])
        # Unconnected items could stand anywhere. The published list puts them where their strengths fall.
        new_place = now.quantile(0.5) + int((unconnected & (after.posterior.means > now.median_strength)).sum())
        new_place = min(new_place, old_place) if rose else max(new_place, old_place)

        in_main_group = (established & connected).sum() >= _MAIN_GROUP_SHARE * established.sum()
        old_interval, new_interval = [1, last_place], [1, last_place]
        if in_main_group and had_enough[item]:
            length_ratio = comparisons_since[item] / scores.independent[item]
            corrected = _old_samples(before, item, now.median_strength, length_ratio, change.timeline.dropped_ratio)
            earlier = [_PlaceDistribution(samples, before, rivals) for samples in corrected]
            old_interval = _interval(earlier, old_place, int(unconnected.sum()))
        if in_main_group and comparisons_since[item] >= min_comparisons:
            new_interval = _interval([now], new_place, int(unconnected.sum()))
        yield Mover(old.names[item], "up" if rose else "down", old_place, new_place, old_interval, new_interval)


class _PlaceDistribution:
    """A mixture over samples of an item's strength. Given one, the number of rivals ahead is about normal."""

    def __init__(self, samples: Floats, strengths: NormalStrengths, rivals: Bools) -> None:
        self.median_strength = float(np.median(samples))
        means = strengths.means[rivals]
        slopes = _PROBIT_SCALE / np.sqrt(strengths.variances[rivals])
        self._last_place = len(means) + 1
        knots = np.unique(samples) if len(means) < _SMOOTH_FROM else np.linspace(samples.min(), samples.max(), _KNOTS)
        mean_ahead, variances = np.empty(len(knots)), np.empty(len(knots))
        for index, strength in enumerate(knots):
            chances_ahead = sigmoid(slopes * (means - strength))
            mean_ahead[index] = chances_ahead.sum()
            variances[index] = chances_ahead @ (1 - chances_ahead) + 1e-12
        self._mean_ahead = np.interp(samples, knots, mean_ahead)
        self._deviations = np.sqrt(np.interp(samples, knots, variances))

    def quantile(self, probability: float) -> int:
        return 1 + bisect_left(range(1, self._last_place), probability, key=self._cdf)

    def _cdf(self, place: int) -> float:
        """The probability of this place or a better one."""
        return float(sigmoid(_PROBIT_SCALE * (place - 0.5 - self._mean_ahead) / self._deviations).mean())


def _interval(distributions: Sequence[_PlaceDistribution], place: int, unconnected: int) -> list[int]:
    """Covers the interval of each distribution, and `place`, since the median order may differ from the strengths'."""
    best = min(each.quantile(_TAIL_PROBABILITY) for each in distributions)
    worst = max(each.quantile(1 - _TAIL_PROBABILITY) for each in distributions)
    return [min(best, place), max(worst + unconnected, place)]


def _old_samples(
    before: NormalStrengths, item: int, new_strength: float, length_ratio: float, dropped_ratio: float
) -> list[Floats]:
    """Two sets of samples of an item's old strength, each corrected for one of two opposite biases.

    Selection: noise in a short history may have helped to raise the alarm, and then the shift looks too large.
    Contamination: the history may hold results from after the change, and then the shift looks too small.
    `length_ratio` is the item's comparisons since the change, divided by those before it.
    """
    samples = before.samples(item)
    shift = new_strength - before.means[item]
    bias = _MAX_SELECTION_BIAS * np.sign(shift) * np.sqrt(before.variances[item] * length_ratio / (1 + length_ratio))
    lateness = shuffled(-_MEAN_LATENESS * np.log((np.arange(len(samples)) + 0.5) / len(samples)))
    contamination = np.minimum(length_ratio * (dropped_ratio + (1 + dropped_ratio) * lateness), _MAX_CONTAMINATION)
    return [samples + bias, samples - contamination / (1 - contamination) * shift]


def _discounted(results: ItemResults, model: SteadyFit, inflation: float) -> ItemResults:
    meetings = np.bincount(results.rivals, results.weights).astype(np.float64)[results.rivals]
    return results._replace(weights=results.weights * _discount(meetings, model, inflation))


def _discount(meetings: Floats, model: SteadyFit, inflation: float) -> Floats:
    """The weight of each of a pair's meetings. A pair may have an effect of its own, so its total weight is bounded."""
    return np.asarray(1 / (inflation + meetings / model.prior_count))


def _effective_counts(pairs: Pairs) -> Floats:
    return np.asarray(pairs.counts**2 / pairs.sums[:, OVERLAP])


def _pair_totals(pairs: Pairs, model: SteadyFit, inflation: float) -> PairTotals:
    effective_counts = _effective_counts(pairs)
    weights = effective_counts / pairs.counts * _discount(effective_counts, model, inflation)
    first, second = pairs.ends.T.astype(np.int64)
    return PairTotals(
        items=np.r_[first, second],
        rivals=np.r_[second, first],
        wins=np.r_[weights * pairs.sums[:, FIRST_WINS], weights * pairs.sums[:, SECOND_WINS]],
        counts=np.tile(weights * pairs.counts, 2),
    )
