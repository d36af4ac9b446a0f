"""A steady fit, as a model of its board."""

import math
from functools import cached_property

import numpy as np

from streamer.maths.arrays import Floats, Ints
from streamer.maths.buckets import BucketOrder, Ranked
from streamer.maths.compiled import compiled
from streamer.maths.model import SIDE, Description, Model
from streamer.maths.pairs import FIRST_WINS, SECOND_WINS, TIES, MetPairs
from streamer.maths.rivals import Rivals
from streamer.maths.scores import Scores
from streamer.maths.steady.chances import PairChances, pair_chances
from streamer.maths.steady.covariance import compute_scores
from streamer.maths.steady.distortion_interval import distortion_interval
from streamer.maths.steady.fit import SteadyFit, overlooked_advantage


class SteadyModel(Model):
    def __init__(self, steady: SteadyFit, chances: PairChances, whole: "tuple[Model, Ints] | None" = None) -> None:
        """`whole` is the model that this one is part of, and the items that it keeps."""
        self.steady = steady
        self.pair_chances = chances
        self._whole = whole
        self.groups = steady.groups
        self.logistic = chances.logistic
        self.met = MetPairs(steady.pairs.ends, steady.neutral_wins[:, :2], chances.own)
        self.coefficients = {SIDE: steady.fit.advantage} if steady.sided else {}

    @staticmethod
    def of(steady: SteadyFit, min_pair_count: float | None = None) -> "SteadyModel":
        return SteadyModel(steady, pair_chances(steady, min_pair_count))

    @cached_property
    def scores(self) -> Scores:
        if self._whole is None:
            return compute_scores(self.steady)
        model, items = self._whole
        return model.scores.among(items)

    @property
    def ordering_strengths(self) -> Floats:
        # Plain shares have no strengths of their own.
        return self.steady.fit.strengths if self.pair_chances.method == "shares" else self.logistic.strengths

    def among(self, items: Ints) -> "SteadyModel":
        steady, rows = self.steady.among(items)
        return SteadyModel(steady, self.pair_chances.among(items, rows), (self, items))

    def rivals(self) -> Rivals:
        steady, pairs = self.steady, self.steady.pairs
        leads, variances = _leads(pairs.sums, steady.neutral_wins, steady.variance_inflation, steady.unit, steady.sided)
        return Rivals.of(pairs.size, pairs.ends, leads, variances, steady.overlap)

    def distortion_interval(self, ranked: Ranked, order: Ints, buckets: BucketOrder) -> tuple[float, float]:
        return distortion_interval(self.steady, self.pair_chances, self.scores, ranked, order, buckets)

    def description(self) -> Description:
        steady = self.steady
        return Description(
            method=self.pair_chances.method,
            prior=steady.fit.prior.ridge,
            model_weight=None if steady.prior_count == math.inf else steady.prior_count,
            topped_up_share=self.pair_chances.topped_up_share,
            design_effect=steady.design_effect,
            overlooked_advantage=overlooked_advantage(steady),
        )

    @cached_property
    def _predicted_pair_chances(self) -> Floats | None:
        """After n wins in n, the loser keeps a chance of 1 / (n + 2), by Laplace's rule of succession."""
        chances = self.pair_chances
        if chances.own is None or chances.method == "shrunk":
            return chances.own
        least = 1 / (np.maximum(self.steady.effective_counts, chances.top_up_to)[:, None] + 2)
        return chances.own.clip(least, 1 - least)


@compiled
def _leads(sums: Floats, wins: Floats, variance_inflation: Floats, unit: float, sided: bool) -> tuple[Floats, Floats]:
    """Each pair's net `wins`, and their variance if the two items were equal."""
    leads, variances = np.empty(len(sums)), np.empty(len(sums))
    for pair in range(len(sums)):
        weight = sums[pair, FIRST_WINS] + sums[pair, SECOND_WINS]
        leads[pair] = (wins[pair, FIRST_WINS] - wins[pair, SECOND_WINS]) / unit
        # A tie adds nothing to the lead, unless it was corrected for one side's advantage.
        decisive = weight if sided else max(weight - sums[pair, TIES], 0.0)
        variances[pair] = decisive / unit * variance_inflation[pair]
    return leads, variances
