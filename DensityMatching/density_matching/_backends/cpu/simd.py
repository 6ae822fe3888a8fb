"""Explicit vector types for Numba kernels.

LLVM does not vectorise loops that gather or scatter, so the kernels say what they want. A value holds LANES numbers,
or several such parts side by side (the three components of LANES vectors, say). Operators work element by element; a
plain number, or a value of one part, is repeated to fit. LLVM maps all this onto whatever the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable


def _lane_count() -> int:
    try:
        return 16 if binding.get_host_cpu_features().get("avx512f") else 8
    except RuntimeError:
        return 8


LANES = _lane_count()
I32 = ir.IntType(32)
_ELEMENTS = {types.float32: ir.FloatType(), types.int32: I32, types.boolean: ir.IntType(1)}


class Lanes(types.Type):
    def __init__(self, element: Any, parts: int = 1) -> None:
        self.element, self.parts = element, parts
        self.llvm = ir.VectorType(_ELEMENTS[element], parts * LANES)
        super().__init__(f"Lanes({element}, {parts})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, kind.llvm)


FLOATS, INTS, MASK = Lanes(types.float32), Lanes(types.int32), Lanes(types.boolean)


def shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    picks = list(picks)
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(I32, len(picks)), picks))


def concatenate(builder: Any, values: list[Any]) -> Any:
    """Joins vectors of one length."""
    total = sum(value.type.count for value in values)
    while len(values) > 1:
        values = values + values[-1:] * (len(values) % 2)
        pairs = zip(values[::2], values[1::2], strict=True)
        values = [shuffle(builder, first, second, range(2 * first.type.count)) for first, second in pairs]
    return shuffle(builder, values[0], values[0], range(total))


def part_of(builder: Any, value: Any, part: int, length: int = LANES) -> Any:
    return shuffle(builder, value, value, range(part * length, (part + 1) * length))


def call_llvm(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def fitted(context: Any, builder: Any, value: Any, kind: Any, wanted: Lanes) -> Any:
    """`value`, repeated to the length of `wanted`."""
    if isinstance(kind, Lanes):
        return value if kind.parts == wanted.parts else shuffle(builder, value, value, [*range(LANES)] * wanted.parts)
    number = context.cast(builder, value, kind, wanted.element)
    single = builder.insert_element(ir.Constant(wanted.llvm, ir.Undefined), number, I32(0))
    return shuffle(builder, single, single, [0] * wanted.llvm.count)


def _common(*kinds: Any) -> Lanes | None:
    vectors = [kind for kind in kinds if isinstance(kind, Lanes)]
    return max(vectors, key=lambda kind: kind.parts) if vectors else None


def _define(function: Any, emit: Callable[[Any, Any, Any, bool], Any], *, compares: bool = False) -> None:
    """Teaches Numba a function of two values. `emit` also learns whether they are floats."""

    def result(first: Any, second: Any) -> Lanes | None:
        kind = _common(first, second)
        return Lanes(types.boolean, kind.parts) if kind is not None and compares else kind

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _common(*signature.args)
        assert kind is not None
        a, b = (fitted(context, builder, value, own, kind) for value, own in zip(values, signature.args, strict=True))
        return emit(builder, a, b, kind.element == types.float32)

    type_callable(function)(lambda context: result)
    for operands in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *operands)(generate)


def _arithmetic(name: str) -> Callable[[Any, Any, Any, bool], Any]:
    # "contract" allows fused multiply-adds and nothing else, so sums keep their order.
    return lambda builder, a, b, floats: (
        getattr(builder, "f" + name)(a, b, flags=("contract",)) if floats else getattr(builder, name)(a, b)
    )


def _comparison(sign: str) -> Callable[[Any, Any, Any, bool], Any]:
    return lambda builder, a, b, floats: (builder.fcmp_ordered if floats else builder.icmp_signed)(sign, a, b)


def _extreme(sign: str) -> Callable[[Any, Any, Any, bool], Any]:
    # A NaN in the first operand gives the second, so clamping a position always yields a safe index.
    return lambda builder, a, b, floats: builder.select(_comparison(sign)(builder, a, b, floats), a, b)


def minimum(first: Any, second: Any) -> Any:
    """In kernels only."""


def maximum(first: Any, second: Any) -> Any:
    """In kernels only."""


for _plain, _in_place, _name in (
    (operator.add, operator.iadd, "add"),
    (operator.sub, operator.isub, "sub"),
    (operator.mul, operator.imul, "mul"),
    (operator.truediv, operator.itruediv, "div"),
):
    _define(_plain, _arithmetic(_name))
    _define(_in_place, _arithmetic(_name))
for _function, _sign in ((operator.lt, "<"), (operator.gt, ">"), (operator.ge, ">="), (operator.eq, "==")):
    _define(_function, _comparison(_sign), compares=True)
_define(operator.and_, lambda builder, a, b, floats: builder.and_(a, b))
_define(minimum, _extreme("<"))
_define(maximum, _extreme(">"))


@intrinsic
def repeat(_: Any, number: Any) -> Any:
    """One number in every lane."""
    return FLOATS(number), lambda context, builder, _, values: fitted(context, builder, values[0], number, FLOATS)


@intrinsic
def counting_from(_: Any, first: Any) -> Any:
    """first, first + 1, ... as integers."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.add(fitted(context, builder, values[0], first, INTS), ir.Constant(INTS.llvm, [*range(LANES)]))

    return INTS(first), generate


@intrinsic
def to_floats(_: Any, ints: Any) -> Any:
    return FLOATS(INTS), lambda context, builder, _, values: builder.sitofp(values[0], FLOATS.llvm)


@intrinsic
def truncate(_: Any, floats: Any) -> Any:
    return INTS(FLOATS), lambda context, builder, _, values: builder.fptosi(values[0], INTS.llvm)


@intrinsic
def sqrt(_: Any, floats: Any) -> Any:
    name = f"llvm.sqrt.v{LANES}f32"
    return FLOATS(FLOATS), lambda context, builder, _, values: call_llvm(builder, name, FLOATS.llvm, [*values])


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    kind = _common(chosen, otherwise) or FLOATS

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = zip(values, signature.args, strict=True)
        return builder.select(*(fitted(context, builder, value, own, kind) for value, own in operands))

    return kind(MASK, chosen, otherwise), generate


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    name = f"llvm.vector.reduce.or.v{LANES}i1"
    return types.boolean(MASK), lambda context, builder, _, values: call_llvm(builder, name, ir.IntType(1), [*values])


def _reduction(emit: Callable[[Any, Any, Any, bool], Any]) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        value = values[0]
        while (half := value.type.count // 2) > 0:
            value = emit(builder, part_of(builder, value, 0, half), part_of(builder, value, 1, half), True)
        return builder.fpext(builder.extract_element(value, I32(0)), ir.DoubleType())

    return types.float64(FLOATS), generate


@intrinsic
def total(_: Any, floats: Any) -> Any:
    return _reduction(_arithmetic("add"))


@intrinsic
def least(_: Any, floats: Any) -> Any:
    return _reduction(_extreme("<"))


@intrinsic
def join(_: Any, parts: Any) -> Any:
    """One value from a tuple of parts."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return concatenate(builder, cgutils.unpack_tuple(builder, values[0]))

    return Lanes(types.float32, len(parts))(parts), generate


@intrinsic
def split(_: Any, value: Any) -> Any:
    """The tuple of a value's parts."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return cgutils.pack_array(builder, [part_of(builder, values[0], part) for part in range(value.parts)])

    return types.UniTuple(FLOATS, value.parts)(value), generate
