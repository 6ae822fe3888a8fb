"""Arrays in kernels, and loads and stores of vectors. Indices are flat, and nothing is bounds-checked."""

from dataclasses import dataclass
from typing import Any

from llvmlite import ir

from .simd import BOOL, BYTE, F32, FLOATS, I32, I64, LANES, Code, primitive

_PAIRS, _ALTERNATE = ((0, 1, 4, 5), (2, 3, 6, 7)), ((0, 2, 4, 6), (1, 3, 5, 7))


@dataclass(frozen=True, eq=False)
class Memory:
    """An array, with the length of its rows if it has two axes."""

    start: Any
    element: Any
    length: Any
    row: Any = None

    def address(self, code: Code, index: Any, pointee: Any = None) -> Any:
        place = code.gep(self.start, [code.fitted(index, I64)])
        return place if pointee is None else code.bitcast(place, pointee.as_pointer())


@primitive
def load(code: Code, array: Memory, index: Any) -> Any:
    return code.load(array.address(code, index, ir.VectorType(array.element, LANES)), align=1)


@primitive
def store(code: Code, array: Memory, index: Any, value: Any) -> None:
    if value.type.element != array.element:
        raise TypeError(f"{value.type} does not fit an array of {array.element}")
    code.store(value, array.address(code, index, value.type), align=1)


@primitive
def store_pairs(code: Code, array: Memory, index: Any, first: Any, second: Any) -> None:
    """The lanes of two vectors in turns."""
    store.emit(code, array, index, code.shuffled(first, second, (at // 2 + at % 2 * LANES for at in range(2 * LANES))))


@primitive
def load_where(code: Code, array: Memory, index: Any, mask: Any) -> Any:
    """Lanes outside the mask read 0 and touch no memory."""
    address = array.address(code, index, FLOATS)
    return code.call_named(f"llvm.masked.load.v{LANES}f32.p0", FLOATS, address, I32(4), mask, FLOATS(None))


@primitive
def store_where(code: Code, array: Memory, index: Any, mask: Any, value: Any) -> None:
    address = array.address(code, index, FLOATS)
    is_full = code.call_named(f"llvm.vector.reduce.and.v{LANES}i1", BOOL, mask)
    with code.if_else(is_full, likely=True) as (whole, partial):
        with whole:  # a masked store costs ten times as much on AMD's processors
            code.store(value, address, align=4)
        with partial:
            code.call_named(f"llvm.masked.store.v{LANES}f32.p0", ir.VoidType(), value, address, I32(4), mask)


def _lane_addresses(code: Code, array: Memory, base: Any, indices: Any, floats: int) -> list[Any]:
    """Where so many floats lie from `array[base + indices[lane]]` on, for each lane."""
    first, pointer = array.address(code, base), ir.VectorType(F32, floats).as_pointer()
    offsets = (code.zext(code.extract_element(indices, I32(lane)), I64) for lane in range(LANES))
    return [code.bitcast(code.gep(first, [offset]), pointer) for offset in offsets]


@primitive
def gather_pairs(code: Code, array: Memory, base: Any, indices: Any) -> Any:
    """Two neighbouring floats for each lane: all the first ones, and all the second."""
    pairs = code.concatenated([code.load(at, align=4) for at in _lane_addresses(code, array, base, indices, 2)])
    return tuple(code.shuffled(pairs, pairs, range(first, 2 * LANES, 2)) for first in (0, 1))


def _mixed(code: Code, first: Any, second: Any, *patterns: tuple[int, ...]) -> list[Any]:
    """Each pattern picks within every run of four lanes: 0 to 3 from the first vector, and 4 to 7 from the second."""
    runs = range(0, LANES, 4)
    picks = ([run + pick % 4 + pick // 4 * LANES for run in runs for pick in pattern] for pattern in patterns)
    return [code.shuffled(first, second, each) for each in picks]


def _transposed(code: Code, rows: list[Any]) -> list[Any]:
    """Transposes the 4 × 4 block that four vectors hold in each run of four lanes."""
    upper, lower = (_mixed(code, rows[row], rows[row + 1], (0, 4, 1, 5), (2, 6, 3, 7)) for row in (0, 2))
    return [row for a, b in zip(upper, lower, strict=True) for row in _mixed(code, a, b, *_PAIRS)]


@primitive
def gather_quads(code: Code, array: Memory, base: Any, indices: Any) -> Any:
    """Four neighbouring floats for each lane, as four parts. Plain loads beat the gather instruction here."""
    quads = [code.load(at, align=4) for at in _lane_addresses(code, array, base, indices, 4)]
    return code.concatenated(_transposed(code, [code.concatenated(quads[row::4]) for row in range(4)]))


@primitive
def scatter_quads(code: Code, array: Memory, base: Any, indices: Any, quads: Any) -> None:
    """The reverse of `gather_quads`."""
    rows = _transposed(code, [code.part(quads, part) for part in range(4)])
    for lane, address in enumerate(_lane_addresses(code, array, base, indices, 4)):
        code.store(code.part(rows[lane % 4], lane // 4, 4), address, align=4)


def _half_addresses(code: Code, array: Memory, base: Any, indices: Memory, half: int) -> list[Any]:
    first, pointer = array.address(code, base), ir.VectorType(F32, 4).as_pointer()
    offsets = (code.zext(code.load(indices.address(code, lane)), I64) for lane in range(half, LANES, 2))
    return [code.bitcast(code.gep(first, [offset]), pointer) for offset in offsets]


@primitive
def gather_half(code: Code, array: Memory, base: Any, indices: Memory, half: int) -> Any:
    """For the even (half 0) or the odd of LANES indices: the pair of floats there, and the pair after it."""
    quads = [code.load(at, align=4) for at in _half_addresses(code, array, base, indices, half)]
    return tuple(_mixed(code, code.concatenated(quads[::2]), code.concatenated(quads[1::2]), *_PAIRS))


@primitive
def scatter_half(code: Code, array: Memory, indices: Memory, half: int, four: tuple[Any, ...]) -> None:
    """Stores four floats at each of those indices: the sum of its pair of lanes in each of four vectors."""
    sums = (code.operate("+", *_mixed(code, four[at], four[at + 1], *_ALTERNATE)) for at in (0, 2))
    rows = _mixed(code, next(sums), next(sums), *_ALTERNATE)
    for number, address in enumerate(_half_addresses(code, array, 0, indices, half)):
        code.store(code.part(rows[number % 2], number // 2, 4), address, align=4)


@primitive
def prefetch(code: Code, array: Memory, index: Any) -> None:
    """Asks for an element's cache line, to read it from the second level. Any index is safe."""
    code.call_named("llvm.prefetch.p0", ir.VoidType(), array.address(code, index, BYTE), I32(0), I32(2), I32(1))
