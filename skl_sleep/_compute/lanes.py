"""A vector of 16 floats for kernels, which the compiler keeps in the processor's registers.

Dynamic programming carries running minima from step to step. Written as loops over arrays, those
go through memory at every step. As ``Lanes`` they do not, and LLVM splits each operation into
whatever instructions the processor has.

Lanes support ``+``, ``-``, ``*``, ``abs`` and the functions below. Those are defined here in
numpy, which is how they run when compilation is switched off. NaN is not allowed.

They are added through numba's documented low-level extension API, as in its "interval" example.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from .._utils.types import Floats

N_LANES = 16  # enough to hide latency with AVX-512, and few enough for the registers of AVX2


def aligned_zeros(size: int) -> Floats:
    """Allocate a flat array that starts on a cache line, so that no load straddles two."""
    memory = np.zeros(size + 7)
    start = -(memory.ctypes.data // 8) % 8
    return memory[start : start + size]


def load(array: Floats, start: int) -> Floats:
    """Read lanes from a flat array. Bounds are not checked."""
    return array[start : start + N_LANES].copy()


def store(array: Floats, start: int, lanes: Floats) -> None:
    """Write lanes to a flat array. Bounds are not checked."""
    array[start : start + N_LANES] = lanes


def repeat(value: float) -> Floats:
    """Put one value in every lane."""
    return np.full(N_LANES, value)


def lesser(first: Floats, second: Floats) -> Floats:
    """Take the smaller value in each lane."""
    return np.minimum(first, second)


def first_lane(lanes: Floats) -> float:
    """Take the value in the first lane."""
    return float(lanes[0])


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_LANES, _ARRAY = _LanesType(), types.float64[::1]
_VECTOR = ir.VectorType(ir.DoubleType(), N_LANES)
_FIRST = ir.IntType(32)(0)
_FLAGS = ("nnan", "nsz", "contract")


def _compile_as(function: Any, result: Any, *arguments: Any) -> Callable[[Any], Any]:
    """Have numba compile a call to `function` by the decorated ``emit(builder, *values)``.

    An array reaches `emit` as the pointer to its data.
    """

    def result_for(*given: Any) -> Any:
        return result if tuple(map(types.unliteral, given)) == arguments else None

    # numba reads the number of arguments from this function's signature.
    typer = {
        1: lambda a: result_for(a),
        2: lambda a, b: result_for(a, b),
        3: lambda a, b, c: result_for(a, b, c),
    }[len(arguments)]

    def register(emit: Any) -> Any:
        def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
            if arguments[0] == _ARRAY:
                array = cgutils.create_struct_proxy(_ARRAY)(context, builder, value=values[0])
                values = [array.data, *values[1:]]
            return emit(builder, *values)

        type_callable(function)(lambda context: typer)
        lower_builtin(function, *arguments)(lower)
        return emit

    return register


def _address(builder: Any, array: Any, start: Any) -> Any:
    return builder.bitcast(builder.gep(array, [start]), _VECTOR.as_pointer())


@_compile_as(load, _LANES, _ARRAY, types.intp)
def _emit_load(builder: Any, array: Any, start: Any) -> Any:
    return builder.load(_address(builder, array, start), align=8, typ=_VECTOR)


@_compile_as(store, types.none, _ARRAY, types.intp, _LANES)
def _emit_store(builder: Any, array: Any, start: Any, lanes: Any) -> None:
    builder.store(lanes, _address(builder, array, start), align=8)


@_compile_as(repeat, _LANES, types.float64)
def _emit_repeat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), value, _FIRST)
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), N_LANES)(None))


@_compile_as(first_lane, types.float64, _LANES)
def _emit_first_lane(builder: Any, lanes: Any) -> Any:
    return builder.extract_element(lanes, _FIRST)


@_compile_as(operator.add, _LANES, _LANES, _LANES)
def _emit_add(builder: Any, first: Any, second: Any) -> Any:
    return builder.fadd(first, second, flags=_FLAGS)


@_compile_as(operator.sub, _LANES, _LANES, _LANES)
def _emit_subtract(builder: Any, first: Any, second: Any) -> Any:
    return builder.fsub(first, second, flags=_FLAGS)


@_compile_as(operator.mul, _LANES, _LANES, _LANES)
def _emit_multiply(builder: Any, first: Any, second: Any) -> Any:
    return builder.fmul(first, second, flags=_FLAGS)


@_compile_as(lesser, _LANES, _LANES, _LANES)
def _emit_lesser(builder: Any, first: Any, second: Any) -> Any:
    return _call_llvm(builder, "minnum", first, second)


@_compile_as(abs, _LANES, _LANES)
def _emit_abs(builder: Any, lanes: Any) -> Any:
    return _call_llvm(builder, "fabs", lanes)


def _call_llvm(builder: Any, operation: str, *lanes: Any) -> Any:
    name = f"llvm.{operation}.v{N_LANES}f64"
    if name not in builder.module.globals:
        ir.Function(builder.module, ir.FunctionType(_VECTOR, [_VECTOR] * len(lanes)), name)
    return builder.call(builder.module.get_global(name), lanes, fastmath=_FLAGS)
