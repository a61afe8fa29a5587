"""Analytic derivatives. At a kink the derivative is the mean of its two sides, and a jump adds nothing."""

from nlmpi.formula.expr import ONE, ZERO, Expr, apply, walk, where


def derivative(root: Expr, variable: Expr) -> Expr:
    slopes: dict[Expr, Expr] = {}
    for current in walk(root):
        inner = [slopes[arg] for arg in current.args]
        if current is variable:
            slopes[current] = ONE
        else:
            slopes[current] = ZERO if all(slope is ZERO for slope in inner) else _chain_rule(current, inner)
    return slopes[root]


def _guarded(outer: Expr, inner: Expr) -> Expr:
    """outer*inner, where a flat inner function wins over an infinite slope, as in sqrt(max(s, 0))."""
    return where(inner, outer * inner, 0)


def _chain_rule(result: Expr, slopes: list[Expr]) -> Expr:
    a, b = result.args[0], result.args[-1]
    da, db = slopes[0], slopes[-1]
    match result.op:
        case "add" | "sub" | "neg":
            return apply(result.op, *slopes)
        case "mul":
            return da * b + a * db
        case "div":
            return (da - result * db) / b
        case "pow":
            return _guarded(b * a ** (b - 1), da) + _guarded(result * apply("log", a), db)
        case "where":
            return where(a, slopes[1], db)
        case "min":
            return where(a < b, da, where(b < a, db, (da + db) / 2))
        case "max":
            return where(a > b, da, where(b > a, db, (da + db) / 2))
        case "abs":
            return apply("sign", a) * da
        case "sqrt":
            return _guarded(0.5 / result, da)
        case "exp":
            return where(result, result * da, 0)
        case "log":
            return da / a
        case "sin":
            return apply("cos", a) * da
        case "cos":
            return -apply("sin", a) * da
        case "tan":
            return (1 + result * result) * da
        case "atan":
            return da / (1 + a * a)
        case "atan2":
            return (b * da - a * db) / (a * a + b * b)
        case "tanh":
            return (1 - result * result) * da
    return ZERO
