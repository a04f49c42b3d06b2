"""Eight floats handled as one value inside a kernel.

The compiler does not vectorise sifting by itself, because the number of extrema varies. These primitives
emit LLVM vector code, which becomes AVX-512, AVX2, NEON or scalar instructions as the processor allows.
They work on raw pointers, so buffers must be padded to whole vectors.
"""

import inspect
import operator
from collections.abc import Callable
from itertools import accumulate
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8

Pointer = Any
Vector = Any

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("decomp_ensemble.lanes")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector_type: Any) -> None:
        super().__init__(manager, vector_type, _FLOATS)


_VECTOR = _VectorType()
_POINTER = types.CPointer(types.float64)

_intrinsic: Any = intrinsic  # its type hints count the typing context among the arguments


def _primitive(result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn `emit(context, builder, *values)` into a function that kernels can call."""

    def decorate(emit: Callable[..., Any]) -> Any:
        signature = result(*parameters)

        def resolve(typing: Any, *values: Any) -> Any:
            return signature, lambda context, builder, _, values: emit(context, builder, *values)

        resolve.__name__ = emit.__name__
        # numba takes the number of arguments from the Python signature; `resolve` has no builder.
        named = list(inspect.signature(emit).parameters.values())
        vars(resolve)["__signature__"] = inspect.Signature(named[1:])
        return _intrinsic(resolve)

    return decorate


def _define_operator(symbol: Any, instruction: str) -> None:
    type_callable(symbol)(lambda _: lambda a, b: _VECTOR if a == b == _VECTOR else None)
    lower_builtin(symbol, _VectorType, _VectorType)(
        lambda context, builder, _, values: getattr(builder, instruction)(*values)
    )


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _vector_at(builder: Any, data: Any, at: Any) -> Any:
    return builder.bitcast(builder.gep(data, [at]), _FLOATS.as_pointer())


def _look_up(context: Any, builder: Any, name: str, table: bytes, bits: Any) -> Any:
    """The row of lane numbers that a 256-row table holds for eight bits."""
    row = ir.VectorType(ir.IntType(8), WIDTH)
    constant = context.insert_unique_const(builder.module, name, cgutils.make_bytearray(table))
    address = builder.gep(builder.bitcast(constant, row.as_pointer()), [bits])
    return builder.zext(builder.load(address, align=1, typ=row), ir.VectorType(_INT64, WIDTH))


def _pick(context: Any, builder: Any, data: Any, at: Any, lanes: Any) -> Any:
    """data[at + lane] for each of the lanes, all of which are below WIDTH."""
    if "+avx512f" in context.codegen().magic_tuple()[2].split(","):
        values = builder.load(_vector_at(builder, data, at), align=8, typ=_FLOATS)
        return _call(builder, "llvm.x86.avx512.permvar.df.512", _FLOATS, values, lanes)
    start, picked = builder.gep(data, [at]), _FLOATS(ir.Undefined)
    for lane in map(_INT32, range(WIDTH)):
        value = builder.load(builder.gep(start, [builder.extract_element(lanes, lane)]))
        picked = builder.insert_element(picked, value, lane)
    return picked


_BITS = [[byte >> lane & 1 for lane in range(WIDTH)] for byte in range(256)]
_SET_LANES = b"".join(bytes(lane for lane in range(WIDTH) if row[lane]).ljust(WIDTH, b"\0") for row in _BITS)
_RUNNING_COUNTS = b"".join(bytes(min(count, WIDTH - 1) for count in accumulate(row)) for row in _BITS)


@_intrinsic
def pointer(typing: Any, array: Any) -> Any:
    """The address of a contiguous array's first item. The caller keeps the array alive."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), emit


@_intrinsic
def advance(typing: Any, data: Any, by: Any) -> Any:
    """The address of data[by]."""
    return data(data, types.int64), lambda context, builder, _, values: builder.gep(values[0], [values[1]])


@_primitive(types.CPointer(types.int64), _POINTER)
def as_words(context: Any, builder: Any, data: Any) -> Any:
    """The same memory, read as 64-bit integers."""
    return builder.bitcast(data, _INT64.as_pointer())


@_primitive(_POINTER, _POINTER)
def aligned(context: Any, builder: Any, data: Any) -> Any:
    """The first address from `data` onwards that starts a cache line."""
    spare = builder.and_(builder.neg(builder.ptrtoint(data, _INT64)), _INT64(63))
    return builder.gep(data, [builder.lshr(spare, _INT64(3))])


@_primitive(_VECTOR, _POINTER, types.int64)
def load(context: Any, builder: Any, data: Any, at: Any) -> Any:
    return builder.load(_vector_at(builder, data, at), align=8, typ=_FLOATS)


@_primitive(types.none, _POINTER, types.int64, _VECTOR)
def store(context: Any, builder: Any, data: Any, at: Any, values: Any) -> Any:
    builder.store(values, _vector_at(builder, data, at), align=8)
    return context.get_dummy_value()


@_primitive(_VECTOR, types.float64)
def splat(context: Any, builder: Any, value: Any) -> Any:
    """The value in every lane."""
    first = builder.insert_element(_FLOATS(ir.Undefined), value, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, WIDTH)([0] * WIDTH))


@_primitive(_VECTOR, _VECTOR, _VECTOR, _VECTOR)
def fma(context: Any, builder: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c."""
    return _call(builder, f"llvm.fmuladd.v{WIDTH}f64", _FLOATS, a, b, c)


@_primitive(_VECTOR, _VECTOR)
def magnitude(context: Any, builder: Any, values: Any) -> Any:
    return _call(builder, f"llvm.fabs.v{WIDTH}f64", _FLOATS, values)


@_primitive(_VECTOR, _VECTOR, _VECTOR, _VECTOR, _VECTOR)
def if_above(context: Any, builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a > b, `otherwise` in the rest."""
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


@_primitive(types.int64, _VECTOR, _VECTOR)
def bits_above(context: Any, builder: Any, a: Any, b: Any) -> Any:
    """One bit a lane, set where a > b."""
    return builder.zext(builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(WIDTH)), _INT64)


@_primitive(types.float64, _VECTOR)
def total(context: Any, builder: Any, values: Any) -> Any:
    """The sum of the lanes, in the same order on every processor."""
    terms = [builder.extract_element(values, _INT32(lane)) for lane in range(WIDTH)]
    while half := len(terms) // 2:
        terms = [builder.fadd(a, b) for a, b in zip(terms[:half], terms[half:], strict=True)]
    return terms[0]


@_primitive(_VECTOR, types.int64)
def set_lanes(context: Any, builder: Any, bits: Any) -> Any:
    """The numbers of the lanes whose bit is set, packed to the front."""
    return builder.uitofp(_look_up(context, builder, "set_lanes", _SET_LANES, bits), _FLOATS)


@_primitive(_VECTOR, _POINTER, types.int64, types.int64)
def compress(context: Any, builder: Any, data: Any, at: Any, bits: Any) -> Any:
    """data[at + lane] for the lanes whose bit is set, packed to the front."""
    return _pick(context, builder, data, at, _look_up(context, builder, "set_lanes", _SET_LANES, bits))


@_primitive(_VECTOR, _POINTER, types.int64, types.int64)
def step_through(context: Any, builder: Any, data: Any, at: Any, bits: Any) -> Any:
    """data[at] in every lane, moving on by one item at each set bit. At most seven bits may be set."""
    return _pick(context, builder, data, at, _look_up(context, builder, "counts", _RUNNING_COUNTS, bits))


@_primitive(types.int64, types.int64)
def count_bits(context: Any, builder: Any, word: Any) -> Any:
    return builder.ctpop(word)


@_primitive(types.int64, types.int64)
def lowest_bit(context: Any, builder: Any, word: Any) -> Any:
    return builder.cttz(word, ir.IntType(1)(0))
