"""From a kernel's Python to LLVM's instructions.

Numba would do this too, but it needs half as long to load as a registration to run, and six times as long to compile.
Kernels need little of the language: numbers, vectors, tuples, flat arrays, `if`, `for` and `while`. Every call is
inlined, and a loop over a tuple is unrolled. A name keeps its type through a loop, and ends with the loop that made it.
No index counts from an array's end. Whatever else is missing raises a TypeError that names the line.
"""

import ast
import builtins
import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np
from llvmlite import ir

from .memory import Memory
from .simd import (
    BOOL,
    BYTE,
    F32,
    F64,
    I32,
    I64,
    Code,
    Primitive,
    common_type,
    is_float,
    maximum,
    minimum,
    type_of,
    where,
)

ELEMENTS = {np.float32: F32, np.float64: F64, np.int32: I32, np.intp: I64, np.uintp: I64, np.uint8: BYTE}
NO_MEMORY = -1e308  # what a kernel returns if it cannot have its own arrays
ALIGNMENT = 64  # bytes

_OPERATORS: dict[type, tuple[str, Callable[[Any, Any], Any]]] = {
    ast.Add: ("+", operator.add), ast.Sub: ("-", operator.sub), ast.Mult: ("*", operator.mul),
    ast.Div: ("/", operator.truediv), ast.FloorDiv: ("//", operator.floordiv), ast.Mod: ("%", operator.mod),
    ast.BitAnd: ("&", operator.and_), ast.BitOr: ("|", operator.or_), ast.BitXor: ("^", operator.xor),
    ast.LShift: ("<<", operator.lshift), ast.RShift: (">>", operator.rshift), ast.Pow: ("**", operator.pow),
    ast.Lt: ("<", operator.lt), ast.LtE: ("<=", operator.le), ast.Gt: (">", operator.gt), ast.GtE: (">=", operator.ge),
    ast.Eq: ("==", operator.eq), ast.NotEq: ("!=", operator.ne),
}  # fmt: skip
_CONVERSIONS = {int: I64, float: F64, np.float32: F32, np.intp: I64, np.uintp: I64}
_VALUE, _COUNTER = "the value", "the counter"  # names that no variable can have

Names = dict[str, Any]
Route = tuple[Any, Names]  # a block that is still open, and the variables at its end


def translate(function: Any, code: Code, arguments: Sequence[Any]) -> None:
    """Ends `code`'s function with this one's body. It returns a float, which is 0 for nothing."""
    scratch = _Scratch(code)
    result = _Call(function, code, scratch).run(arguments)
    scratch.leave(code.fitted(0.0 if result is None else result, F64))
    scratch.handle_shortage()


class _Scratch:
    """The arrays that a kernel makes for itself."""

    def __init__(self, code: Code) -> None:
        self._code, self._blocks, self._failures = code, [], []  # type: ignore[var-annotated]
        self.is_allowed = True

    def array(self, length: Any, element: Any, *, cleared: bool) -> Memory:
        if not self.is_allowed:
            raise TypeError("arrays must be made outside loops and branches")
        code, length = self._code, self._code.fitted(length, I64)
        size = code.operate("+", code.operate("*", length, {BYTE: 1, F32: 4, I32: 4}.get(element, 8)), ALIGNMENT)
        name, arguments = ("PyMem_RawCalloc", (size, I64(1))) if cleared else ("PyMem_RawMalloc", (size,))
        block = code.call_named(name, BYTE.as_pointer(), *arguments)
        code.module.globals[name].return_value.add_attribute("noalias")
        failed, went_well, number = code.append_basic_block(), code.append_basic_block(), code.ptrtoint(block, I64)
        code.cbranch(code.operate("==", number, 0), failed, went_well)
        code.position_at_end(went_well)
        self._failures.append(failed)
        self._blocks.append(block)
        aligned = code.gep(block, [code.operate("&", code.neg(number), ALIGNMENT - 1)])
        return Memory(code.bitcast(aligned, element.as_pointer()), element, length)

    def leave(self, result: Any) -> None:
        for block in self._blocks:
            self._code.call_named("PyMem_RawFree", ir.VoidType(), block)
        self._code.ret(result)

    def handle_shortage(self) -> None:
        while self._failures:
            self._blocks.pop()
            self._code.position_at_end(self._failures.pop())
            self.leave(F64(NO_MEMORY))


class _Call(ast.NodeVisitor):
    """One call of a function. Visiting an expression returns its value, which is Python's own if that is known."""

    def __init__(self, function: Any, code: Code, scratch: _Scratch) -> None:
        self._function, self._code, self._scratch = function, code, scratch
        self._names: Names | None = {}  # None where the code cannot be reached
        self._jumps: dict[type, list[Route]] = {ast.Return: []}
        self._read: list[Any] = []

    def run(self, arguments: Sequence[Any]) -> Any:
        definition = _definitions(self._function.__code__.co_filename)[self._function.__name__]
        self._names = dict(zip((each.arg for each in definition.args.args), arguments, strict=True))
        self._run(definition.body)
        self._meet([*self._jumps[ast.Return], *self._leave()])
        return self.names.get(_VALUE)

    @property
    def names(self) -> Names:
        assert self._names is not None
        return self._names

    def generic_visit(self, node: ast.AST) -> None:
        raise TypeError(f"kernels have no {type(node).__name__}")

    def _run(self, statements: Iterable[ast.stmt]) -> None:
        for statement in statements:
            if self._names is not None:
                try:
                    self.visit(statement)
                except Exception as error:
                    error.add_note(f"in {self._function.__code__.co_filename}, line {statement.lineno}")
                    raise

    # Where paths part and meet.

    def _leave(self) -> list[Route]:
        names, self._names = self._names, None
        return [] if names is None else [(self._code.block, names)]

    def _fork(self, condition: Any, *sides: Callable[[], Any]) -> list[list[Route]]:
        """Runs the side for true and that for false, and returns where each ends."""
        code, names, ends = self._code, self.names, []
        blocks = code.append_basic_block(), code.append_basic_block()
        code.cbranch(condition if condition.type == BOOL else code.operate("!=", condition, 0), *blocks)
        was_allowed, self._scratch.is_allowed = self._scratch.is_allowed, False
        for block, side in zip(blocks, sides, strict=True):
            code.position_at_end(block)
            self._names = dict(names)
            side()
            ends.append(self._leave())
        self._scratch.is_allowed = was_allowed
        return ends

    def _either(self, condition: Any, then: Callable[[], Any], otherwise: Callable[[], Any]) -> None:
        if isinstance(condition, ir.Value):
            self._meet([end for ends in self._fork(condition, then, otherwise) for end in ends])
        else:
            then() if condition else otherwise()

    def _chosen(self, condition: Any, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
        def keeping(side: Callable[[], Any]) -> Callable[[], None]:
            def keep() -> None:
                self.names[_VALUE] = side()

            return keep

        self._either(condition, keeping(then), keeping(otherwise))
        return self.names.pop(_VALUE)

    def _meet(self, paths: list[Route]) -> None:
        """Goes on with the variables that all paths have, in forms that fit each other."""
        code = self._code
        if len(paths) < 2:
            for block, self._names in paths:
                code.position_at_end(block)
            return
        meeting, self._names = code.append_basic_block(), {}
        for name in paths[0][1]:
            values = [names.get(name) for _, names in paths]
            if all(value is values[0] for value in values):
                self._names[name] = values[0]
            elif _are_alike(values):
                self._names[name] = self._joined(values, [block for block, _ in paths], meeting)
        for block, _ in paths:
            code.position_at_end(block)
            code.branch(meeting)
        code.position_at_end(meeting)

    def _joined(self, values: Sequence[Any], blocks: list[Any], meeting: Any) -> Any:
        if isinstance(values[0], tuple):
            return tuple(self._joined(each, blocks, meeting) for each in zip(*values, strict=True))
        self._read += values
        self._code.position_at_end(meeting)
        joined = self._code.phi(common_type(values))
        for value, block in zip(values, blocks, strict=True):
            self._bring(value, block, joined)
        return joined

    def _bring(self, value: Any, block: Any, joined: Any) -> None:
        if isinstance(joined, tuple):
            for part, target in zip(value, joined, strict=True):
                self._bring(part, block, target)
        else:
            self._code.position_at_end(block)
            joined.add_incoming(self._code.fitted(value, joined.type), block)

    def _loop(self, node: ast.For | ast.While, test: Callable[[], Any], turn: Callable[[], None]) -> None:
        code, before, head = self._code, self._code.block, self._code.append_basic_block()
        stored = (each for each in ast.walk(node) if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store))
        carried = {}
        for name in dict.fromkeys([*(each.id for each in stored), f"{_COUNTER} {node.lineno}"]):
            if _are_alike([value := self.names.pop(name, None)]):
                carried[name] = self.names[name] = self._joined([value], [before], head)
        code.position_at_end(before)
        code.branch(head)
        code.position_at_end(head)
        outer, self._jumps = self._jumps, self._jumps | {ast.Break: []}
        turned, ended = self._fork(code.fitted(test(), BOOL), turn, lambda: None)
        ends, self._jumps = ended + self._jumps[ast.Break], outer
        for block, names in turned:
            for name, joined in carried.items():
                fits = _fits(names.get(name), joined)
                if not fits and self._was_read(joined):
                    raise TypeError(f"{name} changes its type in this loop")
                self._bring(names[name] if fits else joined, block, joined)
                if not fits:
                    del ended[0][1][name]
            code.position_at_end(block)
            code.branch(head)
        self._meet(ends)

    def _was_read(self, value: Any) -> bool:
        return any(each is value for each in self._read) or (type(value) is tuple and any(map(self._was_read, value)))

    def _turn(self, node: ast.For | ast.While) -> None:
        if node.orelse:
            raise TypeError("loops have no else")
        outer, self._jumps = self._jumps, self._jumps | {ast.Continue: []}
        self._run(node.body)
        self._meet([*self._jumps[ast.Continue], *self._leave()])
        self._jumps = outer

    # Statements.

    def visit_Expr(self, node: ast.Expr) -> None:
        self.visit(node.value)

    def visit_Assign(self, node: ast.Assign) -> None:
        value = self.visit(node.value)
        for target in node.targets:
            self._assign(target, value)

    def visit_AugAssign(self, node: ast.AugAssign) -> None:
        self._assign(node.target, self._operate(node.op, self.visit(node.target), self.visit(node.value)))

    def visit_If(self, node: ast.If) -> None:
        self._either(self.visit(node.test), lambda: self._run(node.body), lambda: self._run(node.orelse))

    def visit_While(self, node: ast.While) -> None:
        self._loop(node, lambda: self._operate(ast.NotEq(), self.visit(node.test), False), lambda: self._turn(node))

    def visit_For(self, node: ast.For) -> None:
        items, counter = self.visit(node.iter), f"{_COUNTER} {node.lineno}"
        if isinstance(items, tuple):
            outer, self._jumps = self._jumps, self._jumps | {ast.Break: []}
            for item in items:
                if self._names is not None:
                    self._assign(node.target, item)
                    self._turn(node)
            ends, self._jumps = self._jumps[ast.Break], outer
            self._meet([*ends, *self._leave()])
            return

        def turn() -> None:
            self._assign(node.target, self.names[counter])
            self._turn(node)
            if self._names is not None:
                self.names[counter] = self._code.add(self.names[counter], items.step, flags=("nsw",))

        def goes_on() -> Any:
            is_below, is_above = (self._code.operate(sign, self.names[counter], items.stop) for sign in "<>")
            return self._code.select(self._code.operate(">", items.step, 0), is_below, is_above)

        self.names[counter] = items.start
        self._loop(node, goes_on, turn)

    def visit_Return(self, node: ast.Return) -> None:
        self._names = {_VALUE: node.value and self.visit(node.value)}
        self.visit_Break(node)

    def visit_Break(self, node: ast.stmt) -> None:
        self._jumps[type(node)] += self._leave()

    visit_Continue = visit_Break

    def _assign(self, target: ast.expr, value: Any) -> None:
        if isinstance(target, ast.Name):
            self.names[target.id] = value
        elif isinstance(target, ast.Tuple):
            for part, each in zip(target.elts, value, strict=True):
                self._assign(part, each)
        else:
            assert isinstance(target, ast.Subscript)
            array = self.visit(target.value)
            place = self._place(array, self.visit(target.slice))
            self._code.store(self._code.fitted(value, array.element), place)

    # Expressions.

    def visit_Constant(self, node: ast.Constant) -> Any:
        return node.value

    def visit_Name(self, node: ast.Name) -> Any:
        if node.id in self.names:
            self._read.append(self.names[node.id])
            return self.names[node.id]
        if node.id in self._function.__code__.co_varnames:
            raise TypeError(f"{node.id} has no value of one type here")
        return self._function.__globals__[node.id] if node.id in self._function.__globals__ else vars(builtins)[node.id]

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        return getattr(self.visit(node.value), node.attr)

    def visit_Tuple(self, node: ast.Tuple) -> tuple[Any, ...]:
        return tuple(map(self.visit, node.elts))

    def visit_Slice(self, node: ast.Slice) -> slice:
        return slice(*(each and self.visit(each) for each in (node.lower, node.upper, node.step)))

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        code, whole, index = self._code, self.visit(node.value), self.visit(node.slice)
        if isinstance(whole, tuple):
            if not isinstance(index, ir.Value):
                return whole[index]
            return _picked(code, index, whole)
        if isinstance(index, slice) and index.step is None and whole.row is None:
            first, end = index.start or 0, whole.length if index.stop is None else index.stop
            return Memory(self._place(whole, first), whole.element, code.operate("-", end, first))
        value = code.load(self._place(whole, index))
        return value if is_float(whole.element) else code.fitted(value, I64)

    def visit_BinOp(self, node: ast.BinOp) -> Any:
        return self._operate(node.op, self.visit(node.left), self.visit(node.right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        value = self.visit(node.operand)
        if isinstance(node.op, ast.Not):
            return self._operate(ast.Eq(), value, False)
        if not isinstance(node.op, ast.USub):
            return self._code.not_(value) if isinstance(node.op, ast.Invert) else value
        if isinstance(value, ir.Value) and is_float(value.type):
            return self._code.fneg(value)
        return self._code.operate("-", 0, value) if isinstance(value, ir.Value) else -value

    def visit_Compare(self, node: ast.Compare) -> Any:
        values = [self.visit(each) for each in (node.left, *node.comparators)]
        return functools.reduce(
            functools.partial(self._operate, ast.BitAnd()), map(self._operate, node.ops, values, values[1:])
        )

    def visit_BoolOp(self, node: ast.BoolOp) -> Any:
        first, *others = node.values
        value, rest = self.visit(first), ast.BoolOp(node.op, others) if len(others) > 1 else others[0]
        sides = (lambda: self.visit(rest), lambda: value)
        return self._chosen(value, *(sides if isinstance(node.op, ast.And) else sides[::-1]))

    def visit_IfExp(self, node: ast.IfExp) -> Any:
        return self._chosen(self.visit(node.test), lambda: self.visit(node.body), lambda: self.visit(node.orelse))

    def visit_Call(self, node: ast.Call) -> Any:
        code, function, given = self._code, self.visit(node.func), [self.visit(each) for each in node.args]
        if function in (np.empty, np.zeros):
            length, dtype = *given, *(self.visit(each.value) for each in node.keywords)
            return self._scratch.array(length, ELEMENTS[dtype], cleared=function is np.zeros)
        if function is np.zeros_like:
            return self._scratch.array(given[0].length, given[0].element, cleared=True)
        if node.keywords:
            raise TypeError("calls have no keywords")
        if isinstance(function, Primitive):
            return function.emit(code, *given)
        if function in _CONVERSIONS:
            return code.fitted(given[0], _CONVERSIONS[function])
        if function in (min, max):
            return functools.reduce(functools.partial((minimum if function is min else maximum).emit, code), given)
        if function is abs:
            return maximum.emit(code, given[0], code.operate("-", 0, given[0]))
        if function is len:
            return len(given[0]) if isinstance(given[0], tuple) else given[0].length
        if function is divmod:
            return code.operate("//", *given), code.operate("%", *given)
        if function is enumerate:
            return tuple(enumerate(*given))
        if function is range:
            return slice(*(code.fitted(each, I64) for each in ([0] * (len(given) == 1) + given + [1])[:3]))
        if not isinstance(function, FunctionType):
            raise TypeError(f"kernels have no {function.__name__}")
        return _Call(function, code, self._scratch).run(given)

    def _operate(self, kind: ast.AST, first: Any, second: Any) -> Any:
        sign, plainly = _OPERATORS[type(kind)]
        if not isinstance(first, ir.Value) and not isinstance(second, ir.Value):
            return plainly(first, second)
        if sign == "**" and isinstance(second, int) and second > 0:
            return functools.reduce(functools.partial(self._code.operate, "*"), [first] * second)
        return self._code.operate(sign, first, second)

    def _place(self, array: Memory, index: Any) -> Any:
        if array.row is not None:
            index = self._code.operate("+", self._code.operate("*", index[0], array.row), index[1])
        if type_of(index) != I64 or (isinstance(index, int) and index < 0):
            raise TypeError("an index is a whole number from 0")
        return array.address(self._code, index)


@functools.cache
def _definitions(path: str) -> dict[str, ast.FunctionDef]:
    return {each.name: each for each in ast.parse(Path(path).read_bytes()).body if isinstance(each, ast.FunctionDef)}


def _picked(code: Code, index: Any, choices: Sequence[Any]) -> Any:
    """Of numbers, of flat arrays with one type of element, or of tuples of those."""
    if isinstance(choices[0], tuple):
        return tuple(_picked(code, index, each) for each in zip(*choices, strict=True))
    if isinstance(choices[0], Memory):
        (element,) = {each.element for each in choices}
        start, length = _picked(code, index, [(each.start, each.length) for each in choices])
        return Memory(start, element, length)
    return functools.reduce(
        lambda other, at: where.emit(code, code.operate("==", index, at), choices[at], other),
        range(1, len(choices)),
        choices[0],
    )


def _are_alike(values: Sequence[Any]) -> bool:
    """Whether one variable can hold any of them."""
    if all(isinstance(value, tuple) and len(value) == len(values[0]) for value in values):
        return all(map(_are_alike, zip(*values, strict=True)))
    if not all(isinstance(value, ir.Value | int | float) for value in values):
        return False
    kinds = set(map(type_of, values))
    return len(kinds) == 1 or not any(isinstance(kind, ir.VectorType) for kind in kinds)


def _fits(value: Any, variable: Any) -> bool:
    if not _are_alike([variable, value]):
        return False
    return (
        all(map(_fits, value, variable))
        if isinstance(value, tuple)
        else common_type([variable, value]) == variable.type
    )
