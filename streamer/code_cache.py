"""When to compile, keeping compiled code between runs, and loading it quickly.

A function uses cached machine code if there is any. Otherwise it runs as Python, until the process has spent so long
on that, in all, that its input is evidently large. Then all that it has run is compiled, and all that it goes on to.

numba's own cache imports and registers the whole compiler before it loads anything, and tries its folder once for each
function as that is defined. Both take half a second of every start, so known versions get a subclass that does neither.
"""

import logging
import pickle
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.core import event
from numba.extending import is_jitted

from streamer import uncompiled

logger = logging.getLogger(__name__)

# A later one may leave to its compiler something that loaded code needs, so it gets numba's own cache.
LAST_KNOWN_NUMBA = (0, 68)
# Python gets about a fifth of the time that compiling would take: this much for the compiler, and for each function.
_SECONDS_ALLOWED, _SECONDS_ALLOWED_A_FUNCTION = 1.0, 0.06
# Python needs a copy of the arguments, to undo a call that takes too long.
_MOST_BYTES_UNCOMPILED = 256 << 20
_SECONDS_WORTH_A_HINT = 2.5

dispatchers: list[Any] = []
"""Every compiled function of the modules imported so far."""


def cached(function: Callable[..., Any], **options: Any) -> Any:
    """`numba.njit(cache=True)`, which compiles only when that pays, and also works where nothing can be written."""
    dispatcher: Any = numba.njit(**options)(function)
    if _QuickCache and hasattr(dispatcher, "_cache"):
        dispatcher._cache = _QuickCache(function)
    else:
        with suppress(RuntimeError):
            dispatcher = numba.njit(cache=True, **options)(function)
    # numba asks this private method what to call when it has no code for the arguments' types, so calls of compiled
    # code cost nothing more. Without it, everything is compiled at its first call.
    if hasattr(dispatcher, "_compile_for_args"):
        dispatcher._compile_for_args = partial(_policy.choose, dispatcher, dispatcher._compile_for_args)
    dispatchers.append(dispatcher)
    return dispatcher


def always_compile() -> None:
    """From now on, this process runs nothing as Python."""
    _policy.start_compiling()


def folder() -> Path | None:
    """Where the code of the first compiled function is kept, if anywhere."""
    path = dispatchers[0].stats.cache_path if is_jitted(dispatchers[0]) else None
    return Path(path) if path else None


def target() -> str:
    """Compiled code serves only where this is the same."""
    name = getattr(numba.config, "CPU_NAME", None)
    features = getattr(numba.config, "CPU_FEATURES", None)
    if features is None:
        with suppress(RuntimeError):
            features = llvmlite.binding.get_host_cpu_features().flatten()
    return f"{numba.__version__} {name or llvmlite.binding.get_host_cpu_name()} {features}"


def hint_at_compiling() -> None:
    """For the end of a command. Someone whose inputs all stay under the allowance would never get compiled code."""
    if _policy.seconds_spent > _SECONDS_WORTH_A_HINT and not _policy.is_compiling:
        logger.info("`streamer compile` takes a minute or two, once, and saves seconds of each run like this one")


class _NotCachedError(Exception):
    """Stops numba at the point where it would compile. Its argument is the signature."""


class _Policy(event.Listener):
    """Chooses between Python and the compiler. Threads need no lock: either choice gives the same result."""

    def __init__(self) -> None:
        self.is_compiling = False
        self.seconds_spent = 0.0
        self._uncached: dict[tuple[Any, ...], Any] = {}
        """The signatures that have run as Python, by their dispatcher and their arguments' kinds."""
        self._thread = threading.local()

    def choose(self, dispatcher: Any, load_or_compile: Callable[..., Any], *arguments: Any) -> Any:
        if self.is_compiling:
            return load_or_compile(*arguments)
        values = list(uncompiled.flattened(arguments))
        key = (dispatcher, *map(_kind, values))
        if key not in self._uncached:
            self._thread.only_loads = True
            try:
                return load_or_compile(*arguments)
            except _NotCachedError as missing:
                self._uncached[key] = missing.args[0]
            finally:
                self._thread.only_loads = False
        if sum(value.nbytes for value in values if isinstance(value, np.ndarray)) > _MOST_BYTES_UNCOMPILED:
            self.start_compiling()
            return load_or_compile(*arguments)
        return partial(self._run, dispatcher.py_func, load_or_compile)

    def start_compiling(self) -> None:
        self.is_compiling = True
        # Also what has had its last call, or else every later run would spend that time again.
        for (dispatcher, *_), signature in self._uncached.copy().items():
            dispatcher.compile(signature)

    def _run(self, function: Callable[..., Any], load_or_compile: Callable[..., Any], *arguments: Any) -> Any:
        started = time.thread_time()
        try:
            # First, so that the allowance counts it and all that it calls.
            uncompiled.rewritten(function)
            allowed = _SECONDS_ALLOWED + _SECONDS_ALLOWED_A_FUNCTION * uncompiled.rewritten.cache_info().currsize
            if self.seconds_spent >= allowed:
                raise uncompiled.OutOfTimeError
            result = uncompiled.run(function, arguments, allowed - self.seconds_spent)
        except uncompiled.OutOfTimeError:
            self.start_compiling()
        except Exception as error:
            # Python is stricter than machine code, which has the last word.
            logger.debug("%s cannot run as Python: %r", function.__name__, error)
        else:
            self.seconds_spent += time.thread_time() - started
            return result
        return load_or_compile(*arguments)(*arguments)

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        if dispatcher in dispatchers:
            if getattr(self._thread, "only_loads", False):
                raise _NotCachedError(started.data["args"])
            _tell(is_kept=dispatcher.stats.cache_path is not None)

    def on_end(self, ended: Any) -> None:
        pass


def _kind(value: Any) -> Any:
    """Tells apart all that `numba.typeof` does, in a tenth of the time."""
    return (value.dtype, value.ndim, value.flags.num) if isinstance(value, np.ndarray) else type(value)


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
            try:
                return self._own.load_overload(signature, _Unrefreshed(context))
            except (AttributeError, ImportError, EOFError, pickle.UnpicklingError):
                # The index is damaged, or an older version wrote it and it names a type that is gone.
                with suppress(OSError):
                    self._own.flush()
                return None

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
_policy = _Policy()
event.register("numba:compile", _policy)  # type: ignore[no-untyped-call]
