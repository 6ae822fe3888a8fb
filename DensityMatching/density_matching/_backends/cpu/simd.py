"""Numbers and explicit vectors in kernels, as LLVM's instructions.

LLVM does not vectorise loops that gather or scatter, so the kernels say what they want. A value holds LANES numbers,
or several such parts side by side (the three components of LANES vectors, say). Operators work element by element; a
plain number, or a value of one part, is repeated to fit. LLVM maps all this onto whatever the processor has.

Plain integers have 64 bits. A plain float32 stays one only beside another; beside any other number it is a float64.
"""

from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import binding, ir


def _features() -> str:
    try:
        return binding.get_host_cpu_features().flatten()
    except RuntimeError:
        return ""


FEATURES = _features()
LANES = 16 if "+avx512f" in FEATURES else 8
BOOL, BYTE, I32, I64, F32, F64 = *map(ir.IntType, (1, 8, 32, 64)), ir.FloatType(), ir.DoubleType()
FLOATS, INTS = ir.VectorType(F32, LANES), ir.VectorType(I32, LANES)

_PLAIN = {bool: BOOL, int: I64, float: F64}
_ON_FLOATS = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_ON_INTEGERS = {"+": "add", "-": "sub", "*": "mul", "&": "and_", "|": "or_", "^": "xor", "<<": "shl", ">>": "ashr"}


def type_of(value: Any) -> Any:
    return value.type if isinstance(value, ir.Value) else _PLAIN[type(value)]


def is_vector(kind: Any) -> bool:
    return isinstance(kind, ir.VectorType)


def is_float(kind: Any) -> bool:
    return not isinstance(kind.element if is_vector(kind) else kind, ir.IntType)


def common_type(values: Iterable[Any]) -> Any:
    kinds = list(map(type_of, values))
    if vectors := list(filter(is_vector, kinds)):
        kind = max(vectors, key=lambda each: each.count)
        if any(each.element != kind.element for each in vectors) or is_float(kind) < any(map(is_float, kinds)):
            raise TypeError("vectors are converted only by to_floats and truncate")
        return kind
    return kinds[0] if len(set(kinds)) == 1 else F64 if any(map(is_float, kinds)) else I64


class Code(ir.IRBuilder):
    """Its operands may also be Python's numbers."""

    def __init__(self, block: ir.Block) -> None:
        super().__init__(block)
        self._made_of: dict[int, list[Any]] = {}  # by id; the block keeps every value alive

    def fitted(self, value: Any, kind: Any) -> Any:
        """`value`, converted or repeated."""
        if not isinstance(value, ir.Value) and not is_vector(kind):
            return kind(float(value) if is_float(kind) else int(value))
        if (own := type_of(value)) == kind:
            return value
        if is_vector(own):
            if not is_vector(kind) or own != ir.VectorType(kind.element, LANES):
                raise TypeError(f"{own} does not fit {kind}")
            return self.shuffled(value, value, [*range(LANES)] * (kind.count // LANES))
        if is_vector(kind):
            single = self.insert_element(kind(ir.Undefined), self.fitted(value, kind.element), I32(0))
            return self.shuffle_vector(single, single, ir.VectorType(I32, kind.count)(None))
        if is_float(own):
            return (self.fpext if kind == F64 else self.fptrunc if kind == F32 else self.fptosi)(value, kind)
        is_signed = own.width > BYTE.width
        if is_float(kind):
            return (self.sitofp if is_signed else self.uitofp)(value, kind)
        return (self.trunc if kind.width < own.width else self.sext if is_signed else self.zext)(value, kind)

    def operate(self, sign: str, first: Any, second: Any) -> Any:
        """By Python's sign for it."""
        kind = common_type((first, second))
        if not is_vector(kind) and sign in _ON_FLOATS and not is_float(kind):
            kind = F64 if sign == "/" else I64
        if is_vector(kind) and kind.count > LANES:  # LLVM would put a value of three parts together lane by lane
            parts = (self.parts(each, kind.count // LANES) for each in (first, second))
            return self.concatenated([self.operate(sign, a, b) for a, b in zip(*parts, strict=True)])
        a, b = self.fitted(first, kind), self.fitted(second, kind)
        if sign in ("<", "<=", ">", ">=", "==", "!="):
            on_floats = self.fcmp_unordered if sign == "!=" else self.fcmp_ordered
            return (on_floats if is_float(kind) else self.icmp_signed)(sign, a, b)
        if is_float(kind):  # "contract" allows fused multiply-adds and nothing else, so sums keep their order
            return getattr(self, _ON_FLOATS[sign])(a, b, flags=("contract",) * is_vector(kind))
        if sign in ("//", "%") and kind == I64:
            return self._divided(a, b)[sign == "%"]
        cannot_wrap = sign in "+-*" and not is_vector(kind)
        return getattr(self, _ON_INTEGERS[sign])(a, b, flags=("nsw",) * cannot_wrap)

    def shuffled(self, first: Any, second: Any, picks: Iterable[int]) -> Any:
        picks = list(picks)
        return self.shuffle_vector(first, second, ir.VectorType(I32, len(picks))(picks))

    def part(self, value: Any, part: int, length: int = LANES) -> Any:
        return self.shuffled(value, value, range(part * length, (part + 1) * length))

    def parts(self, value: Any, count: int) -> list[Any]:
        """Those of a value, or so many repeats of one that has no more."""
        if not is_vector(kind := type_of(value)) or kind.count <= LANES:
            return [value] * count
        if kind.count != count * LANES:
            raise TypeError(f"{kind} does not fit a value of {count} parts")
        return self._made_of.get(id(value)) or [self.part(value, part) for part in range(count)]

    def concatenated(self, values: list[Any]) -> Any:
        """Vectors of one length."""
        given, total = values, sum(value.type.count for value in values)
        while len(values) > 1:
            values = values + values[-1:] * (len(values) % 2)
            pairs = zip(values[::2], values[1::2], strict=True)
            values = [self.shuffled(first, second, range(2 * first.type.count)) for first, second in pairs]
        whole = values[0] if values[0].type.count == total else self.part(values[0], 0, total)
        if given[0].type.count == LANES:
            self._made_of[id(whole)] = given
        return whole

    def call_named(self, name: str, result: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.call(self.module.globals.get(name) or ir.Function(self.module, kind, name), arguments)

    def _divided(self, a: Any, b: Any) -> tuple[Any, Any]:
        """As `divmod`. A divisor of 0, which would end the process, counts as 1."""
        b = self.select(self.operate("==", b, 0), I64(1), b)
        whole, rest = self.sdiv(a, b), self.srem(a, b)
        is_over = self.and_(self.operate("!=", rest, 0), self.operate("<", self.xor(rest, b), 0))
        return self.operate("-", whole, is_over), self.select(is_over, self.add(rest, b), rest)


class Primitive:
    """A function for kernels. `emit` takes the `Code` to add to, and then the call's arguments."""

    def __init__(self, emit: Callable[..., Any]) -> None:
        self.emit = emit


primitive: Callable[[Callable[..., Any]], Any] = Primitive


@primitive
def where(code: Code, mask: Any, chosen: Any, otherwise: Any) -> Any:
    kind = common_type((chosen, otherwise))
    if is_vector(mask.type):
        kind = kind if is_vector(kind) else FLOATS
        mask = code.fitted(mask, ir.VectorType(BOOL, kind.count))
    return code.select(mask, code.fitted(chosen, kind), code.fitted(otherwise, kind))


def _extreme(sign: str) -> Any:
    """A NaN in the first operand gives the second, so clamping a position always yields a safe index."""

    def emit(code: Code, first: Any, second: Any) -> Any:
        kind = common_type((first, second))
        a, b = code.fitted(first, kind), code.fitted(second, kind)
        return code.select(code.operate(sign, a, b), a, b)

    return primitive(emit)


minimum, maximum = _extreme("<"), _extreme(">")


@primitive
def repeat(code: Code, number: Any) -> Any:
    """One number in every lane."""
    return code.fitted(number, FLOATS)


@primitive
def counting_from(code: Code, first: Any) -> Any:
    """first, first + 1, ... as integers."""
    return code.add(code.fitted(first, INTS), INTS([*range(LANES)]))


@primitive
def to_floats(code: Code, ints: Any) -> Any:
    return code.sitofp(ints, FLOATS)


@primitive
def truncate(code: Code, floats: Any) -> Any:
    return code.fptosi(floats, INTS)


@primitive
def mirrored(code: Code, value: Any) -> Any:
    """With the last lane first."""
    return code.shuffled(value, value, reversed(range(LANES)))


@primitive
def twice(code: Code, value: Any, half: int) -> Any:
    """The even lanes (half 0) or the odd ones, each for a pair of lanes."""
    return code.shuffled(value, value, (lane // 2 * 2 + half for lane in range(LANES)))


@primitive
def sqrt(code: Code, floats: Any) -> Any:
    return code.call_named(f"llvm.sqrt.v{LANES}f32", FLOATS, floats)


@primitive
def any_lane(code: Code, mask: Any) -> Any:
    return code.call_named(f"llvm.vector.reduce.or.v{LANES}i1", BOOL, mask)


def _reduction(combine: Callable[[Code, Any, Any], Any]) -> Any:
    def emit(code: Code, value: Any) -> Any:
        while (half := value.type.count // 2) > 0:
            value = combine(code, code.part(value, 0, half), code.part(value, 1, half))
        return code.fpext(code.extract_element(value, I32(0)), F64)

    return primitive(emit)


total, least = _reduction(lambda code, a, b: code.operate("+", a, b)), _reduction(minimum.emit)


@primitive
def join(code: Code, parts: tuple[Any, ...]) -> Any:
    """One value from a tuple of parts."""
    return code.concatenated(list(parts))


@primitive
def split(code: Code, value: Any) -> Any:
    """The tuple of a value's parts."""
    return tuple(code.parts(value, value.type.count // LANES))
