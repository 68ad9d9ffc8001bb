"""Explicit SIMD vectors for numba kernels, as portable LLVM IR. Nothing here checks bounds."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from replasso_gwas.genotypes.kernels.jit import helper, inlined

LOW_BITS = 0x5555555555555555

_INT32 = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, element: Any, lanes: int) -> None:
        self.element, self.lanes = element, lanes
        super().__init__(name=f"Vector({element}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def emit_shuffle(builder: Any, vector: Any, lanes: Any) -> Any:
    lanes = list(lanes)
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes))


def emit_splat(builder: Any, scalar: Any, lanes: int) -> Any:
    single = builder.insert_element(ir.VectorType(scalar.type, 1)(None), scalar, _INT32(0))
    return emit_shuffle(builder, single, [0] * lanes)


def emit_address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any, pointee: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), pointee.as_pointer())


def emit_call(builder: Any, name: str, *arguments: Any) -> Any:
    signature = ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def emit_prefetch(builder: Any, byte: Any) -> None:
    hint = ir.FunctionType(ir.VoidType(), [byte.type, _INT32, _INT32, _INT32])
    function = cgutils.get_or_insert_function(builder.module, hint, "llvm.prefetch.p0")
    builder.call(function, [byte, _INT32(0), _INT32(2), _INT32(1)])


@intrinsic(prefer_literal=True)
def splat(_: Any, value: Any, lanes: Any) -> Any:
    """Make a vector with `value` in each of a constant number of lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit_splat(builder, arguments[0], lanes.literal_value)

    if not isinstance(lanes, types.IntegerLiteral):
        return None
    return Vector(types.unliteral(value), lanes.literal_value)(value, lanes), generate


@intrinsic
def load(_: Any, array: Any, offset: Any, like: Any) -> Any:
    """Load a vector of the same type as `like`, from a flat element offset into a C-ordered array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(
            emit_address(context, builder, array, arguments[0], arguments[1], arguments[2].type), align=1
        )

    return like(array, types.intp, like), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target = emit_address(context, builder, array, arguments[0], arguments[1], arguments[2].type)
        builder.store(arguments[2], target, align=1)
        return context.get_dummy_value()

    return types.void(array, types.intp, vector), generate


@intrinsic
def multiply_add(_: Any, left: Any, right: Any, total: Any) -> Any:
    """Compute left * right + total in float64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit_call(builder, f"llvm.fmuladd.v{total.lanes}f64", *arguments)

    return total(left, right, total), generate


@intrinsic
def add_singles(_: Any, array: Any, offset: Any, total: Any) -> Any:
    """Add to `total` as many float32 elements as it has float64 lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        singles = ir.VectorType(ir.FloatType(), total.lanes)
        loaded = builder.load(emit_address(context, builder, array, arguments[0], arguments[1], singles), align=1)
        return builder.fadd(arguments[2], builder.fpext(loaded, arguments[2].type))

    return total(array, types.intp, total), generate


@intrinsic
def words_with_gaps(_: Any, data: Any, offset: Any) -> Any:
    """Set a bit for each of the eight 64-bit words from byte `offset` on that holds PLINK's code for missing."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        eight = ir.VectorType(ir.IntType(64), 8)
        words = builder.load(emit_address(context, builder, data, arguments[0], arguments[1], eight), align=1)
        low_only = builder.and_(words, builder.not_(builder.lshr(words, eight([1] * 8))))
        has_gap = builder.icmp_unsigned("!=", builder.and_(low_only, eight([LOW_BITS] * 8)), eight(None))
        return builder.zext(builder.bitcast(has_gap, ir.IntType(8)), eight.element)

    return types.int64(data, types.intp), generate


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to bring an element into the cache. It is harmless past the array's end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        emit_prefetch(builder, emit_address(context, builder, array, arguments[0], arguments[1], ir.IntType(8)))
        return context.get_dummy_value()

    return types.void(array, types.intp), generate


@intrinsic
def count_ones(_: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.int64), generate


@intrinsic
def float_from_bits(_: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.DoubleType())

    return types.float64(types.int64), generate


@intrinsic
def bits_of_float(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(64))

    return types.int64(types.float64), generate


@intrinsic
def word_at(_: Any, data: Any, offset: Any) -> Any:
    """Load the 64 bits from byte `offset` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(emit_address(context, builder, data, arguments[0], arguments[1], ir.IntType(64)), align=1)

    return types.int64(data, types.intp), generate


@intrinsic(prefer_literal=True)
def on_the_stack(_: Any, size: Any) -> Any:
    """Make an empty float64 array of constant size, on a cache line. It lasts until its caller returns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = cgutils.alloca_once(builder, ir.DoubleType(), size=size.literal_value)
        data.align = 64
        array = context.make_array(signature.return_type)(context, builder)
        length, step = (context.get_constant(types.intp, value) for value in (size.literal_value, 8))
        context.populate_array(array, data=data, shape=[length], strides=[step], itemsize=step, meminfo=None)
        return array._getvalue()

    return (types.float64[::1](size), generate) if isinstance(size, types.IntegerLiteral) else None


@helper
def largest_or_zero(values: Any) -> float:
    """Return the largest value, or 0. Positive floats are ordered as their bits are, and integers vectorise."""
    bits = 0
    for i in range(len(values)):
        bits = max(bits, bits_of_float(values[i]))
    return float_from_bits(bits)


@inlined
def exp_of_negative(x: float) -> float:
    """Compute exp(-x) for x >= 0, to rounding error. Unlike the C library's, it vectorises."""
    x = min(x, 700.0)
    halvings = np.int32(x * 1.4426950408889634 + 0.5)
    r = halvings * 0.6931471805599453 - x
    series = 1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800 + r * (1 / 479001600)))
    series = 1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * series)))
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * series))))
    return series * float_from_bits((1023 - np.int64(halvings)) << 52)
