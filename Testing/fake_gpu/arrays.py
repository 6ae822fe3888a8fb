"""A device array. It has only what the engine uses, and refuses all that CuPy's refuses."""

import operator

import numpy as np

from . import traffic
from .memory import pool


class ndarray:
    __array_ufunc__ = None  # NumPy's operators defer to ours, and its functions refuse

    def __init__(self, values):
        self._values = values

    def __array__(self, *arguments, **keywords):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`.")

    def __getitem__(self, index):
        return ndarray(self._values[(*_basic(index), *(() if _has_ellipsis(index) else (...,)))])

    def __setitem__(self, index, value):
        self._values[_basic(index)] = unwrapped(value)
        traffic.launch(self._values[index], unwrapped(value))

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return (self[index] for index in range(len(self)))

    def __float__(self):
        return float(self.get())

    def __int__(self):
        return int(self.get())

    def __bool__(self):
        return bool(self.get())

    def get(self):
        if not self.flags.c_contiguous:
            return self.copy().get()  # as CuPy does
        traffic.download(self._values)
        return self._values.copy()

    def reshape(self, *shape):
        return ndarray((self if self.flags.c_contiguous else self.copy())._values.reshape(*shape))

    def ravel(self):
        return self.reshape(-1)

    @property
    def T(self):
        return ndarray(self._values.T)

    def astype(self, dtype, copy=True):
        return self if not copy and dtype == self._values.dtype else computed(self._values.astype(dtype), self)

    def copy(self):
        return computed(self._values.copy(), self)

    def min(self):
        return reduced(self._values.min(), self)

    def max(self):
        return reduced(self._values.max(), self)

    def all(self):
        return reduced(self._values.all(), self)

    def any(self, axis=None, keepdims=False):
        return reduced(self._values.any(axis, keepdims=keepdims), self)

    def argmax(self, axis=None, keepdims=False):
        """Of equal values CuPy too takes the first."""
        return reduced(self._values.argmax(axis, keepdims=keepdims), self)

    def mean(self):
        return reduced(self._values.mean(), self)

    def sum(self, axis=None):
        return reduced(self._values.sum(axis), self)


def fresh(values):
    """A newly allocated device array. As in CuPy, a reduction gives an array of no dimensions and never a number."""
    values = np.asarray(values)
    values = values if values.base is None else values.copy(order="K")
    pool.adopt(values)
    return ndarray(values)


def computed(values, *operands, launches=1):
    """A new array that so many kernels made from the operands."""
    result = fresh(values)
    traffic.launch(result._values, *map(unwrapped, operands), times=launches)
    return result


def reduced(values, operand):
    """CUB, which CuPy uses where it can, takes two passes over a long array."""
    return computed(values, operand, launches=2)


def unwrapped(operand):
    if isinstance(operand, ndarray):
        return operand._values
    if isinstance(operand, bool | int | float | np.generic):
        return operand
    raise TypeError(f"Unsupported type {type(operand)}")


def _basic(index):
    parts = index if isinstance(index, tuple) else (index,)
    if not all(part is None or part is ... or isinstance(part, int | slice) for part in parts):
        raise TypeError("Only integers and slices index this stand-in; see what CuPy does before you add more.")
    return parts


def _has_ellipsis(index):
    return any(part is ... for part in _basic(index))


def _operator(function, *, reflected=False):
    def method(*operands):
        with np.errstate(all="ignore"):  # a GPU gives no warnings
            return computed(function(*map(unwrapped, operands[::-1] if reflected else operands)), *operands)

    return method


def _in_place(function):
    def method(self, other):
        function(self._values, unwrapped(other))
        traffic.launch(self._values, self._values, unwrapped(other))
        return self

    return method


for _name in ("shape", "size", "dtype", "flags"):
    setattr(ndarray, _name, property(operator.attrgetter(f"_values.{_name}")))
for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or"):
    setattr(ndarray, f"__{_name}__", _operator(getattr(operator, f"__{_name}__")))
    setattr(ndarray, f"__r{_name}__", _operator(getattr(operator, f"__{_name}__"), reflected=True))
    setattr(ndarray, f"__i{_name}__", _in_place(getattr(operator, f"__i{_name}__")))
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "invert"):
    setattr(ndarray, f"__{_name}__", _operator(getattr(operator, _name)))
