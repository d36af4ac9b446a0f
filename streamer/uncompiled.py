"""Running a numba function as Python, with the result that its machine code would give, to the last bit.

The same source means something else to Python in four ways, so it is rewritten a little before it runs:

- An element of a narrow array would overflow at its own width, where numba computes in 64 bits.
- `x ** 2` would call `pow`, where numba multiplies, and the two round differently.
- Division by zero and `math.exp(1000)` would raise, where numba gives an infinity.
- numpy's `exp`, `log` and the like are its own on some processors, where numba calls the C library's.

Its loops also look at the clock, so that a call which turns out to be long can be undone and left to the compiler.
"""

import ast
import linecache
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

_TURNS_BETWEEN_LOOKS = 200
_ROUNDED_FUNCTIONS = ("cbrt", "exp", "exp2", "expm1", "log", "log10", "log1p", "log2", "sqrt", "tanh")
_PLAIN_TYPES: dict[type, type] = {np.float64: float, np.bool_: bool}
_PLAIN_TYPES |= dict.fromkeys((np.int8, np.int16, np.int32, np.uint8, np.uint16, np.uint32), int)


class OutOfTimeError(Exception):
    pass


class _Timer(threading.local):
    deadline = math.inf


_timer = _Timer()
# Threads share this count. A lost turn only puts off a look at the clock.
_turns = 0


def run(function: Callable[..., Any], arguments: tuple[Any, ...], seconds: float) -> Any:
    """Calls `function`, for at most `seconds` of processor time. If it raises, its arguments are as they were."""
    arrays = [each for each in flattened(arguments) if isinstance(each, np.ndarray) and each.flags.writeable]
    copies = [array.copy() for array in arrays]
    _timer.deadline = time.thread_time() + seconds
    try:
        with np.errstate(all="ignore"):
            return _as_numba_returns(rewritten(function)(*map(_widened, arguments)))
    except Exception:
        for array, copy in zip(arrays, copies, strict=True):
            array[...] = copy
        raise


def flattened(values: tuple[Any, ...]) -> Iterator[Any]:
    for value in values:
        if isinstance(value, tuple):
            yield from flattened(value)
        else:
            yield value


def _as_numba_returns(value: Any) -> Any:
    if isinstance(value, tuple):
        parts = map(_as_numba_returns, value)
        return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)
    if isinstance(value, list):
        return [_as_numba_returns(part) for part in value]
    return value.item() if isinstance(value, np.generic) else value


@cache
def rewritten(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` as Python should run it, calling the same of each numba function that it uses."""
    code = function.__code__
    definition = _definition(code.co_filename, code.co_firstlineno, code.co_name)
    namespace = function.__globals__ | _REPLACEMENTS
    for name in code.co_names:
        if callee := getattr(namespace.get(name), "py_func", None):
            namespace[name] = rewritten(callee)
    exec(compile(ast.Module([definition], []), code.co_filename, "exec"), namespace)
    return namespace[code.co_name]  # type: ignore[no-any-return]


def _definition(path: str, line: int, name: str) -> ast.FunctionDef:
    """Raises if the source is missing, or no longer has this function at this line."""
    lines = linecache.getlines(path)
    stop = next(number for number in range(line - 1, len(lines)) if lines[number].startswith(f"def {name}(")) + 1
    while stop < len(lines) and lines[stop][0] in " )\n":
        stop += 1
    # The empty lines keep the numbers of a traceback right.
    [definition] = ast.parse("\n" * (line - 1) + "".join(lines[line - 1 : stop])).body
    assert isinstance(definition, ast.FunctionDef)
    definition.decorator_list = []
    definition.body = [_Rewriter().visit(statement) for statement in definition.body]
    return definition


class _Rewriter(ast.NodeTransformer):
    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        self.generic_visit(node)
        return _call("_widened", node) if isinstance(node.ctx, ast.Load) else node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.Pow):
            return _call("_power", node.left, node.right)
        if isinstance(node.op, ast.Div):
            return _call("_quotient", node.left, node.right)
        return node

    def visit_For(self, node: ast.For) -> ast.For:
        self.generic_visit(node)
        node.iter = _call("_timed_values", node.iter)
        return node

    def visit_While(self, node: ast.While) -> ast.While:
        self.generic_visit(node)
        node.test = _call("_timed", node.test)
        return node


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    function = ast.copy_location(ast.Name(name, ast.Load()), arguments[0])
    return ast.copy_location(ast.Call(function, list(arguments), []), arguments[0])


def _widened(value: Any) -> Any:
    """64-bit integers stay numpy's, so that they wrap around."""
    plain_type = _PLAIN_TYPES.get(type(value))
    return plain_type(value) if plain_type else value


def _quotient(dividend: Any, divisor: Any) -> Any:
    try:
        return dividend / divisor
    except ZeroDivisionError:
        return float(np.float64(dividend) / divisor)


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, float):
        # LLVM turns a power of two into `exp2`.
        return _MATH.exp2(exponent) if base == 2 else float(np.float64(base) ** exponent)
    result, remaining = 1 if isinstance(base, int | np.integer) else 1.0, abs(exponent)
    while remaining:
        if remaining & 1:
            result = result * base
        base = base * base
        remaining >>= 1
    return result if exponent >= 0 else _quotient(1.0, result)


def _timed(value: Any) -> Any:
    global _turns
    _turns += 1
    if _turns >= _TURNS_BETWEEN_LOOKS:
        _turns = 0
        if time.thread_time() > _timer.deadline:
            raise OutOfTimeError
    return value


def _timed_values(values: Iterable[Any]) -> Iterator[Any]:
    return map(_timed, map(_widened, values) if isinstance(values, np.ndarray) else values)


def _enumerate(values: Iterable[Any], start: int = 0) -> Iterator[tuple[int, Any]]:
    return enumerate(map(_widened, values), start)


def _from_c_library(name: str) -> Callable[[float], float]:
    exact, never_raising = getattr(math, name), getattr(np, name)

    def function(value: float) -> float:
        try:
            return exact(value)  # type: ignore[no-any-return]
        except (OverflowError, ValueError):
            return float(never_raising(value))

    return function


_FROM_C_LIBRARY = {name: _from_c_library(name) for name in _ROUNDED_FUNCTIONS}
_MATH = SimpleNamespace(**vars(math) | _FROM_C_LIBRARY)
_REPLACEMENTS = {
    "math": _MATH,
    "np": SimpleNamespace(**vars(np) | _FROM_C_LIBRARY),
    "enumerate": _enumerate,
    **{helper.__name__: helper for helper in (_widened, _quotient, _power, _timed, _timed_values)},
}
