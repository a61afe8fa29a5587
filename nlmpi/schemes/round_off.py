"""Which nonlocal terms cannot bear a transform's round-off, because a formula magnifies their smallest values."""

import numpy as np

from nlmpi.formula.expr import Expr, evaluate
from nlmpi.schemes.equation import Equation

# A transform leaves about 1e-16 of a term's largest value in every cell. This allows for a largest value of 100.
NOISE = 1e-14
# A formula magnifies it, if it changes by more than this share between the noise and far below.
LARGEST_EFFECT = 1e-5
# Values for the formula's other names, so that no one unlucky choice hides the effect.
OTHER_VALUES = np.array([[0.37], [0.93], [2.1]])


def magnified_terms(equation: Equation) -> set[str]:
    """The terms that stand under a high root or a logarithm, or in a divisor, with nothing added to them."""
    formulas = [formula for term in equation.terms for formula in term.stated_formulas]
    return {
        term.name
        for term in equation.case.terms
        if not term.is_local and any(_magnifies(formula, term.name) for formula in formulas)
    }


def _magnifies(formula: Expr, label: str) -> bool:
    if label not in formula.names:
        return False
    values = dict.fromkeys(formula.names, OTHER_VALUES) | {label: np.array([NOISE**2, NOISE, 0.5, 1.0])}
    far_below, at_noise, *usual = np.broadcast_to(evaluate(formula, values), (3, 4)).T
    with np.errstate(all="ignore"):
        size = np.fmax(*np.abs(usual)) + np.fmin(abs(far_below), abs(at_noise))
        return bool((abs(at_noise - far_below) > LARGEST_EFFECT * size).any())
