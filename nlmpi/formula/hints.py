"""What to tell someone who wrote a formula in the notation of Python, C, MATLAB or a paper."""

import re
from collections.abc import Iterable

from nlmpi.errors import suggest
from nlmpi.formula.functions import FUNCTIONS

CONDITIONAL = "write where(c, a, b) for a where c is true, and else b"

# Matched in order, against the text from the first sign that could not be read.
NOTATIONS = {
    r"&": "write 'and'",
    r"\|\|": "write 'or'",
    r"\|": "write 'or' between conditions, and abs(x) for |x|",
    r"~=": "write '!='",
    r"[!~¬]": "write 'not' before a condition",
    r"\.\*": "write '*': formulas act cell by cell",
    r"\./": "write '/': formulas act cell by cell",
    r"\.\^": "write '^': formulas act cell by cell",
    r"\?|(if|then|else)\b": CONDITIONAL,
    r"%|mod\b(?!\s*\()": "write mod(a, b) for a remainder",
    r"=<": "write '<='",
    r"=>": "write '>='",
    r"=": "equality is '=='",
    r",": "decimals take a point",
    r"[][{}]": "only round brackets group",
    r"√": "write sqrt(x)",
    r"\\": "LaTeX is not read: write a/b for \\frac{a}{b}, and pi for \\pi",
}
# Pairs of signs, of which the first can be read.
PAIRS = {"//": "write floor(a/b)", "<>": "write '!='"}

OTHER_NAMES = {
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "arctg": "atan",
    "arctan2": "atan2",
    "tg": "tan",
    "fabs": "abs",
    "absolute": "abs",
    "sgn": "sign",
    "signum": "sign",
    "power": "pow",
    "minimum": "min",
    "maximum": "max",
    "fmin": "min",
    "fmax": "max",
    "ifelse": "where",
    "iif": "where",
}
SPELLED_OUT = {"sin": "sine", "cos": "cosine", "tan": "tangent", "exp": "exponential", "log": "logarithm"}
RECIPES = {
    "log2": "log(x)/log(2)",
    "log1p": "log(1 + x)",
    "exp2": "2**x",
    "expm1": "exp(x) - 1",
    "sqr": "x**2 for a square, or sqrt(x) for a root",
    "square": "x**2",
    "cbrt": "sign(x)*abs(x)**(1/3)",
    "ceil": "-floor(-x)",
    "round": "floor(x + 0.5)",
    "trunc": "sign(x)*floor(abs(x))",
    "fmod": "sign(a)*mod(abs(a), abs(b))",
    "clip": "min(max(x, low), high)",
    "clamp": "min(max(x, low), high)",
    "heaviside": "(x > 0)",
    "erfc": "1 - erf(x)",
    "sinc": "where(x == 0, 1, sin(x)/x), with pi*x for x if it is normalised",
    "cot": "1/tan(x)",
    "sec": "1/cos(x)",
    "csc": "1/sin(x)",
    "coth": "1/tanh(x)",
    "sech": "1/cosh(x)",
    "csch": "1/sinh(x)",
    "sind": "sin(x*pi/180)",
    "cosd": "cos(x*pi/180)",
    "tand": "tan(x*pi/180)",
    "asinh": "log(x + hypot(x, 1))",
    "acosh": "log(x + sqrt(x**2 - 1))",
    "atanh": "log((1 + x)/(1 - x))/2",
}
MODULE = re.compile(r"(?:\w+(?:\.|::))+([^\W\d]\w*)")


def for_sign(text: str, position: int) -> str | None:
    """The fix for the notation that starts at `position`, if it is a known one."""
    if pair := PAIRS.get(text[max(position - 1, 0) : position + 1]):
        return pair
    return next((hint for pattern, hint in NOTATIONS.items() if re.match(pattern, text[position:])), None)


def for_name(word: str, rest: str, known: Iterable[str]) -> str:
    """The fix for an unknown name. `rest` is the formula from that name on."""
    if qualified := MODULE.match(rest):
        member = qualified[1]
        if member.lower() == "pi" or member in FUNCTIONS:
            return f"write {member.lower()} in place of {qualified[0]}"
        return _equivalent(member) or f"formulas have no modules; {for_function(member)}"
    if word in FUNCTIONS:
        is_raised = re.match(r"\s*(\^|\*\*|[²³])", rest[len(word) :])
        return f"call it as {word}(...)" + (f", with any power last: {word}(x)**2" if is_raised else "")
    if word in ("e", "E"):
        return "write exp(x) for e^x, and exp(1) for e"
    return _equivalent(word) if word in ("if", "else") else suggest(word, known)


def for_function(word: str) -> str:
    """The fix for an unknown function. A name that is merely near a known one may be another function."""
    if word in ("integral", "at"):
        return f'it can stand only in a variable, as in variable.NAME.value = "{word}(...)"'
    if hint := _equivalent(word):
        return hint
    meant = [function for function in FUNCTIONS if word.lower() in _slips(function)]
    return f"did you mean {meant[0]!r}?" if len(meant) == 1 else f"the functions are {', '.join(sorted(FUNCTIONS))}"


def _equivalent(word: str) -> str:
    word = word.lower()
    if word in ("if", "else"):
        return CONDITIONAL
    if word in ("e", *FUNCTIONS):
        return f"write {'exp(1)' if word == 'e' else word}"
    spelling = OTHER_NAMES.get(word) or RECIPES.get(re.sub("^arc?", "a", word))
    return f"write {spelling}" if spelling else ""


def _slips(function: str) -> list[str]:
    """The name in full, or with two neighbouring letters swapped, one doubled, or an inner one left out."""
    splits = [(function[:k], function[k], function[k + 1 :]) for k in range(len(function))]
    swapped = [before + after[:1] + letter + after[1:] for before, letter, after in splits]
    doubled = [before + 2 * letter + after for before, letter, after in splits]
    dropped = [before + after for before, _, after in splits[1:-1] if len(function) > 3]
    return [SPELLED_OUT.get(function, function), *swapped, *doubled, *dropped]
