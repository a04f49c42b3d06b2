"""Eight floats, or four, handled as one value inside a kernel.

The compiler does not vectorise sifting by itself, because the number of extrema varies. These primitives
emit LLVM vector code, which becomes AVX-512, AVX2, NEON or scalar instructions as the processor allows.
They work on raw pointers, so buffers must be padded to whole vectors.
"""

import inspect
import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH, HALF = 8, 4

Pointer = Any
Vector = Any

INT32, INT64 = ir.IntType(32), ir.IntType(64)


class _VectorType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"decomp_ensemble.lanes{width}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector_type: Any) -> None:
        super().__init__(manager, vector_type, floats(vector_type.width))


VECTOR, _HALF_VECTOR = _VectorType(WIDTH), _VectorType(HALF)
POINTER = types.CPointer(types.float64)
_LIKE_LAST = None  # in a primitive's signature: whichever vector type its last argument has

_intrinsic: Any = intrinsic  # its type hints count the typing context among the arguments


def floats(width: int) -> Any:
    return ir.VectorType(ir.DoubleType(), width)


def primitive(result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn `emit(context, builder, *values)` into a function that kernels can call."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def resolve(typing: Any, *given: Any) -> Any:
            returned, *taken = (given[-1] if kind is _LIKE_LAST else kind for kind in (result, *parameters))
            return returned(*taken), lambda context, builder, _, values: emit(context, builder, *values)

        resolve.__name__ = emit.__name__
        # numba takes the number of arguments from the Python signature; `resolve` has no builder.
        named = list(inspect.signature(emit).parameters.values())
        vars(resolve)["__signature__"] = inspect.Signature(named[1:])
        return _intrinsic(resolve)

    return decorate


def _define_operator(symbol: Any, instruction: str) -> None:
    type_callable(symbol)(lambda _: lambda a, b: a if a == b and isinstance(a, _VectorType) else None)
    lower_builtin(symbol, _VectorType, _VectorType)(
        lambda context, builder, _, values: getattr(builder, instruction)(*values)
    )


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def read(builder: Any, data: Any, at: Any, kind: Any) -> Any:
    return builder.load(builder.bitcast(builder.gep(data, [at]), kind.as_pointer()), align=8, typ=kind)


def write(builder: Any, data: Any, at: Any, values: Any) -> None:
    builder.store(values, builder.bitcast(builder.gep(data, [at]), values.type.as_pointer()), align=8)


def shuffled(builder: Any, a: Any, b: Any, lanes: Iterable[int]) -> Any:
    order = list(lanes)
    return builder.shuffle_vector(a, b, ir.VectorType(INT32, len(order))(order))


def _repeated(builder: Any, value: Any, width: int) -> Any:
    first = builder.insert_element(floats(width)(ir.Undefined), value, INT32(0))
    return shuffled(builder, first, first, [0] * width)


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


@primitive(types.CPointer(types.int64), POINTER)
def as_words(context: Any, builder: Any, data: Any) -> Any:
    """The same memory, read as 64-bit integers."""
    return builder.bitcast(data, INT64.as_pointer())


@primitive(POINTER, POINTER)
def aligned(context: Any, builder: Any, data: Any) -> Any:
    """The first address from `data` onwards that starts a cache line."""
    spare = builder.and_(builder.neg(builder.ptrtoint(data, INT64)), INT64(63))
    return builder.gep(data, [builder.lshr(spare, INT64(3))])


@primitive(VECTOR, POINTER, types.int64)
def load(context: Any, builder: Any, data: Any, at: Any) -> Any:
    return read(builder, data, at, floats(WIDTH))


@primitive(_HALF_VECTOR, POINTER, types.int64)
def load_half(context: Any, builder: Any, data: Any, at: Any) -> Any:
    return read(builder, data, at, floats(HALF))


@primitive(types.none, POINTER, types.int64, _LIKE_LAST)
def store(context: Any, builder: Any, data: Any, at: Any, values: Any) -> Any:
    write(builder, data, at, values)
    return context.get_dummy_value()


@primitive(VECTOR, types.float64)
def splat(context: Any, builder: Any, value: Any) -> Any:
    """The value in every lane."""
    return _repeated(builder, value, WIDTH)


@primitive(_HALF_VECTOR, types.float64)
def splat_half(context: Any, builder: Any, value: Any) -> Any:
    return _repeated(builder, value, HALF)


@primitive(VECTOR, types.float64)
def count_from(context: Any, builder: Any, first: Any) -> Any:
    """first, first + 1, and so on."""
    return builder.fadd(_repeated(builder, first, WIDTH), floats(WIDTH)([float(lane) for lane in range(WIDTH)]))


@primitive(_LIKE_LAST, _LIKE_LAST, _LIKE_LAST, _LIKE_LAST)
def fma(context: Any, builder: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, of vectors or of single floats."""
    lanes = f"v{a.type.count}" if isinstance(a.type, ir.VectorType) else ""
    return call(builder, f"llvm.fmuladd.{lanes}f64", a.type, a, b, c)


@primitive(VECTOR, VECTOR)
def magnitude(context: Any, builder: Any, values: Any) -> Any:
    return call(builder, f"llvm.fabs.v{WIDTH}f64", values.type, values)


@primitive(VECTOR, VECTOR, VECTOR, VECTOR, VECTOR)
def if_above(context: Any, builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a > b, `otherwise` in the rest."""
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


@primitive(types.float64, VECTOR)
def total(context: Any, builder: Any, values: Any) -> Any:
    """The sum of the lanes, in the same order on every processor."""
    terms = [builder.extract_element(values, INT32(lane)) for lane in range(WIDTH)]
    while half := len(terms) // 2:
        terms = [builder.fadd(a, b) for a, b in zip(terms[:half], terms[half:], strict=True)]
    return terms[0]
