"""One board's chances, from its last fit and one cheap step for each comparison since.

A fit takes as long as hundreds of steps. So it serves until the board has grown by a share, which costs almost
nothing in log loss; `docs/library.md` has the measurements.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamer.engine.events import Event
from streamer.engine.events.comparisons import comparisons_of_one
from streamer.engine.update.estimate import Estimate, steady_fit_of
from streamer.maths.arrays import Floats, Ints
from streamer.maths.model import LEAST_CHANCE
from streamer.maths.pairs import FIRST_WINS, SECOND_WINS

# Below so many comparisons every prediction gets a fit of its own. Beyond, a fit lasts for this share of the rest.
_ALWAYS_FITTED, _SHARE_STEPPED = 64, 1 / 8
_LONGEST_STEPPED = 40
_KEY_BASE = 2**32


@dataclass
class Predictor:
    """For the learned estimate. It holds only plain values and arrays, so that it can be pickled as a dictionary."""

    indices: dict[str, int]
    strengths: list[float]
    information: list[float]
    inflation: list[float]
    """For each item, its variance times its information. Rankings make it more than 1."""
    groups: list[int]
    """For each item, another that it is linked to. One in each group points to itself."""
    advantage: float
    unit: float
    first_information: float
    autocorrelation: float
    """A newcomer starts at this share of its first rival's strength."""
    prior_count: float
    keys: Ints
    """Of the pairs with a record of their own, sorted. Empty where the strengths decide alone."""
    records: Floats
    """For each key, the wins of its lower index, and the comparisons."""
    period: int
    """That of the window at the fit. In the next, older events have left."""
    allowance: float
    """How many more comparisons it may take."""
    stepped: dict[tuple[int, int], tuple[float, float]] = field(default_factory=dict)
    """The records that have changed, with the wins of the first index."""
    voters: set[int] = field(default_factory=set)

    @staticmethod
    def of(found: Estimate, period: int) -> "Predictor":
        model = steady_fit_of(found)
        fit = model.fit
        rows = slice(None if model.prior_count < math.inf else 0)
        ends, counts = model.pairs.ends[rows].astype(np.int64), model.effective_counts[rows]
        wins = model.neutral_wins[rows]
        shares = np.where(ends[:, 0] < ends[:, 1], wins[:, FIRST_WINS], wins[:, SECOND_WINS])
        shares /= wins[:, FIRST_WINS] + wins[:, SECOND_WINS]
        keys = ends.min(axis=1) * _KEY_BASE + ends.max(axis=1)
        order = keys.argsort()
        return Predictor(
            dict(zip(found.names, range(len(found.names)), strict=True)),
            fit.strengths.tolist(),
            fit.information.tolist(),
            (found.model.logistic.variances * fit.information).tolist(),
            model.groups.tolist(),
            fit.advantage,
            model.unit,
            fit.prior.ridge,
            fit.prior.autocorrelation,
            model.prior_count,
            keys[order],
            np.column_stack([shares * counts, counts])[order],
            period,
            (float(model.effective_counts.sum()) - _ALWAYS_FITTED) * _SHARE_STEPPED,
        )

    @staticmethod
    def load(fields: Mapping[str, Any]) -> "Predictor":
        """From a pickle. In state of format 2, the autocorrelation is a flag, and there is no inflation."""
        fields = dict(fields)
        if "is_matched" in fields:
            fields["autocorrelation"] = float(fields.pop("is_matched"))
            fields["inflation"] = [1.0] * len(fields["information"])
        return Predictor(**fields)

    def chance(self, first: str, second: str, side: int) -> float:
        """As `Model.predictions`."""
        i, j, chance = self.indices.get(first), self.indices.get(second), 0.5
        if i is not None and j is not None and i != j and self._group(i) == self._group(j):
            gap = self.strengths[i] - self.strengths[j]
            if abs(gap) >= 1e-9:
                variance = self.inflation[i] / self.information[i] + self.inflation[j] / self.information[j]
                chance = _logistic(gap / math.sqrt(1 + math.pi / 8 * variance))
            if self.prior_count < math.inf:
                wins, count = self._record(i, j)
                chance = (wins + self.prior_count * chance) / (count + self.prior_count)
                chance = 0.5 if abs(chance - 0.5) < 1e-10 else chance
        if side and self.advantage:
            favoured = chance * math.exp(side * self.advantage)
            chance = favoured / (favoured + 1 - chance)
        return min(max(chance, LEAST_CHANCE), 1 - LEAST_CHANCE)

    def follows(self, event: Event) -> bool:
        """Step by `event`, unless it is time for a new fit."""
        items, weight = event.items, event.weight / self.unit
        self.allowance -= weight * len(items) * (len(items) - 1) / 2
        if self.allowance < 0 or len(items) > _LONGEST_STEPPED:
            return False
        if event.voter:
            # Only the engine knows how far a vote is damped. So each voter has one step, and the rest wait for a fit.
            if event.voter in self.voters:
                return True
            self.voters.add(event.voter)
            weight = min(weight, 1.0)
        for first, second, outcome in comparisons_of_one(event):
            self._step(first, second, outcome, weight, event.side)
        return True

    def _step(self, first: str, second: str, outcome: float, weight: float, side: int) -> None:
        """One Newton step for each item, as in Glicko."""
        i = self.indices[first] if first in self.indices else self._add(first, second)
        j = self.indices[second] if second in self.indices else self._add(second, first)
        if self.groups[i] != self.groups[j]:
            self.groups[self._group(i)] = self._group(j)
        strengths, information = self.strengths, self.information
        neutral = chance = _logistic(strengths[i] - strengths[j])
        if side and self.advantage:
            chance = _logistic(strengths[i] - strengths[j] + side * self.advantage)
        surprise = outcome - chance
        if self.prior_count < math.inf:
            wins, count = self._record(i, j)
            won, total = min(max(wins + weight * (neutral + surprise), 0.0), count + weight), count + weight
            self.stepped[i, j], self.stepped[j, i] = (won, total), (total - won, total)
            # What the pair's own effect explains says nothing about strengths.
            surprise -= (wins - count * neutral) / (count + self.prior_count)
            weight *= self.prior_count / (total + self.prior_count)
        curvature = weight * chance * (1 - chance)
        step = weight * surprise / (1 + curvature * (1 / information[i] + 1 / information[j]))
        strengths[i] += step / information[i]
        strengths[j] -= step / information[j]
        information[i] += curvature
        information[j] += curvature

    def _add(self, item: str, rival: str) -> int:
        index, known = len(self.indices), self.indices.get(rival)
        self.strengths.append(0.0 if known is None else self.autocorrelation * self.strengths[known])
        self.information.append(self.first_information)
        self.inflation.append(1.0)
        self.groups.append(index)
        self.indices[item] = index
        return index

    def _group(self, item: int) -> int:
        """Union-find, with path halving."""
        groups = self.groups
        while groups[item] != item:
            groups[item] = groups[groups[item]]
            item = groups[item]
        return item

    def _record(self, i: int, j: int) -> tuple[float, float]:
        """The wins of i, and the comparisons."""
        record = self.stepped.get((i, j))
        if record is None:
            key = min(i, j) * _KEY_BASE + max(i, j)
            at = int(self.keys.searchsorted(key))
            wins, count = self.records[at].tolist() if self.keys[at : at + 1].tolist() == [key] else (0.0, 0.0)
            record = wins if i < j else count - wins, count
        return record


def _logistic(gap: float) -> float:
    return 0.5 + math.tanh(gap / 2) / 2
