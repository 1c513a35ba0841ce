"""Sixteen-lane vectors for Numba, so that a kernel can treat sixteen edges in one expression.

Everything here is target-independent LLVM IR: LLVM maps it to AVX-512, AVX2 or NEON, and the results are
the same on each. Lanes support `+ - * / & ^ >> <= > == !=`, with lanes or a scalar on the right.
"""

import operator
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, NamedTuple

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


class _Value(NamedTuple):
    """An argument, as an LLVM value and a Numba type."""

    llvm: Any
    type: Any


class _Emitter(NamedTuple):
    """Writes LLVM IR at the place of a call."""

    context: Any
    builder: Any

    def cast(self, value: _Value, dtype: Any) -> Any:
        return self.context.cast(self.builder, value.llvm, value.type, dtype)

    def splat(self, scalar: Any) -> Any:
        empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), ir.Undefined)
        in_lane_zero = self.builder.insert_element(empty, scalar, _I32(0))
        return self.builder.shuffle_vector(in_lane_zero, empty, _constant([0] * WIDTH))

    def lanes(self, value: _Value, dtype: Any) -> Any:
        return value.llvm if isinstance(value.type, Lanes) else self.splat(self.cast(value, dtype))

    def call(self, name: str, result: Any, *args: Any) -> Any:
        signature = ir.FunctionType(result, [arg.type for arg in args])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, signature, name), args)

    def address(self, array: _Value, at: _Value) -> Any:
        data = self.context.make_array(array.type)(self.context, self.builder, array.llvm).data
        return self.builder.gep(data, [self.cast(at, types.int64)])

    def store(self, vector: Any, address: Any) -> None:
        self.builder.store(vector, self.builder.bitcast(address, vector.type.as_pointer()), align=4)

    def bits(self, mask: _Value) -> Any:
        return self.builder.zext(self.builder.bitcast(mask.llvm, ir.IntType(WIDTH)), _I64)


def _returns(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Lets kernels call a function that emits code. `result` is a type, or a function of the arguments'."""

    def decorate(function: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return function(_Emitter(context, builder), *map(_Value, args, signature.args))

        @wraps(function)
        def typed(typing: Any, *given: Any) -> Any:
            returned = result if isinstance(result, types.Type) else result(*given)
            return returned(*given), generate

        return intrinsic(typed)

    return decorate


def _constant(values: Any) -> Any:
    return ir.Constant(ir.VectorType(_I32, len(values)), list(values))


def _suffix(values: _Value) -> str:
    return f"v{WIDTH}{'f' if values.type.dtype == types.float32 else 'i'}32"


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
        left, right = args[0], _Emitter(context, builder).lanes(_Value(args[1], signature.args[1]), dtype)
        if compares:
            compare = builder.fcmp_ordered if dtype == types.float32 else builder.icmp_unsigned
            return compare(on_integers, left, right)
        instruction = on_floats if on_floats and dtype == types.float32 else on_integers
        return getattr(builder, instruction)(left, right)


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


@_returns(_FLOATS)
def floats(emit: _Emitter, value: _Value) -> Any:
    """Integer lanes converted to float32, or a scalar in every lane."""
    if isinstance(value.type, Lanes):
        return emit.builder.uitofp(value.llvm, emit.context.get_value_type(_FLOATS))
    return emit.lanes(value, types.float32)


@_returns(_INTEGERS)
def whole(emit: _Emitter, values: _Value) -> Any:
    """Float lanes below 2^31, without their fractions."""
    return emit.builder.fptosi(values.llvm, emit.context.get_value_type(_INTEGERS))


@_returns(_INTEGERS)
def bits_of(emit: _Emitter, values: _Value) -> Any:
    return emit.builder.bitcast(values.llvm, emit.context.get_value_type(_INTEGERS))


@_returns(_FLOATS)
def from_bits(emit: _Emitter, bits: _Value) -> Any:
    return emit.builder.bitcast(bits.llvm, emit.context.get_value_type(_FLOATS))


@_returns(_FLOATS)
def root(emit: _Emitter, values: _Value) -> Any:
    return emit.call(f"llvm.sqrt.{_suffix(values)}", values.llvm.type, values.llvm)


@_returns(types.int64)
def count(emit: _Emitter, mask: _Value) -> Any:
    return emit.builder.ctpop(emit.bits(mask))


@_returns(_INTEGERS)
def rising(emit: _Emitter, start: _Value) -> Any:
    """The integer lanes `start`, `start + 1`, and so on."""
    return emit.builder.add(emit.lanes(start, types.uint32), _constant(range(WIDTH)))


@_returns(_MASK)
def first(emit: _Emitter, count: _Value) -> Any:
    """The mask of the first `count` lanes, for `count` below 2^31."""
    return emit.builder.icmp_signed("<", _constant(range(WIDTH)), emit.lanes(count, types.int32))


@_returns(lambda mask, values, other: values)
def select(emit: _Emitter, mask: _Value, values: _Value, other: _Value) -> Any:
    """`values` under `mask`, and `other` in the remaining lanes."""
    return emit.builder.select(mask.llvm, values.llvm, emit.lanes(other, values.type.dtype))


def _larger(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", one, other), one, other)


@_returns(_FLOATS)
def larger(emit: _Emitter, one: _Value, other: _Value) -> Any:
    return _larger(emit.builder, one.llvm, other.llvm)


@_returns(types.int64)
def leading(emit: _Emitter, mask: _Value) -> Any:
    """The number of set lanes before the first clear one."""
    return emit.builder.cttz(emit.builder.not_(emit.bits(mask)), _I1(0))


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    half = WIDTH // 2
    while half:
        low, high = (builder.shuffle_vector(vector, vector, _constant(range(i, i + half))) for i in (0, half))
        vector, half = combine(low, high), half // 2
    return builder.extract_element(vector, _I32(0))


@_returns(types.float32)
def total(emit: _Emitter, values: _Value) -> Any:
    """The sum of float lanes, added in a fixed order."""
    return _fold(emit.builder, values.llvm, emit.builder.fadd)


@_returns(types.float32)
def largest(emit: _Emitter, values: _Value) -> Any:
    return _fold(emit.builder, values.llvm, partial(_larger, emit.builder))


@_returns(lambda array, at: Lanes(array.dtype))
def load(emit: _Emitter, array: _Value, at: _Value) -> Any:
    """`array[at : at + WIDTH]`, with zeros past the end of the array."""
    context, builder = emit
    vector = context.get_value_type(Lanes(array.type.dtype))
    pointer = builder.bitcast(emit.address(array, at), vector.as_pointer())
    size = context.make_array(array.type)(context, builder, array.llvm).nitems
    left = builder.sub(size, emit.cast(at, types.int64))
    result = cgutils.alloca_once(builder, vector)
    with builder.if_else(builder.icmp_signed(">=", left, _I64(WIDTH)), likely=True) as (inside, at_end):
        with inside:
            builder.store(builder.load(pointer, align=4), result)
        with at_end:
            mask = builder.icmp_signed("<", _constant(range(WIDTH)), emit.splat(builder.trunc(left, _I32)))
            name = f"llvm.masked.load.{_suffix(array)}.p0"
            builder.store(emit.call(name, vector, pointer, _I32(4), mask, vector(None)), result)
    return builder.load(result)


@_returns(types.void)
def store(emit: _Emitter, array: _Value, at: _Value, values: _Value) -> None:
    """`array[at : at + WIDTH] = values`. The array must have room for all lanes."""
    emit.store(emit.lanes(values, array.type.dtype), emit.address(array, at))


@_returns(types.void)
def add_pair(emit: _Emitter, table: _Value, row: _Value, one: _Value, other: _Value) -> None:
    """`table[2 * row : 2 * row + 2] += one, other` in one addition, for a float32 table."""
    builder, pair = emit.builder, ir.VectorType(ir.FloatType(), 2)
    data = emit.context.make_array(table.type)(emit.context, builder, table.llvm).data
    address = builder.gep(builder.bitcast(data, pair.as_pointer()), [emit.cast(row, types.int64)])
    added = ir.Constant(pair, ir.Undefined)
    for lane, value in enumerate((one, other)):
        added = builder.insert_element(added, emit.cast(value, types.float32), _I32(lane))
    builder.store(builder.fadd(builder.load(address, align=4), added), address, align=4)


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
        value = builder.extract_element(values, builder.extract_element(lanes, i))
        packed = builder.insert_element(packed, value, i)
    return packed


@_returns(types.int64)
def compress(emit: _Emitter, array: _Value, at: _Value, values: _Value, mask: _Value) -> Any:
    """Write the lanes under `mask` to `array[at:]` and return their number. Needs room for all lanes."""
    context, builder = emit
    bits, vector, address = emit.bits(mask), values.llvm.type, emit.address(array, at)
    if "+avx512f" in context.codegen().magic_tuple()[2]:  # It has an instruction for just this.
        name = f"llvm.experimental.vector.compress.{_suffix(array)}"
        emit.store(emit.call(name, vector, values.llvm, mask.llvm, vector(ir.Undefined)), address)
        return builder.ctpop(bits)
    for low in (0, _HALF):
        half = builder.shuffle_vector(values.llvm, values.llvm, _constant(range(low, low + _HALF)))
        own = builder.and_(builder.lshr(bits, _I64(low)), _I64((1 << _HALF) - 1))
        emit.store(_packed_half(context, builder, half, own), address)
        address = builder.gep(address, [builder.ctpop(own)])
    return builder.ctpop(bits)


@_returns(types.void)
def prefetch(emit: _Emitter, array: _Value, at: _Value) -> None:
    """Ask for `array[at]` ahead of its use. Harmless out of bounds."""
    pointer = emit.builder.bitcast(emit.address(array, at), cgutils.voidptr_t)
    emit.call("llvm.prefetch.p0", ir.VoidType(), pointer, _I32(0), _I32(3), _I32(1))
