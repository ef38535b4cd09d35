"""Eight numbers at a time, for compiled loops that are too short for LLVM to vectorise well.

`load` gives a value that ``+ - * /`` work on, with other vectors or with scalars. The code is
portable: LLVM lowers it to the widest instructions that the machine has. Nothing is checked
against an array's bounds, so arrays carry `LANES` elements to spare.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)


class _VectorType(types.Type):
    pass


_VECTOR = _VectorType("mcax.vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return the vector that starts at an index tuple of a float64 array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, index, *arguments), align=8)

    return _VECTOR(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector from an index tuple on, rounding it if the array is float32."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        value = arguments[2]
        if array.dtype == types.float32:
            value = builder.fptrunc(value, ir.VectorType(ir.FloatType(), LANES))
        builder.store(value, _address(context, builder, array, index, *arguments[:2]), align=4)

    return types.void(array, index, vector), emit


@intrinsic
def if_above(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Return ``then if a > b else otherwise`` in each lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right, *choices = _vectors(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered(">", left, right), *choices)

    return _VECTOR(a, b, then, otherwise), emit


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    """Return the square root of each lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, name = ir.FunctionType(_DOUBLES, [_DOUBLES]), f"llvm.sqrt.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return _VECTOR(vector), emit


@intrinsic
def transpose_square(
    _: Any, source: Any, rows: Any, row: Any, target: Any, columns: Any, column: Any
) -> Any:
    """Set ``target[columns[column + j] + row + i] = source[rows[row + i] + column + j]``.

    That is done for all i and j below `LANES`, on flat float32 arrays and offsets into them.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kinds, values = signature.args, list(arguments)
        for at in (2, 5):
            values[at] = context.cast(builder, values[at], kinds[at], types.intp)

        def line(side: int, k: int) -> Any:
            data, offsets = (
                context.make_array(kinds[at])(context, builder, values[at]).data
                for at in (side, side + 1)
            )
            own, other = values[side + 2], values[5 - side]
            start = builder.load(builder.gep(offsets, [builder.add(own, own.type(k))]))
            address = builder.gep(data, [builder.add(start, other)])
            return builder.bitcast(address, ir.VectorType(ir.FloatType(), LANES).as_pointer())

        lines = [builder.load(line(0, k), align=4) for k in range(LANES)]
        half = LANES // 2
        # Interleaving each line with the one half a square below it, three times, transposes.
        for _ in range(LANES.bit_length() - 1):
            lines = [
                builder.shuffle_vector(lines[k], lines[k + half], _mask(mixed))
                for k in range(half)
                for low in (0, half)
                for mixed in [[low + m // 2 + LANES * (m % 2) for m in range(LANES)]]
            ]
        for k, value in enumerate(lines):
            builder.store(value, line(3, k), align=4)

    return types.void(source, rows, row, target, columns, column), emit


def _mask(lanes: list[int]) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), LANES), lanes)


def _address(context: Any, builder: Any, array: Any, index: Any, *arguments: Any) -> Any:
    parts = zip(cgutils.unpack_tuple(builder, arguments[1]), index, strict=True)
    indices = [context.cast(builder, part, kind, types.intp) for part, kind in parts]
    view = context.make_array(array)(context, builder, arguments[0])
    element = cgutils.get_item_pointer(context, builder, array, view, indices, wraparound=False)
    vector = ir.VectorType(context.get_value_type(array.dtype), LANES)
    return builder.bitcast(element, vector.as_pointer())


def _vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Return the arguments as vectors, a scalar repeated in every lane."""
    vectors = []
    for kind, value in zip(signature.args, arguments, strict=True):
        if kind == _VECTOR:
            vectors.append(value)
            continue
        number, blank = context.cast(builder, value, kind, types.float64), _DOUBLES(ir.Undefined)
        first = builder.insert_element(blank, number, ir.IntType(32)(0))
        vectors.append(builder.shuffle_vector(first, blank, _mask([0] * LANES)))
    return vectors


def _define(operation: Any, instruction: str) -> None:
    type_callable(operation)(lambda _: lambda a, b: _VECTOR if _VECTOR in (a, b) else None)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*_vectors(context, builder, signature, arguments))

    for kinds in ((_VECTOR, _VECTOR), (_VECTOR, types.Number), (types.Number, _VECTOR)):
        lower_builtin(operation, *kinds)(emit)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
