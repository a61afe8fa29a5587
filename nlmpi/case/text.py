"""From the text of a case to its TOML tables, with hints at the usual mistakes."""

import re
from typing import Any

import tomli

from nlmpi import limits
from nlmpi.errors import CaseError, quote
from nlmpi.readers.text import PASTED

# The TOML reader takes quadratic time over the parts of a dotted key.
LONG_DOTTED_KEY = re.compile(r"""^[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){200}""", re.M)


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    """The tables of a text in TOML 1.1. Refusals start with `origin`."""
    too_deep = CaseError(f"{origin}: nested deeper than the limit of {limits.TOML_NESTING} levels")
    if LONG_DOTTED_KEY.search(text):
        raise too_deep
    try:
        try:
            document = tomli.loads(text)
        except tomli.TOMLDecodeError:
            document = tomli.loads(text.translate(PASTED))
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise CaseError(f"{origin}: {error}{_offending_line(text, str(error))}") from None
    if nesting(document) > limits.TOML_NESTING:
        raise too_deep
    return document


def nesting(document: object) -> int:
    """How deep its tables and lists go, counted no further than just past the limit."""
    depth, level = 0, [document]
    while level and depth <= limits.TOML_NESTING:
        containers = (
            item.values() if isinstance(item, dict) else item for item in level if isinstance(item, dict | list)
        )
        depth, level = depth + 1, [child for container in containers for child in container]
    return depth


def _offending_line(text: str, message: str) -> str:
    """The line that the TOML reader's message points to, with a hint at the usual causes."""
    found = re.search(r"at line (\d+)", message)
    if not found:
        return ""
    line = text.split("\n")[int(found[1]) - 1].strip()
    if re.search(r"=\s*-?\d+,\d", line):
        return f": {quote(line)}; decimals take a point"
    if "\\" in line:
        return f": {quote(line)}; write a Windows path in 'single quotes'"
    return f": {quote(line)}" + ("; formulas and words go in quotes" if re.search(r"=\s*[^\s\"'\[{]", line) else "")
