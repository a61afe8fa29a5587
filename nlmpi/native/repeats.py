"""Finds the parts of a large pass that differ only in what they read, so that one loop can stand for many of them.

Where n densities all act on each other, a pass has n*n such parts. Written out, they would take minutes to compile.
"""

from collections import Counter
from collections.abc import Hashable
from typing import NamedTuple

from nlmpi.formula.expr import Expr, walk

# A loop reads its operands through tables, and so takes half as long again as the parts written out. That pays only
# in a pass that is far too long for the processor's instruction cache, or for LLVM.
LEAST_REPEATS = 4
LEAST_OPERATIONS_SAVED = 3000
# What it takes to store a result, or to take its maximum.
OPERATIONS_A_RESULT = 3
# These branch or read bytes, so they stay outside the loops.
NEVER_REPEATED = "rarely", "flag"


class Repeat(NamedTuple):
    """Formulas of the same form. `operands` has, for each of them, what it reads in the order of that form."""

    formulas: list[Expr]
    operands: list[list[Expr]]


def count_readers(formulas: list[Expr]) -> Counter[Expr]:
    """How often each part of the formulas is used."""
    return Counter([*formulas, *(arg for entry in walk(*formulas) for arg in entry.args)])


def find_repeats(formulas: list[Expr]) -> list[Repeat]:
    """The repeats that are worth a loop, each after those that it reads."""
    order = walk(*formulas)
    for_results = OPERATIONS_A_RESULT * len(formulas)
    if len(order) + for_results < LEAST_OPERATIONS_SAVED:
        return []
    # The graph falls into trees, if it is cut at each value that is used twice.
    readers = count_readers(formulas)
    cuts = {entry for entry in order if readers[entry] > 1 or not entry.args}.union(formulas)
    for entry in order:
        if entry.op in NEVER_REPEATED:
            cuts.update([entry, *entry.args])
    always_computed = _always_computed(formulas)

    depths: dict[Expr, int] = {}
    repeats: dict[Hashable, Repeat] = {}
    sizes: dict[Hashable, int] = {}
    for root in filter(cuts.__contains__, order):
        parts = walk(*root.args, stop=cuts.__contains__)
        operands = [part for part in parts if part in cuts]
        depths[root] = 1 + max((depths[operand] for operand in operands), default=0)
        if root.args and root.op not in NEVER_REPEATED and root in always_computed:
            key = depths[root], _form(root, parts, cuts)
            repeat = repeats.setdefault(key, Repeat([], []))
            repeat.formulas.append(root)
            repeat.operands.append(operands)
            sizes[key] = 1 + len(parts) - len(operands)

    frequent = {key: repeat for key, repeat in repeats.items() if len(repeat.formulas) >= LEAST_REPEATS}
    saved = sum(sizes[key] * (len(repeat.formulas) - 1) for key, repeat in frequent.items())
    if saved + for_results < LEAST_OPERATIONS_SAVED:
        return []
    return sorted(frequent.values(), key=lambda repeat: depths[repeat.formulas[0]])


def _form(root: Expr, parts: list[Expr], cuts: set[Expr]) -> Hashable:
    """A tree's operations, with nothing of its operands but their places."""
    places = {part: place for place, part in enumerate(parts)}
    operations = [*(part for part in parts if part not in cuts), root]
    return tuple((part.op, part.value, places.get(part), *map(places.get, part.args)) for part in operations)


def _always_computed(formulas: list[Expr]) -> set[Expr]:
    """All but what only the rare branches need."""
    found: set[Expr] = set()
    while formulas:
        reached = walk(*formulas, stop=lambda entry: entry.op == "rarely" or entry in found)
        branches = [entry for entry in reached if entry.op == "rarely" and entry not in found]
        found.update(reached)
        formulas = [arg for entry in branches for arg in (entry.args[0], entry.args[2])]
    return found
