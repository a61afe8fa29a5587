"""Building, rewriting and evaluating formulas. Equal formulas are one object, so common subexpressions are shared."""

from __future__ import annotations

import functools
import math
import weakref
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from nlmpi.formula.graph import LARGEST_EXPANDED_POWER, Node
from nlmpi.formula.graph import walk as walk
from nlmpi.formula.operations import MEANING, TESTS
from nlmpi.formula.planes import Plane
from nlmpi.formula.printer import to_text

# The cases of a sweep build mostly the same formulas, so this many recent ones are kept.
REMEMBERED = 8192


class Expr(Node):
    """A number, a name, a cell of a plane (`load`), or an operation on other formulas.

    Python's operators build larger formulas, with `&`, `|` and `~` for and, or and not. `==` and `is` both ask
    whether two formulas are the same.
    """

    __slots__ = ()
    __array_ufunc__ = None

    def __add__(self, other: Operand) -> Expr:
        return apply("add", self, other)

    def __radd__(self, other: Operand) -> Expr:
        return apply("add", other, self)

    def __sub__(self, other: Operand) -> Expr:
        return apply("sub", self, other)

    def __rsub__(self, other: Operand) -> Expr:
        return apply("sub", other, self)

    def __mul__(self, other: Operand) -> Expr:
        return apply("mul", self, other)

    def __rmul__(self, other: Operand) -> Expr:
        return apply("mul", other, self)

    def __truediv__(self, other: Operand) -> Expr:
        return apply("div", self, other)

    def __rtruediv__(self, other: Operand) -> Expr:
        return apply("div", other, self)

    def __pow__(self, other: Operand) -> Expr:
        return apply("pow", self, other)

    def __neg__(self) -> Expr:
        return apply("neg", self)

    def __abs__(self) -> Expr:
        return apply("abs", self)

    def __lt__(self, other: Operand) -> Expr:
        return apply("lt", self, other)

    def __le__(self, other: Operand) -> Expr:
        return apply("le", self, other)

    def __gt__(self, other: Operand) -> Expr:
        return apply("lt", other, self)

    def __ge__(self, other: Operand) -> Expr:
        return apply("le", other, self)

    def __and__(self, other: Operand) -> Expr:
        return apply("and", self, other)

    def __or__(self, other: Operand) -> Expr:
        return apply("or", self, other)

    def __invert__(self) -> Expr:
        return apply("not", self)

    def __bool__(self) -> bool:
        raise TypeError("a formula has no truth value; use where()")

    def __repr__(self) -> str:
        """The formula as a user would write it."""
        return to_text(by_value(self))


Operand = Expr | float

_nodes: weakref.WeakValueDictionary[Any, Expr] = weakref.WeakValueDictionary()
_NOTHING: frozenset[Any] = frozenset()


def node(op: str, args: tuple[Expr, ...] = (), value: Any = None, origin: int | None = None) -> Expr:
    """The one node with this content, unsimplified."""
    # A number goes by its text, since NaN equals nothing.
    key = op, repr(value) if op == "number" else value, origin, *map(id, args)
    found = _nodes.get(key)
    if found is None:
        found = _nodes[key] = Expr()
        found.op, found.args, found.value, found.origin = op, args, value, origin
        names = frozenset([value]) if op == "name" else _NOTHING
        planes = frozenset([value[0]]) if op == "load" else _NOTHING
        # Most nodes read no more than one of their arguments does, and can share its sets.
        for arg in args:
            if not arg.names <= names:
                names = arg.names if names <= arg.names else names | arg.names
            if not arg.planes <= planes:
                planes = arg.planes if planes <= arg.planes else planes | arg.planes
        found.names, found.planes = names, planes
    return found


def number(value: Operand) -> Expr:
    """A number as a formula. A formula is returned as it is."""
    return value if isinstance(value, Expr) else node("number", value=float(value) + 0.0)


def adjustable(value: float, *origin: Hashable) -> Expr:
    """A number that may differ in the next run, such as a parameter. `origin` says what it stands for.

    It never counts as equal to a number of another origin, so x*a keeps its form, and its machine code, where a is 1
    or equals b. Only 0 and what is not finite become plain numbers, since they decide which terms there are.
    """
    if not value or not math.isfinite(value):
        return number(value)
    return node("number", value=float(value), origin=hash(origin))


def name(label: str) -> Expr:
    """A variable, which `substitute` or `evaluate` gives a value."""
    return node("name", value=label)


def load(plane: Plane, di: int = 0, dj: int = 0) -> Expr:
    """The entry of a plane at an offset from the current cell."""
    return node("load", value=(plane, di, dj))


ZERO, ONE = number(0), number(1)


@functools.lru_cache(REMEMBERED)
def apply(op: str, *operands: Operand) -> Expr:
    """An operator or a function on its operands, as in apply("sqrt", x). Numbers are folded, and x*1 is x."""
    args = tuple(map(number, operands))
    if args[0].is_number and op in MEANING and all(arg.is_number for arg in args):
        with np.errstate(all="ignore"):
            value = MEANING[op](*(arg.value for arg in args))
        if op in TESTS or all(arg.origin is None for arg in args):
            return number(value)
        return adjustable(value, op, *(repr(arg.value) if arg.origin is None else arg.origin for arg in args))
    simpler = _simplify(op, args)
    return node(op, args) if simpler is None else simpler


def _simplify(op: str, args: tuple[Expr, ...]) -> Expr | None:
    a, b = args[0], args[-1]
    if op == "where":
        return (args[1] if a.value else b) if a.is_number else b if args[1] is b else None
    if op in ("add", "sub"):
        return a if b is ZERO else None if a is not ZERO else b if op == "add" else -b
    if op == "mul":
        return ZERO if ZERO in args else a if b is ONE else b if a is ONE else None
    if op == "div":
        return a if b is ONE or a is ZERO else None
    if op == "neg" and a.op == "neg":
        return a.args[0]
    if op == "and" and ZERO in args:
        return ZERO
    if op in ("min", "max", "minimum", "maximum") and a is b:
        return a
    if op == "pow" and b.is_number and abs(b.value) <= LARGEST_EXPANDED_POWER and (2 * b.value).is_integer():
        return _expand_power(a, b.value)
    return None


def _expand_power(base: Expr, exponent: float) -> Expr:
    """A whole or half power as products and a root, which cost far less."""
    if exponent < 0:
        return 1 / _expand_power(base, -exponent)
    if exponent % 1:
        return _expand_power(base, exponent - 0.5) * apply("sqrt", base)
    if exponent == 0:
        return ONE
    half = _expand_power(base, exponent // 2)
    return half * half * (base if exponent % 2 else ONE)


def where(condition: Operand, then: Operand, otherwise: Operand) -> Expr:
    return apply("where", condition, then, otherwise)


def minimum(*operands: Operand) -> Expr:
    """The least operand, in one instruction a pair. It passes on a NaN only in the first."""
    return functools.reduce(functools.partial(apply, "minimum"), map(number, operands))


def maximum(*operands: Operand) -> Expr:
    """The largest operand, in one instruction a pair. It passes on a NaN only in the first."""
    return functools.reduce(functools.partial(apply, "maximum"), map(number, operands))


def total(operands: Iterable[Operand]) -> Expr:
    return sum(map(number, operands), ZERO)


def rewrite(root: Expr, matches: Callable[[Expr], bool], replace: Callable[[Expr], Expr]) -> Expr:
    """Replace the outermost nodes that match."""
    return rewritten([root], matches, replace)[root]


def rewritten(roots: list[Expr], matches: Callable[[Expr], bool], replace: Callable[[Expr], Expr]) -> dict[Expr, Expr]:
    """What `rewrite` makes of each root. The parts that they share are visited once."""
    done: dict[Expr, Expr] = {}
    for current in walk(*roots, stop=matches):
        if matches(current):
            done[current] = replace(current)
        elif (args := tuple([done[arg] for arg in current.args])) == current.args:
            done[current] = current
        else:
            done[current] = apply(current.op, *args) if current.value is None else node(current.op, args, current.value)
    return done


def substitute(root: Expr, values: Mapping[str, Operand]) -> Expr:
    """The formula with these values in place of their names."""
    return rewrite(
        root,
        lambda part: not part.args or part.names.isdisjoint(values),
        lambda part: number(values.get(part.value, part)) if part.op == "name" else part,
    )


def by_value(root: Expr) -> Expr:
    """The formula with plain numbers in place of adjustable ones, as it is to be compared or shown."""
    return rewrite(root, lambda part: part.is_number, lambda part: number(part.value))


@functools.lru_cache(REMEMBERED)
def shift(root: Expr, axis: int, cells: int) -> Expr:
    """The same formula, `cells` cells further along an axis."""

    def moved(part: Expr) -> Expr:
        if not part.planes:
            return part
        plane, di, dj = part.value
        return load(plane, di, dj + cells) if axis else load(plane, di + cells, dj)

    return rewrite(root, lambda part: not part.args or not part.planes, moved)


@functools.lru_cache(32)
def _schedule(root: Expr) -> tuple[list[Expr], dict[Expr, Expr]]:
    """The nodes in order, and the last reader of each. Quadrature evaluates one formula hundreds of times."""
    order = walk(root)
    return order, {arg: current for current in order for arg in current.args}


def evaluate(root: Expr, values: Mapping[Any, Any]) -> Any:
    """The formula's value in NumPy. `values` has a number or an array for each name, and each load's `value`."""
    order, last_reader = _schedule(root)
    known: dict[Expr, Any] = {}
    with np.errstate(all="ignore"):
        for current in order:
            if current.args:
                known[current] = MEANING[current.op](*(known[arg] for arg in current.args))
                for arg in current.args:
                    if last_reader[arg] is current:
                        known.pop(arg, None)
            else:
                known[current] = current.value if current.is_number else values[current.value]
    return known[root]
