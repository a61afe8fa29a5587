"""Compiled formulas treat NaN, and round at thresholds, as NumPy does."""

import re

import numpy as np
import pytest
from compiling import LOADS, X, assembly, compiled, reads_assembly

from nlmpi.box import Box, Patch
from nlmpi.formula.expr import maximum, minimum
from nlmpi.native.library import Library
from nlmpi.native.program import Pass, Program
from nlmpi.schemes.cells import DT

JAMS = np.arange(1, 400) / 10
NAN = np.nan


def test_nan_in_the_branch_not_taken_is_harmless():
    assert compiled("where(x > 0 and not y, sqrt(x), 2) + (x < y)", [-4.0, 9.0]).tolist() == [3, 3]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("max(0, x)", 0),
        ("max(x, 2)", NAN),
        ("min(2, x)", 2),
        ("min(3, y, x)", 1),
        ("max(y, x, 3)", 3),
        ("max(y, 0/0)", 1),
    ],
)
def test_min_and_max_pass_on_a_nan_only_in_their_first_argument(text, expected):
    np.testing.assert_equal(compiled(text, [NAN], 1), [expected])


def test_the_maximum_of_a_pass_ignores_nan():
    box, largest = Box(0, 20, 0, 1), np.zeros(1)
    values = Patch.zeros(box)
    values[box] = [NAN, 3, *[NAN] * 17, 2]
    Library().kernel(Program([Pass(maxima={"x": LOADS["x"]})])).bind(box, {X: values}, results=largest)()
    assert largest == 3


@pytest.mark.parametrize(
    "text", ["1 - x/M", "(1 - x/M)**1.5", "1 - (x/M)**2", "-x/M + 1", "sqrt(M*M - x*x)", "log(x/M)", "acos(x/M)"]
)
def test_a_full_jam_is_exactly_zero(text):
    assert [jam for jam in JAMS[::7] if compiled(text.replace("M", str(jam)), [jam]) != 0] == []


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("1 - 0.1*x", lambda x, y: 1 - 0.1 * x),
        ("1 - x/5.4", lambda x, y: 1 - x / 5.4),
        ("sqrt(y - 0.1*x)", lambda x, y: np.sqrt(y - 0.1 * x)),
        ("sqrt(y - x/10)", lambda x, y: np.sqrt(y - x / 10)),
        ("sqrt(1 - x/sqrt(x*x))", lambda x, y: np.sqrt(1 - x / np.sqrt(x * x))),
        ("floor(x/0.3)", lambda x, y: np.floor(x / 0.3)),
        ("mod(x/10, 0.1)", lambda x, y: np.mod(x / 10, 0.1)),
        ("x/10 <= y", lambda x, y: x / 10 <= y),
        ("sign(0.1*x - y)", lambda x, y: np.sign(0.1 * x - y)),
        ("where(y - x/10, 2, 3)", lambda x, y: np.where(y - x / 10, 2, 3)),
        ("1 - x/0", lambda x, y: 1 - x / 0),
    ],
)
def test_thresholds_round_as_in_numpy(text, function):
    x = np.concatenate([JAMS, np.random.default_rng(0).uniform(-50, 50, 5000), [0, np.inf, NAN]])
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(compiled(text, x, x / 10), function(x, x / 10))


def test_a_division_by_a_root_is_accurate_over_the_whole_range():
    x = np.concatenate([10 ** np.random.default_rng(0).uniform(-320, 308, 20_000), [0, np.inf, -1, NAN]])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled("1/sqrt(x)", x), 1 / np.sqrt(x), rtol=7e-16)


def instructions(formula):
    """The kinds of arithmetic on vectors."""
    return set(re.findall(r"\bv(min|max|cmp|div|mul|add|sub|fn?m)\w*pd\b", assembly(formula)))


@reads_assembly
def test_plain_arithmetic_keeps_its_shortcuts():
    x, y = LOADS["x"], LOADS["y"]
    assert instructions(minimum(x, y)) == instructions("min(3, x)") == {"min"}
    assert instructions(maximum(x, y)) == instructions("max(x, 0)") == {"max"}
    assert instructions("x + y/3") - {"div"} == instructions("sqrt(1 + x*x + y*y)") == {"fm"}
    assert "mul" not in instructions(abs(x - DT * y) > 1)
