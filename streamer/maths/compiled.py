"""Compiling the few loops that must visit events, or pairs of items, one at a time.

A call from Python takes microseconds to recognise a named tuple, so frequent ones pass arrays or plain tuples.
Strictly sequential arithmetic is what makes results independent of where batches are cut.
numba's cache watches only a function's own file, so only a `linked` function may use another file's
functions, or constants that could change. It unpickles an old index before it sees that the file has changed,
so when you rename a NamedTuple that a compiled function takes, rename the function too.
"""

import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic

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


@cache
def linked(function: F) -> F:
    """Compiled with all that it calls, and cached under a digest of every module of ours that it can reach."""
    modules = [inspect.getmodule(function)]
    for module in modules:
        for value in list(vars(module).values()):
            is_ours = str(getattr(value, "__module__", "")).startswith("streamer.")
            if is_ours and (home := inspect.getmodule(value)) not in modules:
                modules.append(home)
    with suppress(OSError):
        sources = "".join(sorted(inspect.getsource(module) for module in modules if module))
        function.__qualname__ += "_" + hashlib.blake2b(sources.encode(), digest_size=6).hexdigest()
    return compiled(function)


def _emit_prefetch(context: Any, builder: Any, array_type: Any, array: Any, place: Any) -> None:
    start = context.make_array(array_type)(context, builder, array).data
    address = builder.bitcast(builder.gep(start, [place]), context.get_value_type(numba.types.voidptr))
    # For reading, into every level of the cache, as data.
    options = [context.get_constant(numba.int32, option) for option in (0, 3, 1)]
    kind = ir.FunctionType(ir.VoidType(), [each.type for each in (address, *options)])
    builder.call(builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind), [address, *options])


def _prefetch(_: Any, array: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # numba does not promise to keep its code generator's methods, and only speed depends on them here.
        with suppress(AttributeError, TypeError):
            _emit_prefetch(context, builder, signature.args[0], *arguments)
        return context.get_dummy_value()

    return numba.void(array, numba.int64), generate


_INTERPRETED = getattr(numba.config, "DISABLE_JIT", False)
prefetch = cast(Callable[[Any, int], None], (lambda *_: None) if _INTERPRETED else intrinsic(_prefetch))
"""In compiled code, have the processor fetch `array.flat[place]` early. Any file may: it never changes a result."""


def _supported(**options: bool) -> dict[str, bool]:
    """Those that this numba knows. It does not promise to keep them or their list, and only speed depends on them."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}
