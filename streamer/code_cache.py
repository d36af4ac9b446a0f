"""Keeping compiled code between runs, loading it quickly, and telling the user when there is none.

numba's own cache imports and registers the whole compiler before it loads anything, and tries its folder once for each
function as that is defined. Both take half a second of every start, so known versions get a subclass that does neither.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from typing import Any

import numba
from numba.core import event

logger = logging.getLogger(__name__)

# A later one may leave to its compiler something that loaded code needs, so it gets numba's own cache.
LAST_KNOWN_NUMBA = (0, 68)
_CACHED: set[Callable[..., Any]] = set()


def cached(function: Callable[..., Any], **options: Any) -> Any:
    """`numba.njit(cache=True)`, which also works where nothing can be written."""
    _CACHED.add(function)
    if _QuickCache and hasattr(dispatcher := numba.njit(**options)(function), "_cache"):
        dispatcher._cache = _QuickCache(function)
        return dispatcher
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def _quick_cache() -> Any:
    from numba.core.caching import FunctionCache, NullCache
    from numba.core.runtime.nrt import rtsys

    class QuickCache:
        def __init__(self, function: Callable[..., Any]) -> None:
            self._function = function

        def __getattr__(self, name: str) -> Any:
            return getattr(self._own, name)

        def load_overload(self, signature: Any, context: Any) -> Any:
            rtsys.initialize(context)
            return self._own.load_overload(signature, _Unrefreshed(context))

        @cached_property
        def _own(self) -> Any:
            with suppress(RuntimeError):
                return FunctionCache(self._function)  # type: ignore[no-untyped-call]
            return NullCache()

    return QuickCache


class _Unrefreshed:
    """A target context that leaves loading the compiler to whoever compiles."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def refresh(self) -> None:
        pass


class _Notice(event.Listener):
    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        if dispatcher.py_func in _CACHED:
            _tell(is_kept=dispatcher.stats.cache_path is not None)

    def on_end(self, ended: Any) -> None:
        pass


@cache
def _tell(*, is_kept: bool) -> None:
    if is_kept:
        logger.info("compiling for this machine, which can take a minute; later runs reuse the compiled code")
    else:
        logger.warning(
            "compiling for this machine, which can take a minute. No folder can be written, so every run will: "
            "set NUMBA_CACHE_DIR to one that can, to keep the compiled code"
        )


_QuickCache = None
if numba.version_info.short <= LAST_KNOWN_NUMBA:
    with suppress(ImportError):
        _QuickCache = _quick_cache()
event.register("numba:compile", _Notice())  # type: ignore[no-untyped-call]
