"""The places that the evidence leaves open for each mover, before a change and since."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from streamer.engine.drift.strengths_since import Beliefs, StrengthsSince, Stretch, chance, shuffled
from streamer.engine.drift.timeline import Record, Timeline
from streamer.engine.messages import Mover
from streamer.engine.update.consensus import Consensus
from streamer.engine.update.estimate import steady_fit_of
from streamer.maths.arrays import Bools, Floats
from streamer.maths.pairs import FIRST_WINS, OVERLAP, SECOND_WINS, Pairs
from streamer.maths.steady.fit import SteadyFit

_TAIL = 0.025
# A group has places on the board only if it holds this share of the items that are well seen.
_MAIN_GROUP_SHARE = 0.9
# The logistic curve at this multiple of z is within 0.01 of the normal one, and has heavier tails.
_PROBIT = 1.702
# Among so many rivals the count ahead is smooth, and is taken at a few strengths only.
_SMOOTH_FROM, _KNOTS = 2000, 16
# A change may be dated late, by this share of the stretch on average. That part of it lies in the older history.
_LATENESS, _MOST_LEAKED = 0.25, 0.5
# In standard errors, where the history is all that is in doubt.
_HISTORY_LUCK = 0.5


def place_movers(
    old: Consensus,
    listed: Bools,
    since: Pairs,
    timeline: Timeline,
    rose: Mapping[int, bool],
    dependence: float,
    min_comparisons: float,
) -> Iterator[Mover]:
    """Places are among the `listed` items, and the others get none.

    All number the items as `old` does. `dependence` is how many events are worth one.
    """
    if not rose:
        return
    model, size = steady_fit_of(old), len(old.names)
    scores = old.model.scores
    before = Beliefs(scores.strengths, dependence * scores.own_variances)
    stretch = _stretch_of(since, model, dependence)
    after = StrengthsSince(before, stretch, np.isin(np.arange(size), list(rose)))
    shared_variances = np.maximum(before.variances - dependence * scores.inflation / model.fit.information, 0.0)
    well_seen = scores.independent >= min_comparisons
    voting = well_seen if well_seen.any() else np.ones(size, dtype=bool)
    independent_since = stretch.by_item(np.tile(_independent(since), 2), size)
    positions, last = np.cumsum(listed[list(old.median.order)])[np.argsort(old.median.order)], int(listed.sum())

    for item, up in rose.items():
        if not listed[item]:
            continue
        linked = model.groups == model.groups[item]
        rivals, strangers = listed & linked & (np.arange(size) != item), int((listed & ~linked).sum())
        record = _discounted(timeline.record_of(item), model, dependence)
        now = _Places(after.draws(item, up, record, shared_variances[item]), after.beliefs, rivals)
        length = independent_since[item] / scores.independent[item]
        was = [_Places(each, before, rivals) for each in _old_draws(before, item, now.strength, length, timeline.lost)]

        old_position = int(positions[item])
        # Items that it has no link to may stand anywhere, and the list puts them where their strengths fall.
        new_position = now.quantile(0.5) + int((listed & ~linked & (after.beliefs.means > now.strength)).sum())
        new_position = min(new_position, old_position) if up else max(new_position, old_position)
        in_main_group = (voting & linked).sum() >= _MAIN_GROUP_SHARE * voting.sum()
        old_interval, new_interval = [1, last], [1, last]
        if in_main_group and well_seen[item]:
            old_interval = _interval(was, old_position, strangers)
        if in_main_group and independent_since[item] >= min_comparisons:
            new_interval = _interval([now], new_position, strangers)
        yield Mover(old.names[item], "up" if up else "down", old_position, new_position, old_interval, new_interval)


class _Places:
    """The distribution of an item's place. At each of its strengths, the number of rivals ahead is about normal."""

    def __init__(self, draws: Floats, field: Beliefs, rivals: Bools) -> None:
        self.strength = float(np.median(draws))
        means, slopes = field.means[rivals], _PROBIT / np.sqrt(field.variances[rivals])
        self._last = len(means) + 1
        knots = np.unique(draws) if len(means) < _SMOOTH_FROM else np.linspace(draws.min(), draws.max(), _KNOTS)
        ahead, variances = np.empty((2, len(knots)))
        for index, strength in enumerate(knots):
            chances = chance(slopes * (means - strength))
            ahead[index], variances[index] = chances.sum(), chances @ (1 - chances) + 1e-12
        self._ahead, self._deviations = np.interp(draws, knots, ahead), np.sqrt(np.interp(draws, knots, variances))

    def quantile(self, share: float) -> int:
        return 1 + bisect_left(range(1, self._last), share, key=self._at_or_above)

    def _at_or_above(self, place: int) -> float:
        return float(chance(_PROBIT * (place - 0.5 - self._ahead) / self._deviations).mean())


def _interval(readings: Sequence[_Places], position: int, strangers: int) -> list[int]:
    """Stretched to hold `position`, since the median may depart from the strengths."""
    best, worst = min(each.quantile(_TAIL) for each in readings), max(each.quantile(1 - _TAIL) for each in readings)
    return [min(best, position), max(worst + strangers, position)]


def _old_draws(before: Beliefs, item: int, new_strength: float, length: float, lost: float) -> tuple[Floats, Floats]:
    """Two readings of an old strength, which err in opposite ways. `length` is the stretch over the history.

    Luck in a short history may have helped to raise the alarm. Or the history holds results from after the change.
    """
    draws, shift = before.draws(item), new_strength - before.means[item]
    luck = _HISTORY_LUCK * np.sign(shift) * np.sqrt(before.variances[item] * length / (1 + length))
    lateness = -_LATENESS * np.log((np.arange(len(draws)) + 0.5) / len(draws))
    leaked = np.minimum(length * (lost + (1 + lost) * shuffled(lateness)), _MOST_LEAKED)
    return draws + luck, draws - leaked / (1 - leaked) * shift


def _discounted(record: Record, model: SteadyFit, dependence: float) -> Record:
    meetings = np.bincount(record.rivals, record.worth).astype(np.float64)[record.rivals]
    return record._replace(worth=record.worth * _kept(meetings, model, dependence))


def _kept(independent: Floats, model: SteadyFit, dependence: float) -> Floats:
    """Where pairs have effects of their own, a run against one rival says only so much about a strength."""
    return np.asarray(1 / (dependence + independent / model.prior_count))


def _independent(pairs: Pairs) -> Floats:
    return np.asarray(pairs.counts**2 / pairs.sums[:, OVERLAP])


def _stretch_of(pairs: Pairs, model: SteadyFit, dependence: float) -> Stretch:
    independent = _independent(pairs)
    worth = independent / pairs.counts * _kept(independent, model, dependence)
    first, second = pairs.ends.T.astype(np.int64)
    wins = np.r_[worth * pairs.sums[:, FIRST_WINS], worth * pairs.sums[:, SECOND_WINS]]
    return Stretch(np.r_[first, second], np.r_[second, first], wins, np.tile(worth * pairs.counts, 2))
