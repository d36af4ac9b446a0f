"""Compiling the few loops that must visit events, or pairs of items, one at a time.

A call from Python takes microseconds to recognise a named tuple, so frequent ones pass arrays or plain tuples.
Strictly sequential arithmetic is what makes results independent of where batches are cut.
numba's cache watches only a function's own file, so it may not use another file's functions, or constants that could
change.
On small inputs these functions run as Python, and must give the same bits: add floats in a loop, never with `sum`.
`streamer compile` must reach each of them, with each type of argument that it gets; see `cli/examples.py`.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import lower_builtin, type_callable

from streamer.code_cache import cached
from streamer.maths import lanes

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy", **_supported(no_cfunc_wrapper=True)}
    return cast(F, cached(function, **options))


def inlined(function: F) -> F:
    """For a step of an inner loop that makes no array. Counting references to its arguments would double its cost.

    So only another such step may take an array from it: any other caller would free what it never owned.
    Lanes that are not vectors are arrays, so then references are counted after all.
    """
    return compiled(function, **_supported(forceinline=True, _nrt=not lanes.ARE_VECTORS))


def _emit_prefetch(context: Any, builder: Any, array_type: Any, array: Any, place: Any) -> None:
    start = context.make_array(array_type)(context, builder, array).data
    address = builder.bitcast(builder.gep(start, [place]), context.get_value_type(numba.types.voidptr))
    # For reading, into every level of the cache, as data.
    options = [context.get_constant(numba.int32, option) for option in (0, 3, 1)]
    kind = ir.FunctionType(ir.VoidType(), [each.type for each in (address, *options)])
    builder.call(builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind), [address, *options])


def prefetch(array: Any, place: int) -> None:
    """In compiled code, have the processor fetch `array.flat[place]` early. Any file may: it never changes a result."""


def _lower_prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    # numba does not promise to keep its code generator's methods, and only speed depends on them here.
    with suppress(AttributeError, TypeError):
        place = context.cast(builder, arguments[1], signature.args[1], numba.int64)
        _emit_prefetch(context, builder, signature.args[0], arguments[0], place)


type_callable(prefetch)(lambda _: lambda array, place: numba.void)
lower_builtin(prefetch, numba.types.Array, numba.types.Integer)(_lower_prefetch)  # type: ignore[no-untyped-call]


def _supported(**options: bool) -> dict[str, bool]:
    """Those that this numba knows. It does not promise to keep them or their list, and only speed depends on them."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}
