"""A case's formulas as LaTeX. It keeps to the macros that GitHub allows, and writes no < or >, which it mangles."""

import ast
import re

GREEK = set("alpha beta gamma delta eta theta kappa lambda mu nu pi rho sigma tau phi psi omega".split())
SYMBOLS = {"eps": r"\varepsilon", "dx": r"\Delta x", "dy": r"\Delta y"}
NAMED_FUNCTIONS = {name: f"\\{name}" for name in "sin cos tan tanh exp log min max".split()} | {"atan": r"\arctan"}
RELATIONS = {ast.Lt: r"\lt", ast.LtE: r"\le", ast.Gt: r"\gt", ast.GtE: r"\ge", ast.Eq: "=", ast.NotEq: r"\ne"}
# How tightly each kind of expression binds.
SUM, SIGN, PRODUCT, FRACTION, POWER, ATOM = range(6)
# Python reserves this word, which a case may use as a name. The suffix is dropped again after parsing.
RESERVED = re.compile(r"\blambda\b")


def parse(formula: str | float) -> ast.expr:
    """The syntax tree. Unlike nlmpi's own parser, this keeps the names of parameters and folds no numbers."""
    tree = ast.parse(RESERVED.sub("lambda_", str(formula).replace("^", "**")), mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id == "lambda_":
            node.id = "lambda"
    return tree


def symbol(name: str) -> str:
    """Such as a Greek letter for `rho`, an index for `u1`, a derivative for `A_x`, and upright text for a word."""
    if name in SYMBOLS or name in GREEK:
        return SYMBOLS.get(name, f"\\{name}")
    if name.endswith(("_x", "_y")):
        return rf"\partial_{name[-1]} {symbol(name[:-2])}"
    if (indexed := re.fullmatch(r"([A-Za-z]+)(\d+)", name)) or (indexed := re.fullmatch(r"(p)([xy])", name)):
        return f"{symbol(indexed[1])}_{{{indexed[2]}}}"
    return name if len(name) == 1 else rf"\text{{{name.replace('_', ' ')}}}"


def number(value: float) -> str:
    digits, _, exponent = f"{value:.5g}".partition("e")
    return rf"{digits} \cdot 10^{{{int(exponent)}}}".removeprefix(r"1 \cdot ") if exponent else digits


def bracketed(text: str) -> str:
    return rf"\left({text}\right)" if re.search(r"\\frac|\\begin|\\sqrt|\^|\(", text) else f"({text})"


def latex(node: ast.expr, at_least: int = SUM) -> str:
    """The expression, in brackets if it binds less tightly than `at_least`."""
    text, strength = _typeset(node)
    return text if strength >= at_least else bracketed(text)


def product(*factors: ast.expr) -> str:
    """The factors side by side, without any that is 1."""
    kept = [factor for factor in factors if not (isinstance(factor, ast.Constant) and factor.value == 1)]
    text = latex(kept[0], SIGN if len(kept) > 1 else SUM) if kept else "1"
    for factor in kept[1:]:
        text = _times(text, latex(factor, PRODUCT))
    return text


def _times(left: str, right: str) -> str:
    """A dot stands between the two where words or digits would otherwise run together."""
    needs_dot = re.search(r"\\text\{[^{}]*\}$", left) or re.match(r"\d|\\text|\\mathbf", right)
    return left + (r" \cdot " if needs_dot else r"\,") + right


def displayed(lines: list[str]) -> str:
    """A block of Markdown. GitHub may read escapes and emphasis first, so nothing in it looks like those."""
    body = " \\\\\n".join(f"& {line}" for line in lines)
    body = body.replace("\\\\", r"\cr").replace(r"\,", r"\thinspace ").replace("}_", "} _ ")
    return f"$$\n\\begin{{aligned}}\n{body}\n\\end{{aligned}}\n$$"


def _typeset(node: ast.expr) -> tuple[str, int]:
    match node:
        case ast.Constant(value):
            return number(value), ATOM if value >= 0 else SIGN
        case ast.Name(name):
            return symbol(name), PRODUCT if name.endswith(("_x", "_y")) else ATOM
        case ast.UnaryOp(ast.USub(), operand):
            return f"-{latex(operand, PRODUCT)}", SIGN
        case ast.BinOp(left, ast.Add(), right):
            return f"{latex(left)} + {latex(right, PRODUCT)}", SUM
        case ast.BinOp(left, ast.Sub(), right):
            return f"{latex(left)} - {latex(right, PRODUCT)}", SUM
        case ast.BinOp(left, ast.Mult(), right):
            text = product(left, right)
            return text, SIGN if text.startswith("-") else PRODUCT
        case ast.BinOp(ast.UnaryOp(ast.USub(), left), ast.Div(), right):
            return rf"-\frac{{{latex(left)}}}{{{latex(right)}}}", SIGN
        case ast.BinOp(left, ast.Div(), right):
            return rf"\frac{{{latex(left)}}}{{{latex(right)}}}", FRACTION
        case ast.BinOp(ast.Call(ast.Name("sin" | "cos" as name), [angle]), ast.Pow(), right):
            return f"\\{name}^{{{latex(right)}}}{bracketed(latex(angle))}", POWER
        case ast.BinOp(left, ast.Pow(), right):
            return f"{latex(left, ATOM)}^{{{latex(right)}}}", POWER
        case ast.Compare() | ast.BoolOp() | ast.UnaryOp(ast.Not()):
            return rf"\mathbf{{1}}[{_condition(node)}]", POWER
        case ast.Call(ast.Name(name), arguments):
            return _call(name, arguments)
    raise ValueError(f"cannot typeset {ast.unparse(node)}")


def _condition(node: ast.expr) -> str:
    match node:
        case ast.Compare(left, relations, others):
            links = (f"{RELATIONS[type(relation)]} {latex(other)}" for relation, other in zip(relations, others))
            return " ".join([latex(left), *links])
        case ast.BoolOp(operator, parts):
            texts = [
                bracketed(_condition(part)) if isinstance(part, ast.BoolOp) else _condition(part) for part in parts
            ]
            return (r",\ " if isinstance(operator, ast.And) else r" \text{ or } ").join(texts)
        case ast.UnaryOp(ast.Not(), operand):
            return rf"\text{{not }} {bracketed(_condition(operand))}"
    return rf"{latex(node)} \ne 0"


def _call(name: str, arguments: list[ast.expr]) -> tuple[str, int]:
    if name == "where":
        condition, then, otherwise = arguments
        if isinstance(otherwise, ast.Constant) and otherwise.value == 0:
            return _typeset(ast.BinOp(then, ast.Mult(), ast.BoolOp(ast.And(), [condition])))
        rows = rf"{latex(then)} & \text{{if }} {_condition(condition)} \\ {latex(otherwise)} & \text{{otherwise}}"
        return rf"\begin{{cases}} {rows} \end{{cases}}", POWER
    first, *others = map(latex, arguments)
    if name == "sqrt":
        return rf"\sqrt{{{first}}}", POWER
    if name == "abs":
        return rf"\lvert {first} \rvert", ATOM
    if name == "at":
        return latex(arguments[0], ATOM) + bracketed(", ".join(["t", *others])), ATOM
    return NAMED_FUNCTIONS.get(name, symbol(name)) + bracketed(", ".join([first, *others])), ATOM
