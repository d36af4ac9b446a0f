"""A live tier list from a stream of preferences.

The names in `__all__` are the public library. Every submodule is internal.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamer.api.detector import BettingDetector
    from streamer.api.rank import rank
    from streamer.api.ranker import BucketRanker
    from streamer.api.standings import Standings
    from streamer.maths.buckets import BucketOrder
    from streamer.maths.bumerank import bumerank
    from streamer.maths.diagnostics.generalisation import (
        Selection,
        excess_distortion_bound,
        log10_fast_rate_bound,
        rademacher_average,
        rademacher_bound,
        select_shape,
    )
    from streamer.maths.diagnostics.obo import best_obo, obo_cost
    from streamer.maths.diagnostics.rankings import (
        Questionnaire,
        marginal,
        pairwise_probabilities,
        project,
        spearman_distortion,
    )
    from streamer.maths.diagnostics.shapes import best_of_shape, best_of_size, distortion
    from streamer.maths.diagnostics.transitivity import Dispersion, Transitivity, dispersion, transitivity
    from streamer.maths.frontier import FrontierPoint, frontier, optimal_buckets
    from streamer.maths.kemeny import Median, kemeny_median
    from streamer.samples.paths import sample

__all__ = [
    "BettingDetector",
    "BucketOrder",
    "BucketRanker",
    "Dispersion",
    "FrontierPoint",
    "Median",
    "Questionnaire",
    "Selection",
    "Standings",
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
    "rank",
    "sample",
    "select_shape",
    "spearman_distortion",
    "transitivity",
]

# Loaded on first use, so that `streamer --help` does not wait for numpy and scipy.
_HOMES = {
    "BettingDetector": "api.detector",
    "BucketOrder": "maths.buckets",
    "bumerank": "maths.bumerank",
    "FrontierPoint": "maths.frontier",
    "frontier": "maths.frontier",
    "optimal_buckets": "maths.frontier",
    "Selection": "maths.diagnostics.generalisation",
    "excess_distortion_bound": "maths.diagnostics.generalisation",
    "log10_fast_rate_bound": "maths.diagnostics.generalisation",
    "rademacher_average": "maths.diagnostics.generalisation",
    "rademacher_bound": "maths.diagnostics.generalisation",
    "select_shape": "maths.diagnostics.generalisation",
    "Median": "maths.kemeny",
    "kemeny_median": "maths.kemeny",
    "best_obo": "maths.diagnostics.obo",
    "obo_cost": "maths.diagnostics.obo",
    "Questionnaire": "maths.diagnostics.rankings",
    "marginal": "maths.diagnostics.rankings",
    "pairwise_probabilities": "maths.diagnostics.rankings",
    "project": "maths.diagnostics.rankings",
    "best_of_shape": "maths.diagnostics.shapes",
    "best_of_size": "maths.diagnostics.shapes",
    "distortion": "maths.diagnostics.shapes",
    "spearman_distortion": "maths.diagnostics.rankings",
    "Dispersion": "maths.diagnostics.transitivity",
    "Transitivity": "maths.diagnostics.transitivity",
    "dispersion": "maths.diagnostics.transitivity",
    "transitivity": "maths.diagnostics.transitivity",
    "BucketRanker": "api.ranker",
    "rank": "api.rank",
    "Standings": "api.standings",
    "sample": "samples.paths",
}

# A pickle names its class's module. Where a released class has moved, its former module is this one.
_FORMER_HOMES = ("ranker", "engine.drift.betting", "maths.generalisation", "maths.rankings", "maths.transitivity")
sys.modules.update({f"streamer.{home}": sys.modules[__name__] for home in _FORMER_HOMES})


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamer' has no attribute {name!r}")
    return getattr(import_module(f"streamer.{_HOMES[name]}"), name)
