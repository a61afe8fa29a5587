"""What each operation in a formula means, in NumPy. Truth is worth 1 and falsehood 0."""

from collections.abc import Callable
from typing import Any

import numpy as np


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

# The functions that users may call, with their number of arguments.
FUNCTIONS = {"where": 3, "min": 2, "max": 2, "atan2": 2} | dict.fromkeys(
    ["abs", "sign", "floor", "sqrt", "exp", "log", "sin", "cos", "tan", "atan", "tanh"], 1
)

MEANING: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
}
MEANING |= {name: getattr(np, name) for name in FUNCTIONS if name not in MEANING}
MEANING |= {name: _as_number(test) for name, test in TESTS.items()}

JUMPS = {*TESTS, "sign", "floor", "where", "atan2"}
COSTLY = {"div", "pow", "sqrt", "exp", "log", "sin", "cos", "tan", "atan", "atan2", "tanh"}
