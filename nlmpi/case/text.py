"""Files as people save them: the one place where bytes become text, and text becomes TOML."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from nlmpi import limits
from nlmpi.errors import CaseError, quote

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
PASTED = str.maketrans(
    dict.fromkeys("\u2212\u2013", "-")
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u200b\ufeff", "")
)
# Python's TOML reader takes quadratic time over the parts of a dotted key.
LONG_DOTTED_KEY = re.compile(r"""^[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){200}""", re.M)


def read_text(path: Path, limit: int) -> str:
    try:
        if path.exists() and not (path.is_file() or path.is_fifo()):
            raise CaseError(f"{path} is not a file")
        with path.open("rb") as file:
            too_large = path.stat().st_size > limit
            data = b"" if too_large else file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise CaseError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if too_large or len(data) > limit:
        raise CaseError(f"{path} is larger than the limit of {limit >> 20} MiB")
    text = _decode(data)
    if "\0" in text:
        raise CaseError(f"{path} is not a text file")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in MARKS.items() if data.startswith(mark)), "utf-8")
    head = data[:200]
    if encoding == "utf-8" and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        # Keys, numbers and formulas are ASCII in every Windows code page; only comments and titles can differ.
        return data.decode("cp1252", errors="replace")


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    too_deep = CaseError(f"{origin}: nested deeper than the limit of {limits.TOML_NESTING} levels")
    if LONG_DOTTED_KEY.search(text):
        raise too_deep
    try:
        try:
            document = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            document = tomllib.loads(text.translate(PASTED))
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise CaseError(f"{origin}: {error}{_offending_line(text, str(error))}") from None
    if nesting(document) > limits.TOML_NESTING:
        raise too_deep
    return document


def nesting(document: object) -> int:
    depth, level = 0, [document]
    while level and depth <= limits.TOML_NESTING:
        containers = (
            item.values() if isinstance(item, dict) else item for item in level if isinstance(item, dict | list)
        )
        depth, level = depth + 1, [child for container in containers for child in container]
    return depth


def _offending_line(text: str, message: str) -> str:
    found = re.search(r"at line (\d+)", message)
    if not found:
        return ""
    line = text.split("\n")[int(found[1]) - 1].strip()
    if re.search(r"=\s*-?\d+,\d", line):
        return f": {quote(line)}; decimals take a point"
    if "\\" in line:
        return f": {quote(line)}; write a Windows path in 'single quotes'"
    return f": {quote(line)}" + ("; formulas and words go in quotes" if re.search(r"=\s*[^\s\"'\[{]", line) else "")
