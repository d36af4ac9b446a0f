"""Compiling the few loops that must visit events, or pairs of items, one at a time.

A call from Python takes microseconds to recognise a named tuple, so frequent ones pass arrays or plain tuples.
Strictly sequential arithmetic is what makes results independent of where batches are cut.
numba's cache watches only a function's own file, so it may not use another file's functions, or constants that could
change.
Loading one that uses `max()`, `cumsum()` or the like on an array imports scipy, which adds a fifth to every start.
On small inputs these functions run as Python, and must give the same bits: add floats in a loop, never with `sum`.
`streamer compile` must reach each of them, with each type of argument that it gets; see `cli/examples.py`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from streamer.code_cache import cached

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy", **_supported(no_cfunc_wrapper=True)}
    return cast(F, cached(function, **options))


def inlined(function: F) -> F:
    """For a step of an inner loop that makes no array. Counting references to its arguments would double its cost.

    So only another such step may take an array from it: any other caller would free what it never owned.
    """
    return compiled(function, **_supported(forceinline=True, _nrt=False))


def _supported(**options: bool) -> dict[str, bool]:
    """Those that this numba knows. It does not promise to keep them or their list, and only speed depends on them."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}
