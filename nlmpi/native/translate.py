"""Translates the functions of `loops` from a plain subset of Python to LLVM.

| Part | The subset |
| --- | --- |
| Types | `bool`, `int`, `float`, and the annotations of `arrays` and `lanes`. Every argument and result has one. |
| Variables | Each keeps the type of its first value, so a sum of floats starts as `0.0`. |
| Statements | Assignments, `if`, `while`, `for` over a `range` or a tuple, `break`, `continue`, `return`. |
| Expressions | Those of `operators`, `and`, `or`, `a if b else c`, an array's entries and rows, and its `.shape`. |
| Calls | `operators.FUNCTIONS`, a `Primitive`, or another function in the subset, which is pasted into its caller. |

Any other name is a constant, which is read when the loop is compiled.
"""

import ast
import builtins
import inspect
import textwrap
from collections import ChainMap
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any, NamedTuple, TypeVar

from llvmlite import ir

from nlmpi.native import arrays, operators, target, vectors
from nlmpi.native.operators import converted, literal, truth, type_of
from nlmpi.native.vectors import BIT, BYTE, DOUBLE, INT64

Function = TypeVar("Function", bound=Callable[..., Any])
PLAIN_TYPES = {bool: BIT, int: INT64, float: DOUBLE, None: ir.VoidType()}


class TranslationError(Exception):
    """A loop steps outside the subset. The message has the file, the line and the reason."""


class Primitive(NamedTuple):
    """A function for loops to call, whose instructions are written by `emit(builder, *arguments)`."""

    emit: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError("a primitive runs only in a compiled loop")


def routine(function: Function) -> Function:
    """Marks a function that is compiled once and called, where pasting it into each caller would take long."""
    function.__dict__["is_routine"] = True
    return function


def translate(loop: Any) -> tuple[str, Any]:
    """The loop's signature, and a module with one entry, which takes the frame that `library.Loop.bind` wrote."""
    module = ir.Module()
    function = _translated(loop, module, {})
    kinds = function.ftype.args
    if function.ftype.return_type != INT64 or not all(kind == INT64 or arrays.is_array(kind) for kind in kinds):
        raise TranslationError(f"{loop.__name__} must take only arrays and integers, and return an integer")
    frame = ir.LiteralStructType(kinds)
    entry = ir.Function(module, ir.FunctionType(INT64, [frame.as_pointer()]), target.ENTRY)
    builder = ir.IRBuilder(entry.append_basic_block())
    arguments = builder.load(entry.args[0])
    builder.ret(builder.call(function, [builder.extract_value(arguments, k) for k in range(len(kinds))]))
    return " ".join(map(arrays.type_name, kinds)), module


def _translated(source: FunctionType, module: Any, known: dict[FunctionType, Any]) -> Any:
    """The LLVM function for a Python function. `known` has those that the module holds already."""
    if source not in known:
        signature = inspect.signature(source)
        annotations = [signature.return_annotation, *(one.annotation for one in signature.parameters.values())]
        result, *kinds = (_annotated_type(source, annotation) for annotation in annotations)
        function = ir.Function(module, ir.FunctionType(result, kinds), module.get_unique_name(source.__name__))
        function.linkage = "internal"
        function.attributes.add("noinline" if hasattr(source, "is_routine") else "alwaysinline")
        known[source] = function
        _Translator(source, function, known).write()
    return known[source]


def _annotated_type(source: FunctionType, annotation: Any) -> Any:
    kind = getattr(annotation, "__metadata__", [PLAIN_TYPES.get(annotation)])[0]
    if kind is None:
        raise TranslationError(f"{source.__name__} must annotate its arguments and result with types of the subset")
    return kind


class _Translator:
    """Writes the body of one function. A method for each kind of node writes its instructions and gives its value."""

    def __init__(self, source: FunctionType, function: Any, known: dict[FunctionType, Any]) -> None:
        self.source, self.function, self.known = source, function, known
        enclosed = zip(source.__code__.co_freevars, (cell.cell_contents for cell in source.__closure__ or ()))
        self.constants = ChainMap(dict(enclosed), source.__globals__, vars(builtins))
        self.places: dict[str, Any] = {}
        self.builder = ir.IRBuilder(function.append_basic_block())
        # Where `continue` and `break` lead, for each loop around the present statement.
        self.exits: list[tuple[Any, Any]] = []

    def write(self) -> None:
        lines, first_line = inspect.getsourcelines(self.source)
        definition: Any = ast.increment_lineno(ast.parse(textwrap.dedent("".join(lines))), first_line - 1).body[0]
        # The first block is left to the variables.
        self.go_on(*self.blocks(1))
        for name, value in zip(self.source.__code__.co_varnames, self.function.args):
            self.set_variable(name, value)
        self.run(definition.body)
        if self.builder.block.is_terminated:
            return
        if self.function.ftype.return_type == ir.VoidType():
            self.builder.ret_void()
        elif self.can_reach(self.builder.block):
            raise TranslationError(f"{self.source.__name__} can end without returning a value")
        else:
            self.builder.unreachable()

    def visit(self, node: Any) -> Any:
        try:
            method = getattr(self, f"on_{type(node).__name__}", None)
            if method is None or (isinstance(node, ast.For | ast.While) and node.orelse):
                raise TypeError("it is outside the subset of Python that loops are written in")
            return method(node)
        except TypeError as error:
            where, text = f"{self.source.__code__.co_filename}:{node.lineno}", ast.unparse(node).splitlines()[0]
            raise TranslationError(f"{where}: cannot compile `{text}`: {error}") from error

    # Blocks and variables

    def blocks(self, count: int) -> list[Any]:
        return [self.function.append_basic_block() for _ in range(count)]

    def go_on(self, to: Any, at: Any = None) -> None:
        """End the present block with a jump `to` another, unless it has ended. Then write there, or `at` a third."""
        if not self.builder.block.is_terminated:
            self.builder.branch(to)
        self.builder.position_at_end(to if at is None else at)

    def branch(self, condition: Any, then: Any, otherwise: Any) -> None:
        """Branch on a condition, and go on writing in `then`."""
        if isinstance(condition, ir.Constant):
            self.builder.branch(then if condition.constant else otherwise)
        else:
            self.builder.cbranch(truth(self.builder, condition), then, otherwise)
        self.builder.position_at_end(then)

    def can_reach(self, block: Any) -> bool:
        reached = [self.function.entry_basic_block]
        for one in reached:
            operands = one.terminator.operands if one.is_terminated else ()
            reached += [other for other in operands if isinstance(other, ir.Block) and other not in reached]
        return block in reached

    def set_variable(self, name: str, value: Any) -> None:
        if name not in self.places:
            self.places[name] = vectors.variable(self.builder, type_of(value))
        self.store(self.places[name], value)

    def store(self, place: Any, value: Any) -> None:
        self.builder.store(converted(self.builder, value, place.type.pointee), place)

    def assign(self, left: ast.expr, value: Any) -> None:
        if isinstance(left, ast.Name):
            self.set_variable(left.id, value)
        elif isinstance(left, ast.Tuple):
            if not isinstance(value, tuple) or len(value) != len(left.elts):
                raise TypeError(f"it needs {len(left.elts)} values")
            for one, part in zip(left.elts, value):
                self.assign(one, part)
        else:
            self.store(self.place_in_array(left), value)

    def place_in_array(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Subscript):
            array = self.visit(node.value)
            indices = self.indices(array, node)
            if len(indices) == arrays.dimensions(array.type):
                return arrays.entry(self.builder, array, indices)
        raise TypeError("only variables and single entries of arrays take values")

    def indices(self, array: Any, node: ast.Subscript) -> list[Any]:
        parts = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        if not arrays.is_array(type_of(array)) or len(parts) > arrays.dimensions(array.type):
            raise TypeError(f"these are too many indices for {arrays.type_name(array.type)}")
        indices = [self.visit(part) for part in parts]
        if any(type_of(index) != INT64 for index in indices):
            raise TypeError("an index must be an integer")
        return indices

    # Statements

    def run(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            if not self.builder.block.is_terminated:
                self.visit(statement)

    def on_Expr(self, node: ast.Expr) -> None:
        self.visit(node.value)

    def on_Assign(self, node: ast.Assign) -> None:
        value = self.visit(node.value)
        for left in node.targets:
            self.assign(left, value)

    def on_AugAssign(self, node: ast.AugAssign) -> None:
        left = node.target
        place = self.variable(left.id) if isinstance(left, ast.Name) else self.place_in_array(left)
        before = self.builder.load(place)
        self.store(place, operators.binary(self.builder, type(node.op), before, self.visit(node.value)))

    def on_If(self, node: ast.If) -> None:
        then, otherwise, after = self.blocks(3)
        self.branch(self.visit(node.test), then, otherwise)
        self.run(node.body)
        self.go_on(after, at=otherwise)
        self.run(node.orelse)
        self.go_on(after)

    def on_While(self, node: ast.While) -> None:
        test, body, after = self.blocks(3)
        self.go_on(test)
        self.branch(self.visit(node.test), body, after)
        self.run_turn(node, test, after)
        self.go_on(test, at=after)

    def on_For(self, node: ast.For) -> None:
        if isinstance(node.iter, ast.Call) and self.visit(node.iter.func) is range:
            self.for_range(node, [converted(self.builder, self.visit(one), INT64) for one in node.iter.args])
            return
        if not isinstance(values := self.visit(node.iter), tuple):
            raise TypeError("a loop runs over a range or a tuple")
        *ends, after = self.blocks(len(values) + 1)
        for value, end in zip(values, ends):
            self.assign(node.target, value)
            self.run_turn(node, end, after)
            self.go_on(end)
        self.go_on(after)

    def for_range(self, node: ast.For, arguments: list[Any]) -> None:
        builder, counter = self.builder, vectors.variable(self.builder, INT64)
        start, stop, step = [INT64(0), *arguments, INT64(1)] if len(arguments) == 1 else [*arguments, INT64(1)][:3]
        test, body, advance, after = self.blocks(4)
        builder.store(start, counter)
        self.go_on(test)
        index, rises = builder.load(counter), builder.icmp_signed(">", step, INT64(0))
        is_below, is_above = (builder.icmp_signed(sign, index, stop) for sign in "<>")
        self.branch(builder.select(rises, is_below, is_above), body, after)
        self.assign(node.target, index)
        self.run_turn(node, advance, after)
        self.go_on(advance)
        builder.store(builder.add(index, step, flags=["nsw"]), counter)
        self.go_on(test, at=after)

    def run_turn(self, loop: ast.For | ast.While, on_continue: Any, on_break: Any) -> None:
        self.exits.append((on_continue, on_break))
        self.run(loop.body)
        self.exits.pop()

    def on_Continue(self, node: ast.Continue) -> None:
        self.builder.branch(self.exits[-1][0])

    def on_Break(self, node: ast.Break) -> None:
        self.builder.branch(self.exits[-1][1])

    def on_Return(self, node: ast.Return) -> None:
        kind = self.function.ftype.return_type
        if node.value is None and kind == ir.VoidType():
            self.builder.ret_void()
        else:
            self.builder.ret(converted(self.builder, node.value and self.visit(node.value), kind))

    # Expressions. A value is an LLVM value, a tuple of values, or a Python object such as a function.

    def variable(self, name: str) -> Any:
        if name not in self.places:
            raise TypeError(f"{name} has no value yet")
        return self.places[name]

    def on_Name(self, node: ast.Name) -> Any:
        if node.id in self.source.__code__.co_varnames or node.id not in self.constants:
            return self.builder.load(self.variable(node.id))
        return literal(self.constants[node.id])

    def on_Constant(self, node: ast.Constant) -> Any:
        return literal(node.value)

    def on_Tuple(self, node: ast.Tuple) -> tuple[Any, ...]:
        return tuple(map(self.visit, node.elts))

    def on_Attribute(self, node: ast.Attribute) -> Any:
        owner = self.visit(node.value)
        if isinstance(owner, ModuleType):
            return literal(getattr(owner, node.attr))
        if node.attr != "shape" or not arrays.is_array(type_of(owner)):
            raise TypeError("the only attribute is an array's shape")
        return tuple(arrays.length(self.builder, owner, axis) for axis in range(arrays.dimensions(owner.type)))

    def on_Subscript(self, node: ast.Subscript) -> Any:
        whole = self.visit(node.value)
        if isinstance(whole, tuple):
            index = self.visit(node.slice)
            if not isinstance(index, ir.Constant) or index.constant not in range(len(whole)):
                raise TypeError(f"the index must be a constant from 0 to {len(whole) - 1}")
            return whole[index.constant]
        indices = self.indices(whole, node)
        if len(indices) < arrays.dimensions(whole.type):
            return arrays.part(self.builder, whole, indices)
        value = self.builder.load(arrays.entry(self.builder, whole, indices))
        return self.builder.zext(value, INT64) if value.type == BYTE else value

    def on_UnaryOp(self, node: ast.UnaryOp) -> Any:
        return operators.unary(self.builder, type(node.op), self.visit(node.operand))

    def on_BinOp(self, node: ast.BinOp) -> Any:
        return operators.binary(self.builder, type(node.op), self.visit(node.left), self.visit(node.right))

    def on_Compare(self, node: ast.Compare) -> Any:
        def compared(left: Any, position: int) -> Any:
            right = self.visit(node.comparators[position])
            holds = operators.compare(self.builder, type(node.ops[position]), left, right)
            if position + 1 == len(node.ops):
                return holds
            return self.either(holds, lambda: compared(right, position + 1), lambda: holds)

        return compared(self.visit(node.left), 0)

    def on_BoolOp(self, node: ast.BoolOp) -> Any:
        def joined(first: ast.expr, *others: ast.expr) -> Any:
            value = self.visit(first)
            if not others:
                return value
            if isinstance(node.op, ast.And):
                return self.either(value, lambda: joined(*others), lambda: value)
            return self.either(value, lambda: value, lambda: joined(*others))

        return joined(*node.values)

    def on_IfExp(self, node: ast.IfExp) -> Any:
        return self.either(self.visit(node.test), lambda: self.visit(node.body), lambda: self.visit(node.orelse))

    def either(self, condition: Any, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
        """One of two values, of which only the chosen one is computed."""
        first, second, after = self.blocks(3)
        self.branch(condition, first, second)
        a, first_end = then(), self.builder.block
        self.builder.position_at_end(second)
        b, second_end = otherwise(), self.builder.block
        self.builder.position_at_end(after)
        result = self.merged(a, first_end, b, second_end)
        for end in first_end, second_end:
            with self.builder.goto_block(end):
                self.builder.branch(after)
        return result

    def merged(self, a: Any, first_end: Any, b: Any, second_end: Any) -> Any:
        """The value that is `a` on coming from one block, and `b` from the other."""
        if isinstance(a, tuple) and isinstance(b, tuple) and len(a) == len(b):
            return tuple(self.merged(x, first_end, y, second_end) for x, y in zip(a, b))
        result = self.builder.phi(operators.common_type(a, b))
        for value, end in (a, first_end), (b, second_end):
            with self.builder.goto_block(end):
                result.add_incoming(converted(self.builder, value, result.type), end)
        return result

    def on_Call(self, node: ast.Call) -> Any:
        if node.keywords:
            raise TypeError("arguments go by position")
        called, arguments = self.visit(node.func), [self.visit(argument) for argument in node.args]
        if isinstance(called, Primitive):
            return called.emit(self.builder, *arguments)
        if isinstance(called, FunctionType):
            function = _translated(called, self.function.module, self.known)
            if len(arguments) != len(function.args):
                raise TypeError(f"it needs {len(function.args)} arguments")
            pairs = zip(arguments, function.ftype.args)
            return self.builder.call(function, [converted(self.builder, value, kind) for value, kind in pairs])
        if called not in operators.FUNCTIONS:
            raise TypeError("this function has no translation")
        return operators.FUNCTIONS[called](self.builder, *arguments)
