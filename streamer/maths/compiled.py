"""Compiling the few loops that must visit events, or pairs of items, one at a time.

A call from Python takes microseconds to recognise a named tuple, so frequent ones pass arrays or plain tuples.
Strictly sequential arithmetic is what makes results independent of where batches are cut.
numba's cache watches only a function's own file, so a compiled function must not use another file's
functions, nor constants that could change. It unpickles an old index before it sees that the file has changed,
so when you rename a NamedTuple that a compiled function takes, rename the function too.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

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
    return compiled(function, **_supported(forceinline=True, _nrt=False))


def _supported(**options: bool) -> dict[str, bool]:
    """Those that this numba knows. It does not promise to keep them or their list, and only speed depends on them."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}
