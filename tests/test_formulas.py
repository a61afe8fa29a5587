import math
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nlmpi.errors import CaseError
from nlmpi.formula.derivative import derivative
from nlmpi.formula.expr import apply, evaluate, load, maximum, name, number
from nlmpi.formula.functions import FUNCTIONS
from nlmpi.formula.hints import OTHER_NAMES, RECIPES
from nlmpi.formula.parser import parse
from nlmpi.formula.planes import Plane

SCOPE = {"x": name("x"), "y": name("y"), "pi": number(math.pi)}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x**2 + 2^3^2", -9 + 512),
        ("2**-x*4", 0.5),
        ("1 - x - 4/2/2", -3),
        ("1 < x <= 3 < 4", 1),
        ("1 < x < 2", 0),
        ("not x > 5 and 2 or 0", 1),
        ("(x == 3) + (x != 3) + (x >= 3)", 2),
        ("where(x > 0, 7, sqrt(-x))", 7),
        ("min(x, 5, 2) + max(x, 1)", 5),
        ("sign(-x)*floor(2.7) + abs(-x)", 1),
        ("atan2(x, x)*4/pi", 1),
        ("2 \u2212 x \u00d7 x\u00b2", -25),
        ("2³²", 2**32),
        ("10⁻¹² + 2⁽¹⁺⁴⁾*1e-12", 33e-12),
        ("-x⁴*x⁰ + (x + 1)⁵/x²", -81 + 1024 / 9),
        ("x**1.5 + x**-2 + x**0.3", 3**1.5 + 1 / 9 + 3**0.3),
    ],
)
def test_meaning(text, expected):
    assert evaluate(parse(text, SCOPE), {"x": 3.0}) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize(
    "text",
    [
        "sin(x)*cos(2*x)",
        "tan(x)/(1 + x)",
        "atan(x**3)",
        "atan2(x, 1 - x*x)",
        "tanh(x) + log(x)",
        "x**x + 2**x",
        "sqrt(abs(x - 2))",
        "min(x*x, 0.3) + max(exp(-x), 0.55)",
        "where(x > 0.5, x**2.2, -x)",
    ],
)
def test_derivatives_match_differences(text):
    formula, x, h = parse(text, SCOPE), np.linspace(0.11, 0.93, 8), 1e-6
    difference = (evaluate(formula, {"x": x + h}) - evaluate(formula, {"x": x - h})) / (2 * h)
    np.testing.assert_allclose(evaluate(derivative(formula, SCOPE["x"]), {"x": x}), difference, atol=1e-7)


def test_a_kernel_that_is_cut_off_under_a_root_has_a_finite_slope_outside():
    assert evaluate(derivative(parse("max(1 - x*x, 0)**0.7 + sqrt(max(-x, 0))", SCOPE), SCOPE["x"]), {"x": 2.0}) == 0


@settings(derandomize=True, max_examples=500, deadline=None, database=None)
@given(st.text("xy019.e+-*/^()<>=, _'\"[]:andortwhelmbsi\u2212\u00b2\0", max_size=40) | st.text(max_size=20))
@pytest.mark.slow
def test_any_text_is_a_formula_or_is_refused(text):
    try:
        formula = parse(text, SCOPE)
    except CaseError as error:
        assert "\n" not in str(error)
    else:
        assert np.ndim(evaluate(formula, {"x": 0.3, "y": 2.0})) == 0


def refusal(text):
    with pytest.raises(CaseError) as caught:
        parse(text, SCOPE)
    return str(caught.value)


@pytest.mark.parametrize(
    ("texts", "fix"),
    [
        (["np.exp(x)", "2*math.exp(x)", "Math.Exp(x)", "std::exp(x)", "Exp(x)"], "write exp"),
        (["e^x", "1 - e**(-x)", "e²"], "exp(x)"),
        (["np.pi*x", "Math.PI"], "write pi"),
        (["x > 0 && y > 0", "(x > 0) & (y > 0)", "where(x > 0 && y, 1, 0)"], "'and'"),
        (["x > 0 || y > 0", "(x > 0) | (y > 0)"], "'or'"),
        (["!(x > 0)", "~x"], "'not'"),
        (["x ~= 1", "x <> 1"], "'!='"),
        (["x.*y", "sin(x) .* y"], "'*':"),
        (["x./y"], "'/'"),
        (["x.^2", "(1 - x).^2"], "'^'"),
        (["1 if x > 0 else 2", "x > 0 ? 1 : 2", "if(x, 1, 2)", "if x then 1 else 2"], "where(c, a, b)"),
        (["arctan(x)", "np.arctan(x)"], "write atan"),
        (["|x|", "1 - |x|"], "abs(x)"),
        (["x % 2", "x mod 2"], "mod(a, b)"),
        (["x // 2"], "floor(a/b)"),
        (["sin²(x)", "sin^2(x)"], "sin(x)**2"),
        (["2x", "2 (x)", "x²3"], "'*' missing"),
        (["sqtr(x)", "sqrrt(x)", "sqt(x)"], "did you mean 'sqrt'"),
    ],
)
def test_a_refusal_names_the_fix(texts, fix):
    assert [refusal(text) for text in texts if fix not in refusal(text)] == []


@pytest.mark.parametrize("function", ["atanh", "arctanh", "asinh", "log2", "log3", "erfi", "sinpi", "expi", "gamma"])
def test_another_function_is_not_taken_for_a_typo(function):
    assert "did you mean" not in refusal(f"{function}(x)")


def test_the_spellings_that_hints_give_mean_the_same():
    assert set(OTHER_NAMES.values()) <= FUNCTIONS.keys() and not FUNCTIONS.keys() & {*OTHER_NAMES, *RECIPES}
    for function in sorted(RECIPES.keys() & vars(math).keys() - {"fmod"}):
        x = 1.7 if function == "acosh" else 0.7
        assert evaluate(parse(RECIPES[function], SCOPE), {"x": x}) == pytest.approx(getattr(math, function)(x))


@pytest.mark.parametrize(
    "text",
    [
        "1 - x - (y - 2)*-x",
        "x*(y*x)/(2*y)",
        "-x**2 + (-x)**3 - -(x*y)",
        "(1 - x/10)**1.5 + x**7.5",
        "x**y**-x + (x**y)**0.3 + (-2)**x",
        "0 < x <= 1 and not (y > 2 or x == y)",
        "(x < y) + min(x, y, 1e-09)*sin(pi*x)",
    ],
)
def test_a_formula_prints_as_it_was_written(text):
    assert str(parse(text, SCOPE)) == repr(parse(text, SCOPE)) == text


def random_formula(rng, depth):
    if depth == 0:
        return rng.choice([SCOPE["x"], SCOPE["y"], number(rng.choice([0, 1, -2, 2, 1.5, 3, 1 / 3, math.pi, -1e-7]))])
    arities = dict.fromkeys("add sub mul div pow lt le eq ne and or".split(), 2) | {"neg": 1, "not": 1}
    op, arity = rng.choice([*arities.items()] * 3 + [(key, entry.arity) for key, entry in FUNCTIONS.items()])
    return apply(op, *(random_formula(rng, rng.randrange(depth)) for _ in range(arity)))


def test_printed_formulas_parse_back():
    rng = random.Random(0)
    formulas = [random_formula(rng, 8) for _ in range(1000)]
    assert [formula for formula in formulas if parse(str(formula), SCOPE) is not formula] == []


def test_the_formulas_of_schemes_print_too():
    flux = Plane("flux", (0, 1))
    assert str(maximum(load(flux, 1, 0) - load(flux, 0, -2), 0)) == "max(flux_0_1[i+1, j] - flux_0_1[i, j-2], 0)"


def test_a_formula_that_doubles_at_each_level_is_cut_short():
    formula = SCOPE["x"]
    for _ in range(200):
        formula = formula + apply("sin", formula)
    assert str(formula).endswith("...")
