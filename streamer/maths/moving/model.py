"""Current ratings, as a model of their board."""

import math
from functools import cached_property

import numpy as np

from streamer.maths.arrays import Floats, Ints
from streamer.maths.buckets import BucketOrder, Ranked, edges_of, numbers_between
from streamer.maths.logistic import Logistic
from streamer.maths.model import SIDE, Description, Model
from streamer.maths.moving.ratings import Ratings
from streamer.maths.pairs import MetPairs
from streamer.maths.rivals import Rivals
from streamer.maths.scores import Z_95, Scores

# The standard error of the scale of all strengths, as a share. It stretches the board, and hardly parts neighbours.
_SCALE_ERROR = 0.08
# Half of the error of a filter that keeps up with its drift is noise, and the other half is lag.
_NOISE_SHARE = 0.5
# Old results between two items say nothing of today, so this model has none.
_NO_PAIRS = MetPairs(np.zeros((0, 2), dtype=np.int32), np.zeros((0, 2)), None)


class MovingModel(Model):
    def __init__(self, strengths: Floats, variances: Floats, ratings: Ratings, steady: Model) -> None:
        """`steady` is of the same items. It says who has met whom, and how often."""
        self._ratings, self._steady = ratings, steady
        self.groups = steady.groups
        self.logistic = Logistic(strengths, variances, steady.groups)
        self.met = _NO_PAIRS
        self.coefficients = {SIDE: ratings.advantage} if ratings.side_trust else {}

    @staticmethod
    def of(ratings: Ratings, steady: Model) -> "MovingModel":
        """The mean strength of the items that are not idle is zero."""
        strengths, variances = ratings.strengths_at()
        active = strengths[~ratings.idle()].tolist()
        return MovingModel(strengths - math.fsum(active) / max(len(active), 1), variances, ratings, steady)

    @cached_property
    def scores(self) -> Scores:
        strengths, variances, _ = self.logistic
        return self._steady.scores._replace(
            strengths=strengths,
            variances=variances + (_SCALE_ERROR * strengths) ** 2,
            own_variances=variances,
            covariance=None,
            coefficient_variances=dict.fromkeys(self.coefficients, self._ratings.advantage_variance),
            shared_errors=[_SCALE_ERROR * strengths],
            noise_share=_NOISE_SHARE,
        )

    def among(self, items: Ints) -> "MovingModel":
        strengths, variances, _ = self.logistic.of_items(items)
        return MovingModel(strengths, variances, self._ratings, self._steady.among(items))

    def rivals(self) -> Rivals:
        return Rivals.of(len(self.groups), _NO_PAIRS.ends, np.zeros(0), np.zeros(0), 1.0)

    def distortion_interval(self, ranked: Ranked, order: Ints, buckets: BucketOrder) -> tuple[float, float]:
        """By the delta method. The chances already allow for the errors in the strengths, so it needs no shift."""
        edges = edges_of(buckets.shape)
        if len(edges) < 3:
            return 0.0, 0.0
        logistic = self.logistic.of_items(order)
        slopes, _ = logistic.sampled_slopes(numbers_between(edges))
        from_scale = _SCALE_ERROR * math.fsum((slopes * logistic.strengths).tolist())
        margin = Z_95 * math.sqrt(math.fsum((slopes**2 * logistic.variances).tolist()) + from_scale**2)
        return max(buckets.distortion - margin, 0.0), buckets.distortion + margin

    def description(self) -> Description:
        steady = self._steady.description()
        return Description("moving", steady.prior, design_effect=steady.design_effect)
