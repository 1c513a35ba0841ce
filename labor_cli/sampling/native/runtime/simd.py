"""Sixteen-lane vectors for Numba, so that a kernel can treat sixteen edges in one expression.

Everything here is target-independent LLVM IR: LLVM maps it to AVX-512, AVX2 or NEON, and the results are
the same on each. Lanes support `+ - * / & ^ >> <= > == !=`, with lanes or a scalar on the right.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16

_I1, _I32, _I64 = ir.IntType(1), ir.IntType(32), ir.IntType(64)
_ELEMENTS = {types.boolean: _I1, types.uint32: _I32, types.float32: ir.FloatType()}


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(_ELEMENTS[lanes.dtype], WIDTH))


_MASK, _INTEGERS, _FLOATS = Lanes(types.boolean), Lanes(types.uint32), Lanes(types.float32)


def _constant(values: Any) -> Any:
    return ir.Constant(ir.VectorType(_I32, len(values)), list(values))


def _splat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), ir.Undefined)
    return builder.shuffle_vector(
        builder.insert_element(empty, value, _I32(0)), empty, _constant([0] * WIDTH)
    )


def _as_lanes(context: Any, builder: Any, value: Any, given: Any, dtype: Any) -> Any:
    return value if isinstance(given, Lanes) else _splat(builder, context.cast(builder, value, given, dtype))


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    signature = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def _suffix(array: Any) -> str:
    return f"v{WIDTH}{'f' if array.dtype == types.float32 else 'i'}32"


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The address of `args[0][args[1]]`."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(data, [context.cast(builder, args[1], signature.args[1], types.int64)])


def _bits(builder: Any, mask: Any) -> Any:
    return builder.bitcast(mask, ir.IntType(WIDTH))


def _define(operation: Callable[..., Any], on_integers: str, on_floats: str | None = None) -> None:
    """Give lanes an operator: an LLVM instruction by name, or a comparison by its symbol."""
    compares = not on_integers[0].isalpha()

    @type_callable(operation)
    def result_type(context: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            if isinstance(left, Lanes) and (right == left or isinstance(right, types.Number)):
                return _MASK if compares else left
            return None

        return typer

    @lower_builtin(operation, Lanes, Lanes)
    @lower_builtin(operation, Lanes, types.Number)
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        dtype = signature.args[0].dtype
        left, right = args[0], _as_lanes(context, builder, args[1], signature.args[1], dtype)
        if compares:
            compare = builder.fcmp_ordered if dtype == types.float32 else builder.icmp_unsigned
            return compare(on_integers, left, right)
        return getattr(builder, on_floats if on_floats and dtype == types.float32 else on_integers)(
            left, right
        )


_define(operator.add, "add", "fadd")
_define(operator.sub, "sub", "fsub")
_define(operator.mul, "mul", "fmul")
_define(operator.truediv, "udiv", "fdiv")
_define(operator.and_, "and_")
_define(operator.xor, "xor")
_define(operator.rshift, "lshr")
_define(operator.le, "<=")
_define(operator.gt, ">")
_define(operator.eq, "==")
_define(operator.ne, "!=")


@intrinsic
def floats(typing: Any, value: Any) -> Any:
    """Integer lanes converted to float32, or a scalar in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if isinstance(value, Lanes):
            return builder.uitofp(args[0], context.get_value_type(_FLOATS))
        return _as_lanes(context, builder, args[0], value, types.float32)

    return _FLOATS(value), generate


def _conversion(target: Lanes, instruction: str, meaning: str) -> Any:
    def convert(typing: Any, values: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(args[0], context.get_value_type(target))

        return target(values), generate

    convert.__doc__ = meaning
    return intrinsic(convert)


whole = _conversion(_INTEGERS, "fptosi", "Float lanes below 2^31, without their fractions.")
bits_of = _conversion(_INTEGERS, "bitcast", "The bits of float lanes.")
from_bits = _conversion(_FLOATS, "bitcast", "The floats that have these bits.")


@intrinsic
def root(typing: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, f"llvm.sqrt.{_suffix(values)}", args[0].type, args[0])

    return _FLOATS(values), generate


@intrinsic
def count(typing: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctpop(builder.zext(_bits(builder, args[0]), _I64))

    return types.int64(mask), generate


@intrinsic
def rising(typing: Any, start: Any) -> Any:
    """The integer lanes `start`, `start + 1`, and so on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.add(_as_lanes(context, builder, args[0], start, types.uint32), _constant(range(WIDTH)))

    return _INTEGERS(start), generate


@intrinsic
def first(typing: Any, count: Any) -> Any:
    """The mask of the first `count` lanes, for `count` below 2^31."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        limit = _as_lanes(context, builder, args[0], count, types.int32)
        return builder.icmp_signed("<", _constant(range(WIDTH)), limit)

    return _MASK(count), generate


@intrinsic
def select(typing: Any, mask: Any, values: Any, other: Any) -> Any:
    """`values` under `mask`, and `other` in the remaining lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(args[0], args[1], _as_lanes(context, builder, args[2], other, values.dtype))

    return values(mask, values, other), generate


def _larger(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", one, other), one, other)


@intrinsic
def larger(typing: Any, one: Any, other: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _larger(builder, *args)

    return _FLOATS(one, other), generate


@intrinsic
def leading(typing: Any, mask: Any) -> Any:
    """The number of set lanes before the first clear one."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(builder.not_(builder.zext(_bits(builder, args[0]), _I64)), _I1(0))

    return types.int64(mask), generate


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    half = WIDTH // 2
    while half:
        low, high = (builder.shuffle_vector(vector, vector, _constant(range(i, i + half))) for i in (0, half))
        vector, half = combine(low, high), half // 2
    return builder.extract_element(vector, _I32(0))


@intrinsic
def total(typing: Any, values: Any) -> Any:
    """The sum of float lanes, added in a fixed order."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fold(builder, args[0], builder.fadd)

    return types.float32(values), generate


@intrinsic
def largest(typing: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fold(builder, args[0], partial(_larger, builder))

    return types.float32(values), generate


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    """`array[at : at + WIDTH]`, with zeros past the end of the array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        pointer = builder.bitcast(_address(context, builder, signature, args), vector.as_pointer())
        size = context.make_array(array)(context, builder, args[0]).nitems
        left = builder.sub(size, context.cast(builder, args[1], at, types.int64))
        result = cgutils.alloca_once(builder, vector)
        with builder.if_else(builder.icmp_signed(">=", left, _I64(WIDTH)), likely=True) as (inside, at_end):
            with inside:
                builder.store(builder.load(pointer, align=4), result)
            with at_end:
                mask = builder.icmp_signed(
                    "<", _constant(range(WIDTH)), _splat(builder, builder.trunc(left, _I32))
                )
                name = f"llvm.masked.load.{_suffix(array)}.p0"
                builder.store(_call(builder, name, vector, pointer, _I32(4), mask, vector(None)), result)
        return builder.load(result)

    return Lanes(array.dtype)(array, at), generate


def _store(context: Any, builder: Any, signature: Any, args: Any, values: Any) -> None:
    pointer = builder.bitcast(_address(context, builder, signature, args), values.type.as_pointer())
    builder.store(values, pointer, align=4)


@intrinsic
def store(typing: Any, array: Any, at: Any, values: Any) -> Any:
    """`array[at : at + WIDTH] = values`. The array must have room for all lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _store(context, builder, signature, args, _as_lanes(context, builder, args[2], values, array.dtype))

    return types.void(array, at, values), generate


_HALF = WIDTH // 2
_SET_BITS = bytes(
    lane for bits in range(1 << _HALF) for lane in sorted(range(_HALF), key=lambda i: not bits >> i & 1)
)
"""For each mask of eight lanes, the numbers of the set ones first."""


def _packed_half(context: Any, builder: Any, values: Any, bits: Any) -> Any:
    """A shuffle by a row of `_SET_BITS`, in a form that LLVM turns into one permute instruction."""
    table = context.insert_unique_const(builder.module, "labor_set_bits", cgutils.make_bytearray(_SET_BITS))
    rows = builder.bitcast(table, ir.VectorType(ir.IntType(8), _HALF).as_pointer())
    row = builder.load(builder.gep(rows, [bits], source_etype=rows.type.pointee), align=1)
    lanes, packed = builder.zext(row, ir.VectorType(_I32, _HALF)), ir.Constant(values.type, ir.Undefined)
    for i in map(_I32, range(_HALF)):
        packed = builder.insert_element(
            packed, builder.extract_element(values, builder.extract_element(lanes, i)), i
        )
    return packed


@intrinsic
def compress(typing: Any, array: Any, at: Any, values: Any, mask: Any) -> Any:
    """Write the lanes under `mask` to `array[at:]` and return their number. Needs room for all lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits, vector = builder.zext(_bits(builder, args[3]), _I64), args[2].type
        if "+avx512f" in context.codegen().magic_tuple()[2]:  # It has an instruction for just this.
            name = f"llvm.experimental.vector.compress.{_suffix(array)}"
            packed = _call(builder, name, vector, args[2], args[3], ir.Constant(vector, ir.Undefined))
            _store(context, builder, signature, args, packed)
            return builder.ctpop(bits)
        address = _address(context, builder, signature, args)
        for low in (0, _HALF):
            half = builder.shuffle_vector(args[2], args[2], _constant(range(low, low + _HALF)))
            own = builder.and_(builder.lshr(bits, _I64(low)), _I64((1 << _HALF) - 1))
            packed = _packed_half(context, builder, half, own)
            builder.store(packed, builder.bitcast(address, packed.type.as_pointer()), align=4)
            address = builder.gep(address, [builder.ctpop(own)])
        return builder.ctpop(bits)

    return types.int64(array, at, values, mask), generate


@intrinsic
def prefetch(typing: Any, array: Any, at: Any) -> Any:
    """Ask for `array[at]` ahead of its use. Harmless out of bounds."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = builder.bitcast(_address(context, builder, signature, args), cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, _I32(0), _I32(3), _I32(1))

    return types.void(array, at), generate
