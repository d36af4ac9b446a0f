"""A live tier list from a stream of preferences.

The names in `__all__` are the public library. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamer.engine.drift.betting import BettingDetector
    from streamer.maths.buckets import BucketOrder
    from streamer.maths.bumerank import bumerank
    from streamer.maths.kemeny import Median, kemeny_median

__all__ = ["BettingDetector", "BucketOrder", "Median", "bumerank", "kemeny_median"]

# Loaded on first use, so that `streamer --help` does not wait for numpy and scipy.
_HOMES = {
    "BettingDetector": "engine.drift.betting",
    "BucketOrder": "maths.buckets",
    "bumerank": "maths.bumerank",
    "Median": "maths.kemeny",
    "kemeny_median": "maths.kemeny",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamer' has no attribute {name!r}")
    return getattr(import_module(f"streamer.{_HOMES[name]}"), name)
