"""Variables in formulas: numbers that the run works out as it goes.

A variable is a function of t whose values are not known in advance. So whatever may use t may use it, and all that
looks for t in a formula finds it too.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from nlmpi.formula.expr import Expr, Operand, evaluate, name, node, number, rewrite, walk
from nlmpi.formula.operations import define

Value = TypeVar("Value")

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


def remembering(
    formula: Expr, convert: Callable[[Any], Value], fixed: Mapping[str, Any] | None = None
) -> Callable[[float, Mapping[str, float]], Value]:
    """A function of t and the variables' scalars that evaluates a formula, and converts the result.

    It does so only when something that the formula reads has changed, and most switches rarely do.
    Any other names have the `fixed` values.
    """
    formula, given = with_names(formula), dict(fixed or {})
    labels = sorted(formula.names - given.keys())

    # A step looks at its start and its end in turn.
    @functools.lru_cache(2)
    def result(*values: float) -> Value:
        return convert(evaluate(formula, given | dict(zip(labels, values))))

    return lambda time, scalars: result(*[time if label == "t" else scalars[label] for label in labels])


def with_values(formula: Expr, values: Mapping[str, Operand]) -> Expr:
    """The formula with these numbers or formulas in place of their variables."""
    return rewrite(formula, is_variable, lambda part: number(values.get(part.value, part)))
