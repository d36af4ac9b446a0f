"""Compiling the few loops that must visit events, or pairs of items, one at a time.

Strictly sequential arithmetic is what makes results independent of where batches are cut.
numba's cache watches only a function's own file, so a compiled function must not use another file's
functions, nor constants that could change.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.options import DefaultOptions

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # Nowhere to keep the cache, as on a read-only file system: compile at each start.
        return cast(F, numba.njit(**options)(function))


def inlined(function: F) -> F:
    """For a step of an inner loop that makes no array. Counting references to its arguments would double its cost."""
    # numba uses this option itself but does not promise to keep it, and only speed depends on it.
    uncounted = {"_nrt": False} if hasattr(DefaultOptions, "_nrt") else {}
    return compiled(function, forceinline=True, **uncounted)
