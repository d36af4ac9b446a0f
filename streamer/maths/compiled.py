"""Compiling the few loops that must visit events, or pairs of items, one at a time.

Strictly sequential arithmetic is what makes results independent of where batches are cut.
numba's cache watches only a function's own file, so a compiled function must not use another file's
functions, nor constants that could change.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    try:
        return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:
        # Nowhere to keep the cache, as on a read-only file system: compile at each start.
        return cast(F, numba.njit(nogil=True, error_model="numpy")(function))
