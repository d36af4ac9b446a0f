"""A live tier list from a stream of preferences.

The names in `__all__` are the public library. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamer.engine.drift.betting import BettingDetector
    from streamer.maths.buckets import BucketOrder
    from streamer.maths.bumerank import bumerank
    from streamer.maths.frontier import FrontierPoint, frontier, optimal_buckets
    from streamer.maths.generalisation import (
        Selection,
        excess_distortion_bound,
        log10_fast_rate_bound,
        rademacher_average,
        rademacher_bound,
        select_shape,
    )
    from streamer.maths.kemeny import Median, kemeny_median
    from streamer.maths.obo import best_obo, obo_cost
    from streamer.maths.rankings import Questionnaire, marginal, pairwise_probabilities, project
    from streamer.maths.shapes import best_of_shape, best_of_size, distortion
    from streamer.maths.spearman import spearman_distortion
    from streamer.maths.transitivity import Dispersion, Transitivity, dispersion, transitivity
    from streamer.ranker import BucketRanker

__all__ = [
    "BettingDetector",
    "BucketOrder",
    "BucketRanker",
    "Dispersion",
    "FrontierPoint",
    "Median",
    "Questionnaire",
    "Selection",
    "Transitivity",
    "best_obo",
    "best_of_shape",
    "best_of_size",
    "bumerank",
    "dispersion",
    "distortion",
    "excess_distortion_bound",
    "frontier",
    "kemeny_median",
    "log10_fast_rate_bound",
    "marginal",
    "obo_cost",
    "optimal_buckets",
    "pairwise_probabilities",
    "project",
    "rademacher_average",
    "rademacher_bound",
    "select_shape",
    "spearman_distortion",
    "transitivity",
]

# Loaded on first use, so that `streamer --help` does not wait for numpy and scipy.
_HOMES = {
    "BettingDetector": "engine.drift.betting",
    "BucketOrder": "maths.buckets",
    "bumerank": "maths.bumerank",
    "FrontierPoint": "maths.frontier",
    "frontier": "maths.frontier",
    "optimal_buckets": "maths.frontier",
    "Selection": "maths.generalisation",
    "excess_distortion_bound": "maths.generalisation",
    "log10_fast_rate_bound": "maths.generalisation",
    "rademacher_average": "maths.generalisation",
    "rademacher_bound": "maths.generalisation",
    "select_shape": "maths.generalisation",
    "Median": "maths.kemeny",
    "kemeny_median": "maths.kemeny",
    "best_obo": "maths.obo",
    "obo_cost": "maths.obo",
    "Questionnaire": "maths.rankings",
    "marginal": "maths.rankings",
    "pairwise_probabilities": "maths.rankings",
    "project": "maths.rankings",
    "best_of_shape": "maths.shapes",
    "best_of_size": "maths.shapes",
    "distortion": "maths.shapes",
    "spearman_distortion": "maths.spearman",
    "Dispersion": "maths.transitivity",
    "Transitivity": "maths.transitivity",
    "dispersion": "maths.transitivity",
    "transitivity": "maths.transitivity",
    "BucketRanker": "ranker",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamer' has no attribute {name!r}")
    return getattr(import_module(f"streamer.{_HOMES[name]}"), name)
