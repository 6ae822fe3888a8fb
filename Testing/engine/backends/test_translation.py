"""Each function here is compiled, and then held to what Python itself makes of it."""

import itertools

import numpy as np
import pytest

pytest.importorskip("llvmlite")

from density_matching._backends.cpu import compiling
from density_matching._backends.cpu.compiling import BYTES, COUNT, FLAG, IN, INDICES, NUMBER, OUT, SHAPE, SUMS, Kernel


@pytest.fixture(autouse=True)
def no_cache(monkeypatch):
    monkeypatch.setattr(compiling, "kernel_folder", lambda: None)


def arithmetic(a, b, x, found):
    whole, rest = divmod(a, b)
    values = a // b, a % b, whole, rest, a / b, a**3, -a, a - x, -x, int(x), a & b, a | b, a ^ b, a >> 1, a << 2, ~a
    others = min(a, b, x), max(a, x), a < b <= 3, a != b, not a, a and b, a or b, x if a > b else a, (a > 0) + abs(x)
    for row, group in enumerate((values, others)):
        for column, value in enumerate(group):
            found[row, column] = value


def _clamped(value, low, high):
    if value < low:
        return low, 1
    while value > high:
        value -= 3
        if value == 5:
            return value, 0.5
    return value, 0


def control(first, end, step, found):
    low, high, last = 0, 1, (-1, -1)
    for number in range(first, end, step):
        if number % 3 == 0:
            continue
        low, high = high, low + high
        for each in (2, 7, 4):
            if each == number:
                break
            if each > number:
                continue
            found[0, 0] += each
        if high > 20:
            break
        last = number, low
    found[0, 1], found[0, 2] = low, high
    found[1, 0], found[1, 1] = last
    found[1, 2], found[1, 3] = _clamped(end, 1, 2)


def arrays(floats, indices, small, shape, is_read, found):
    copy = np.empty(len(floats), dtype=np.float32)
    cleared, tail = np.zeros_like(copy), floats[2 : len(floats) - 1]
    for index in range(len(floats)):
        copy[index] = floats[index] * floats[index]
        found[0, index] = copy[index] + cleared[index]
        found[1, index] = indices[index] if is_read and index < len(indices) else shape[index % 3]
    found[2, 0], found[2, 1], found[2, 2] = len(tail), tail[1], small[0]


def assert_as_in_python(function, types, cases):
    compiled = Kernel(function, (*types, SUMS))
    for case in cases:
        found, expected = np.zeros((2, 3, 16))
        compiled(*case, found)
        function(*case, expected)
        np.testing.assert_array_equal(found, expected, err_msg=str(case))


def test_arithmetic():
    cases = itertools.product((-7, -6, 0, 3, 2**16), (-3, 2, 3), (-2.7, 0.1))
    assert_as_in_python(arithmetic, (COUNT, COUNT, NUMBER), cases)


def test_loops_and_branches():
    assert_as_in_python(control, (COUNT,) * 3, itertools.product((-4, 0, 9), (-5, 0, 8, 30), (-2, 1, 5)))


def test_arrays():
    given = np.float32([0.1, -2, 3.3, 4, 1e-3]), np.int32([-5, 2**31 - 1]), np.uint8([200]), (4, 5, 6)
    assert_as_in_python(arrays, (IN, INDICES, BYTES, SHAPE, FLAG), [(*given, True), (*given, False)])


def widening(count):
    result = 0
    for _ in range(count):
        result += 0.5
    return result


def widening_within(count):
    result = 0
    for _ in range(count):
        for turn in range(count):
            result += turn
        result = result / 2
    return result


def outliving(count):
    for turn in range(count):
        last = turn
    return last


def allocating(count):
    for _ in range(count):
        np.zeros(count, dtype=np.float32)


def listing(count):
    return [count][0]


def rounding(count):
    return round(count)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (widening, "result changes its type"),
        (widening_within, "result changes its type"),
        (outliving, "last has no value"),
        (allocating, "outside loops"),
        (listing, "no List"),
        (rounding, "no round"),
    ],
)
def test_what_would_differ_from_python_is_refused_with_its_line(function, cause):
    with pytest.raises(TypeError, match=cause) as refusal:
        Kernel(function, (COUNT,))(3)
    assert refusal.value.__notes__[0].startswith(f"in {__file__}, line ")


def greedy(length, shape, result):
    small, large = np.zeros(4, dtype=np.float32), np.zeros(length, dtype=np.float32)
    for index in range(4):
        small[index] = large[shape[0] * index] = result[index] + 1
    result[0] = small[shape[1]] + large[shape[2]]


def test_a_kernel_refuses_arguments_that_it_would_misread_and_reports_a_lack_of_memory():
    compiled, good = Kernel(greedy, (COUNT, SHAPE, OUT)), np.zeros(4, np.float32)
    read_only = np.frombuffer(bytes(16), np.float32)
    for bad in (np.zeros(4), np.zeros(8, np.float32)[::2], good.reshape(2, 2), good.astype(">f4"), read_only, [0.0]):
        with pytest.raises(TypeError, match="needs a contiguous"):
            compiled(4, (1, 0, 0), bad)
    with pytest.raises(TypeError, match="needs 3 values"):
        compiled(4, (1, 0), good)
    with pytest.raises(MemoryError):
        compiled(2**58, (1, 0, 0), good)
    compiled(np.intp(4), (1, 0, 0), good)
    assert good.tolist() == [2, 0, 0, 0]
