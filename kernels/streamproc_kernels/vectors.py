"""Fixed-width SIMD vectors for kernels.

The compiler vectorises a sum only under fast-math, which lets it round a loop's remainder unlike its
body. Explicit vectors are as fast and leave the order of operations to us. A vector wider than the
machine's registers is spread over several, so a wide accumulator is also an unrolled loop.

Vectors support `+`, `-`, `*` and `/`. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from streamproc_kernels.compiler import Typing, operation

_CHOSEN_FEATURES = getattr(config, "CPU_FEATURES", None)
_FEATURES = binding.get_host_cpu_features().flatten() if _CHOSEN_FEATURES is None else _CHOSEN_FEATURES

REGISTER = 16 if "+avx512f" in _FEATURES.split(",") else 8
"""Float32 lanes to work on where a kernel needs every register. It must not affect any result."""


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(name=f"Vector({dtype} x {lanes})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, vector: Any) -> Any:
    """Return a pointer to the vector or scalar that starts at arguments[0][arguments[1]]."""
    array_type, index_type = signature.args[:2]
    if isinstance(index_type, types.BaseTuple):
        parts = list(zip(cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True))
    else:
        parts = [(arguments[1], index_type)]
    indices = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    array = context.make_array(array_type)(context, builder, arguments[0])
    first = cgutils.get_item_pointer(context, builder, array_type, array, indices)
    return builder.bitcast(first, context.get_value_type(vector).as_pointer())


def _lanes(builder: Any, vector: Any, chosen: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(chosen)), chosen)
    return builder.shuffle_vector(vector, vector, mask)


@operation
def load(_: Any, array: Any, index: Any, lanes: Any) -> Typing:
    """Return `lanes` consecutive elements along the last axis, from array[index] on. `lanes` is a constant."""
    if array.layout != "C" or not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = _Vector(array.dtype, lanes.literal_value)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, vector)
        return builder.load(address, typ=context.get_value_type(vector), align=1)

    return vector(array, index, lanes), generate


@operation
def item(_: Any, array: Any, index: Any) -> Typing:
    """Return array[index], without Python's test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, array.dtype)
        return builder.load(address, typ=context.get_value_type(array.dtype))

    return array.dtype(array, index), generate


@operation
def prefetch(_: Any, array: Any, index: Any) -> Typing:
    """Begin to bring array[index] into the cache. The index may be out of bounds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, word = _address(context, builder, signature, arguments, types.uint8), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])  # To read, for every level, as data.

    return types.void(array, index), generate


@operation
def bits(_: Any, value: Any) -> Typing:
    """Return a float32's bit pattern as an integer. Floats that are not negative keep their order."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(32))

    return types.int32(types.float32), generate


@operation
def convert(_: Any, vector: Any, dtype: Any) -> Typing:
    """Return each lane as another floating-point type, from floats or unsigned integers."""
    result = _Vector(dtype.instance_type, vector.lanes)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        resize = builder.fpext if result.dtype.bitwidth > vector.dtype.bitwidth else builder.fptrunc
        change = resize if isinstance(vector.dtype, types.Float) else builder.uitofp
        return change(arguments[0], context.get_value_type(result))

    return result(vector, dtype), generate


@operation
def half_of(_: Any, vector: Any, which: Any) -> Typing:
    """Return float32s from the upper (0) or the lower (1) half of each uint32, which holds two bfloat16s."""
    if not isinstance(which, types.IntegerLiteral):
        return None
    result = _Vector(types.float32, vector.lanes)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operate, constant = (builder.shl, 16) if which.literal_value else (builder.and_, 0xFFFF0000)
        shifted = operate(arguments[0], ir.Constant(arguments[0].type, [constant] * vector.lanes))
        return builder.bitcast(shifted, context.get_value_type(result))

    return result(vector, which), generate


@operation
def store(_: Any, array: Any, index: Any, vector: Any) -> Typing:
    """Write a vector along the last axis, from array[index] on."""
    if array.layout != "C" or array.dtype != vector.dtype:
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments, vector), align=1)

    return types.void(array, index, vector), generate


@operation
def splat(_: Any, value: Any, lanes: Any) -> Typing:
    """Return a vector with `value` in every lane."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = _Vector(value, lanes.literal_value)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
        first = builder.insert_element(empty, arguments[0], ir.IntType(32)(0))
        return _lanes(builder, first, [0] * vector.lanes)

    return vector(value, lanes), generate


@operation
def multiply_add(_: Any, left: Any, right: Any, addend: Any) -> Typing:
    """Return left * right + addend, for vectors or scalars: a lane rounds exactly as a scalar does."""
    if not left == right == addend:
        return None
    name = f"v{left.lanes}f{left.dtype.bitwidth}" if isinstance(left, _Vector) else f"f{left.bitwidth}"

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(arguments[0].type, [arguments[0].type] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.{name}")
        return builder.call(function, arguments)

    return left(left, right, addend), generate


@operation
def maximum(_: Any, left: Any, right: Any) -> Typing:
    """Return the larger of each pair of lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return left(left, right), generate


@operation
def if_above(_: Any, value: Any, limit: Any, then: Any, otherwise: Any) -> Typing:
    """Return in each lane `then` if value > limit, and `otherwise` if not or if either is NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments[:2]), *arguments[2:])

    return then(value, limit, then, otherwise), generate


@operation
def total(_: Any, vector: Any) -> Typing:
    """Return the sum of the lanes, by halving. Their number is a power of two."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, half = arguments[0], vector.lanes // 2
        while half:
            low, high = list(range(half)), list(range(half, 2 * half))
            value = builder.fadd(_lanes(builder, value, low), _lanes(builder, value, high))
            half //= 2
        return builder.extract_element(value, ir.IntType(32)(0))

    return vector.dtype(vector), generate


@operation
def mirrored(_: Any, vector: Any) -> Typing:
    """Return the lanes in reverse order."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _lanes(builder, arguments[0], list(reversed(range(vector.lanes))))

    return vector(vector), generate


@operation
def greatest(_: Any, vector: Any) -> Typing:
    """Return the largest lane, by halving. Their number is a power of two."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, half = arguments[0], vector.lanes // 2
        while half:
            low, high = (_lanes(builder, value, list(range(first, first + half))) for first in (0, half))
            value, half = builder.select(builder.fcmp_ordered(">", low, high), low, high), half // 2
        return builder.extract_element(value, ir.IntType(32)(0))

    return vector.dtype(vector), generate


@operation
def four_ways(_: Any, vector: Any) -> Typing:
    """Return the four vectors [0::4] to [3::4] of 32 lanes."""
    if vector.lanes != 32:
        return None
    result = types.UniTuple(_Vector(vector.dtype, 8), 4)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def picked(left: Any, right: Any, chosen: list[int]) -> Any:
            both_halves = [*chosen, *(lane + 4 for lane in chosen)]
            return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(ir.IntType(32), 8), both_halves))

        # Two transposes of 4 by 4, side by side. A shuffle that crosses a register's middle costs several times more.
        rows = [_lanes(builder, arguments[0], [*range(n, n + 4), *range(n + 16, n + 20)]) for n in range(0, 16, 4)]
        pairs = [[picked(rows[n], rows[n + 1], [k, k + 8, k + 1, k + 9]) for n in (0, 2)] for k in (0, 2)]
        columns = [picked(one, other, [k, k + 1, k + 8, k + 9]) for one, other in pairs for k in (0, 2)]
        return context.make_tuple(builder, result, columns)

    return result(vector), generate


@operation
def interleaved(_: Any, even: Any, odd: Any) -> Typing:
    """Return a vector twice as long, with the lanes of these two in turn."""
    result = _Vector(even.dtype, 2 * even.lanes)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = [lane + side * even.lanes for lane in range(even.lanes) for side in (0, 1)]
        return builder.shuffle_vector(*arguments, ir.Constant(ir.VectorType(ir.IntType(32), len(chosen)), chosen))

    return result(even, odd), generate


@operation
def transposed(_: Any, vector: Any, rows: Any) -> Typing:
    """Return a row-major matrix of this many rows in column-major order. Both sizes are powers of two."""
    if not isinstance(rows, types.IntegerLiteral):
        return None
    height = rows.literal_value

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def picked(pieces: list[Any], chosen: range) -> list[Any]:
            mask = ir.Constant(ir.VectorType(ir.IntType(32), len(chosen)), list(chosen))
            return [builder.shuffle_vector(*pieces[n : n + 2], mask) for n in range(0, len(pieces), 2)]

        # Register by register: the compiler finds no good way through one shuffle of the whole.
        pieces = [_lanes(builder, arguments[0], list(range(n, n + height))) for n in range(0, vector.lanes, height)]
        for _ in range(len(pieces).bit_length() - 1):
            pieces = picked(pieces, range(0, 2 * height, 2)) + picked(pieces, range(1, 2 * height, 2))
        while len(pieces) > 1:
            pieces = picked(pieces, range(2 * vector.lanes // len(pieces)))
        return pieces[0]

    return vector(vector, rows), generate


def _define_operator(python_operator: Callable[[Any, Any], Any], instruction: str) -> None:
    """Type and lower an operator directly: an `overload` would compile a function for each type of vector."""

    @type_callable(python_operator)  # type: ignore[untyped-decorator]
    def result_type(_: Any) -> Callable[[Any, Any], Any]:
        return lambda left, right: left if isinstance(left, _Vector) and left == right else None

    @lower_builtin(python_operator, _Vector, _Vector)  # type: ignore[untyped-decorator]
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
