"""Eight float32 lanes as a numba type, and the pointers to load them from.

Stencils with a dozen streams defeat the compiler's loop vectoriser, so the kernels state their
vectors. These are plain LLVM vectors: one AVX register, or two of SSE or NEON.

Inside a kernel, `Lanes` take + - * / with each other and with numbers, and a `Pointer` takes
`+ n` and `[n]`. Nothing checks bounds, and a pointer does not keep its array alive: take
pointers only into a kernel's arguments.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from napari_tdv.core.kernels.jit import inline

LANES = 8
Lanes = Any
Pointer = Any
Triple = tuple[Lanes, Lanes, Lanes]

intrinsic: Any = extending.intrinsic  # its stubs count the typing context as an argument

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="napari_tdv.Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def whole_vectors(count: int) -> int:
    """Round a number of floats up to a multiple of `LANES`."""
    return -(-count // LANES) * LANES


def _shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, LANES)(list(picks)))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0))
    return _shuffle(builder, first, first, [0] * LANES)


def _on_vectors(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Return a code generator that hands `emit` its arguments, with numbers broadcast."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, *pair) for pair in pairs))

    return generate


def _unary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a: (_lanes(a), _on_vectors(emit)))


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b: (_lanes(a, b), _on_vectors(emit)))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        shape = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v{LANES}f32")
        return builder.call(function, [value])

    return emit


def _sum_of_lanes(builder: Any, value: Any) -> Any:
    for stride in (4, 2, 1):
        swapped = _shuffle(builder, value, value, [lane ^ stride for lane in range(LANES)])
        value = builder.fadd(value, swapped)
    return builder.extract_element(value, _INDEX(0))


splat = _unary(lambda builder, a: a)
sqrt = _unary(_llvm("sqrt"))
absolute = _unary(_llvm("fabs"))
maximum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
#: 1 in the lanes where the first argument is the greater, and 0 in the others.
exceeds = _binary(
    lambda builder, a, b: builder.select(
        builder.fcmp_ordered(">", a, b), _VECTOR([1.0] * LANES), _VECTOR([0.0] * LANES)
    )
)
#: The first argument in the lanes where it is finite, and the second in the others.
finite_or = _binary(
    lambda builder, a, b: builder.select(
        builder.fcmp_ordered("==", builder.fsub(a, a), _VECTOR([0.0] * LANES)), a, b
    )
)
#: The second argument moved up a lane, behind the last lane of the first.
shift_in = _binary(lambda builder, a, b: _shuffle(builder, a, b, range(LANES - 1, 2 * LANES - 1)))
total = intrinsic(lambda _, a: (types.float32(a), _on_vectors(_sum_of_lanes)))


def _teach(operators: tuple[Any, ...], instruction: str) -> None:
    def result_type(a: Any, b: Any) -> Any:
        return _lanes if _lanes in (a, b) else None

    generate = _on_vectors(
        lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract", "nsz"))
    )
    for each in operators:
        type_callable(each)(lambda _: result_type)
        for pair in ((_lanes, _lanes), (_lanes, types.Number), (types.Number, _lanes)):
            lower_builtin(each, *pair)(generate)


_teach((operator.add, operator.iadd), "fadd")
_teach((operator.sub, operator.isub), "fsub")
_teach((operator.mul, operator.imul), "fmul")
_teach((operator.truediv, operator.itruediv), "fdiv")


@type_callable(operator.add)
def _type_pointer_sum(_: Any) -> Any:
    return lambda a, b: a if isinstance(a, types.CPointer) else None


@lower_builtin(operator.add, types.CPointer, types.Integer)
def _pointer_sum(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(values[0], [context.cast(builder, values[1], signature.args[1], types.intp)])


@intrinsic
def address(_: Any, array: Any, index: Any) -> Any:
    """Return a pointer to the start of `array[index]`, for a tuple of leading indices."""
    if array.layout != "C":
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        leading = zip(cgutils.unpack_tuple(builder, values[1]), index, strict=True)
        full = [context.cast(builder, value, kind, types.intp) for value, kind in leading]
        full += [context.get_constant(types.intp, 0)] * (array.ndim - len(full))
        view = context.make_array(array)(context, builder, values[0])
        return cgutils.get_item_pointer(context, builder, array, view, full)

    return types.CPointer(array.dtype)(array, index), generate


def _vector_at(builder: Any, pointer: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [offset]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, pointer: Any, offset: Any) -> Any:
    """Return the eight floats from `pointer[offset]` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_vector_at(builder, *values), align=4)

    return _lanes(types.CPointer(types.float32), types.intp), generate


@intrinsic
def store(_: Any, pointer: Any, offset: Any, lanes: Any) -> Any:
    """Write eight floats from `pointer[offset]` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _vector_at(builder, *values[:2]), align=4)

    return types.void(types.CPointer(types.float32), types.intp, _lanes), generate


@inline
def copy(target: Pointer, source: Pointer, count: int) -> None:
    """Copy any number of floats, between places that do not overlap."""
    if count < LANES:
        for x in range(count):
            target[x] = source[x]
        return
    for x in range(0, count - LANES, LANES):
        store(target, x, load(source, x))
    store(target, count - LANES, load(source, count - LANES))
