"""Numbers in a table as people write them: with a decimal point or comma, and with separators of thousands."""

import re
from collections.abc import Iterable

UNGROUPED = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,' ])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]*)?")


def is_number(cell: str) -> bool:
    return bool(UNGROUPED.fullmatch(cell) or GROUPED.fullmatch(cell))


def is_ambiguous(cell: str) -> bool:
    """Whether it is like 1,500 or 1.500, each of which may mean 1500 or 1.5."""
    return bool(GROUPED.fullmatch(cell) and UNGROUPED.fullmatch(cell))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The point or the comma, if the numbers that are not ambiguous show one and only one of them."""
    marks = set()
    for cell in cells:
        grouped = GROUPED.fullmatch(cell)
        if not grouped:
            marks |= {".", ","} & set(cell)
        elif not is_ambiguous(cell):
            marks |= {".": {","}, ",": {"."}}.get(grouped[1], {".", ","} & set(cell))
    return marks.pop() if len(marks) == 1 else None


def to_number(cell: str, mark: str | None = None) -> float | None:
    """A cell's number, or None. An ambiguous one has decimals, unless the decimal `mark` is the other sign."""
    grouped = GROUPED.fullmatch(cell)
    if grouped and (not is_ambiguous(cell) or mark not in (None, grouped[1])):
        cell = cell.replace(grouped[1], "")
    return float(cell.replace(",", ".")) if UNGROUPED.fullmatch(cell) else None
