"""`lanes.py` as LLVM's vectors. Importing this raises if numba lacks one of the private parts that it needs."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.extending import lower_builtin, models, register_model, type_callable

# They are used only while compiling, when it is too late to do without them.
_NEEDED = (BaseContext.make_array, BaseContext.cast, BaseContext.get_dummy_value, ir.VectorType)


class _LanesType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Lanes({width})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.width))  # type: ignore[no-untyped-call]


def _vector(builder: Any, values: Sequence[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(ir.DoubleType(), len(values)), ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _values(builder: Any, vector: Any) -> list[Any]:
    return [builder.extract_element(vector, ir.IntType(32)(lane)) for lane in range(vector.type.count)]


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, start, vector = arguments
    data = context.make_array(signature.args[0])(context, builder, array).data
    first = builder.gep(data, [context.cast(builder, start, signature.args[1], types.intp)])
    return builder.bitcast(first, vector.type.as_pointer())


def _define(function: Any, result: Callable[..., Any], emit: Callable[..., Any], *arguments: Any) -> None:
    type_callable(function)(lambda _: result)
    lower_builtin(function, *arguments)(emit)  # type: ignore[no-untyped-call]


def _define_lane_by_lane(function: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    def broadcasting(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = signature.return_type
        operands = (
            value if own == kind else _vector(builder, [context.cast(builder, value, own, types.float64)] * kind.width)
            for value, own in zip(arguments, signature.args, strict=True)
        )
        return emit(builder, *operands)

    def result(left: Any, right: Any) -> Any:
        kinds = {each for each in (left, right) if not isinstance(each, types.Number)}
        return kind if len(kinds) == 1 and isinstance(kind := kinds.pop(), _LanesType) else None

    _define(function, result, broadcasting, _LanesType, _LanesType)
    lower_builtin(function, _LanesType, types.Number)(broadcasting)  # type: ignore[no-untyped-call]
    lower_builtin(function, types.Number, _LanesType)(broadcasting)  # type: ignore[no-untyped-call]


def _comparison(relation: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, left, right: builder.select(
        builder.fcmp_ordered(relation, left, right), left.type(1.0), left.type(0.0)
    )


def _choice(relation: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, left, right: builder.select(builder.fcmp_ordered(relation, right, left), right, left)


def _emit_lanes(_: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _vector(builder, [builder.extract_value(arguments[0], lane) for lane in range(signature.return_type.width)])


def _emit_tiled(_: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    values = _values(builder, arguments[0])
    return _vector(builder, [values[lane % len(values)] for lane in range(signature.return_type.width)])


def _emit_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments), align=8)


def _emit_store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
    return context.get_dummy_value()


def _emit_total(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
    def pairwise(terms: list[Any]) -> Any:
        half = len(terms) // 2
        return builder.fadd(pairwise(terms[:half]), pairwise(terms[half:])) if half else terms[0]

    return pairwise(_values(builder, arguments[0]))


def _is_contiguous(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


def define(*, lanes: Any, tiled: Any, load: Any, store: Any, least: Any, most: Any, total: Any) -> None:
    """Tells numba how to compile these functions of `lanes.py`, and the operators."""
    places = types.Array, types.Integer, _LanesType
    _define(
        lanes,
        lambda values: _LanesType(len(values)) if values.dtype == types.float64 else None,
        _emit_lanes,
        types.UniTuple,
    )
    _define(tiled, lambda values, like: like, _emit_tiled, _LanesType, _LanesType)
    _define(load, lambda array, start, like: like if _is_contiguous(array) else None, _emit_load, *places)
    _define(store, lambda array, start, values: types.none if _is_contiguous(array) else None, _emit_store, *places)
    _define(total, lambda values: types.float64, _emit_total, _LanesType)
    for function, emit in {
        operator.add: ir.IRBuilder.fadd,
        operator.sub: ir.IRBuilder.fsub,
        operator.mul: ir.IRBuilder.fmul,
        operator.truediv: ir.IRBuilder.fdiv,
        operator.lt: _comparison("<"),
        operator.le: _comparison("<="),
        operator.gt: _comparison(">"),
        least: _choice("<"),
        most: _choice(">"),
    }.items():
        _define_lane_by_lane(function, emit)
    for function, relation in ((least, "<"), (most, ">")):
        _define(
            function,
            lambda values, others: values if values == others == types.float64 else None,
            lambda _, builder, __, arguments, relation=relation: _choice(relation)(builder, *arguments),
            types.float64,
            types.float64,
        )
