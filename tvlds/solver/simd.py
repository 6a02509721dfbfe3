"""Vectors of four float32 numbers for kernels, in loops that the compiler would leave scalar.

They are LLVM's own vector type, so they compile for every processor. Arrays must be C-contiguous,
and positions count their entries, whatever their shape.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 4
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("float32x4")


_vector = _VectorType()
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    position = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [position]), _VECTOR.as_pointer())


@intrinsic
def _load(typing: Any, array: Any, position: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return _vector(array, position), emit


@intrinsic
def _store(typing: Any, array: Any, position: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return types.none(array, position, vector), emit


@intrinsic
def _repeat(typing: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = ir.Constant(_VECTOR, None)
        for lane in range(LANES):
            result = builder.insert_element(result, values[0], ir.IntType(32)(lane))
        return result

    return _vector(types.float32), emit


@intrinsic
def _clip(typing: Any, vector: Any, bound: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, high, low = values[0], values[1], builder.fneg(values[1])
        value = builder.select(builder.fcmp_ordered("<", value, high), value, high)
        return builder.select(builder.fcmp_ordered(">", value, low), value, low)

    return _vector(vector, bound), emit


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def result_type(context: Any) -> Any:
        return lambda first, second: _vector if first == second == _vector else None

    @lower_builtin(operation, _vector, _vector)
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=["contract"])


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")

# numba supplies each function's first argument, which a type checker cannot know.
load: Any = _load  # load(array, position)
store: Any = _store  # store(array, position, vector)
repeat: Any = _repeat  # repeat(number)
clip: Any = _clip  # clip(vector, bound), to ±bound
