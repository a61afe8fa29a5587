"""What each operation in a formula means, in NumPy: the operators, and the functions that `functions.py` defines.

Truth is worth 1 and falsehood 0.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

# How tightly the operators bind in a text, from the loosest to the tightest.
OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGN, POWER = range(8)


def _as_number(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: test(*values) * 1.0


TESTS = {
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}

MEANING: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "minimum": lambda a, b: np.where(b < a, b, a),
    "maximum": lambda a, b: np.where(b > a, b, a),
}
MEANING |= {name: _as_number(test) for name, test in TESTS.items()}

# The operations that have a discontinuity, and those whose value is worth storing rather than computing twice.
JUMPS = {*TESTS}
COSTLY = {"div"}


def define(name: str, meaning: Callable[..., Any], jumps: bool, costly: bool) -> None:
    """Add a function to the operations."""
    MEANING[name] = meaning
    if jumps:
        JUMPS.add(name)
    if costly:
        COSTLY.add(name)
