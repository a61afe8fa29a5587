"""Variables in formulas: numbers that the run works out as it goes.

A variable is a function of t whose values are not known in advance. So whatever may use t may use it, and all that
looks for t in a formula finds it too.
"""

from collections.abc import Mapping

import numpy as np

from nlmpi.formula.expr import Expr, Operand, name, node, number, rewrite, walk
from nlmpi.formula.operations import define

# An estimate that samples a formula before the run gives every unknown the value 1.
define("variable", np.ones_like, jumps=True, costly=False)


def variable(label: str) -> Expr:
    return node("variable", (name("t"),), label)


def is_variable(part: Expr) -> bool:
    return part.op == "variable"


def variables_in(*formulas: Expr) -> set[str]:
    return {part.value for part in walk(*formulas) if is_variable(part)}


def with_names(formula: Expr) -> Expr:
    """The formula with each variable as a plain name, which `evaluate` or a kernel's scalars can give a value."""
    return rewrite(formula, is_variable, lambda part: name(scalar_of(part.value)))


def scalar_of(label: str) -> str:
    """The name that `with_names` gives a variable. Formulas cannot spell it, so it is nothing else's."""
    return f"variable {label}"


def with_values(formula: Expr, values: Mapping[str, Operand]) -> Expr:
    """The formula with these numbers or formulas in place of their variables."""
    return rewrite(formula, is_variable, lambda part: number(values.get(part.value, part)))
