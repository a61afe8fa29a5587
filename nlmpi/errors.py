"""The two ways in which nlmpi says no. Each message is complete, and meant for the user."""

import contextlib
import difflib
import math
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar

# The command's options, as the Python interface has them.
IN_PYTHON = {"--resume": "resume=True", "--overwrite": "overwrite=True", "-o": "`folder`"}
_IS_PYTHON = ContextVar("is_python", default=False)


class NlmpiError(Exception):
    """Base of the errors that are raised on every rank together."""


class CaseError(NlmpiError):
    """The input is refused; nothing has been run or written."""


class RunError(NlmpiError):
    """A run failed after it started."""


@contextlib.contextmanager
def python_spelling() -> Iterator[None]:
    """Within this block, messages name Python's arguments."""
    token = _IS_PYTHON.set(True)
    try:
        yield
    finally:
        _IS_PYTHON.reset(token)


def speaks_python() -> bool:
    return _IS_PYTHON.get()


def option(flag: str) -> str:
    """One of the command's options, as the user would write it."""
    return IN_PYTHON[flag] if speaks_python() else flag


def suggest(word: str, known: Iterable[str]) -> str:
    """A clause that names the nearest known word, or else lists them."""
    by_lower_case = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word[:80].lower(), by_lower_case, n=1)
    if nearest:
        return f"did you mean {by_lower_case[nearest[0]]!r}?"
    names = sorted(by_lower_case.values())
    return "known here: " + (", ".join(names[:24]) or "none") + (", ..." if len(names) > 24 else "")


def quote(value: object) -> str:
    """A user's value, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def rounded(value: float, direction: Callable[[float], int]) -> float:
    """A value to recommend in a message: three digits, rounded in the safe direction."""
    if not 0 < value < math.inf:
        return value
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return direction(round(value / unit, 6)) * unit
