"""A study's trials as a CSV file."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from nlmpi.output.atomic import write_text


def shown(value: Any) -> str:
    """A value as a case file or a summary would have it."""
    return "" if value is None else value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def in_short(value: Any) -> str:
    """A value for people to read. A number has six digits, but a map coordinate keeps its millimetres."""
    if not isinstance(value, float):
        return shown(value)
    return f"{round(value, 3):.12g}" if 1e3 <= abs(value) < 1e9 else f"{value:.6g}"


def write_table(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([map(_cell, row) for row in rows])
    write_text(path, text.getvalue())


def _cell(value: Any) -> str:
    # A spreadsheet would run text that starts like a formula.
    is_risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return "'" * is_risky + shown(value)


def read_table(path: Path) -> list[list[str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))
