"""A series of measured values in time, from a table."""

import contextlib
import re
from pathlib import Path

import numpy as np

from nlmpi import limits
from nlmpi.box import Array
from nlmpi.errors import CaseError, quote
from nlmpi.readers.numerals import decimal_mark, is_number, to_number
from nlmpi.readers.position_rows import COMMENT, SEPARATORS, split
from nlmpi.readers.text import read_lines

TIME = re.compile(r"t(ime)?(?![a-z])", re.IGNORECASE)


def read_series(path: Path, column: str) -> tuple[Array, Array]:
    """Two columns, the time and the value, below any titles. Of more, the header must name `column`."""
    with contextlib.closing(read_lines(path, limits.CASE_BYTES)) as stream:
        lines = [
            (number, line) for number, line in enumerate(stream, 1) if line.strip(" \t\r,;") and not COMMENT.match(line)
        ]
    # A spreadsheet may have empty columns to the left of the table.
    margin = min((len(line) - len(line.lstrip(",;\t")) for _, line in lines), default=0)
    lines = [(number, line[margin:]) for number, line in lines]
    starts = (
        (index, separator)
        for index, (_, line) in enumerate(lines)
        for separator in SEPARATORS
        if len(cells := split(line, separator)) > 1 and is_number(cells[0]) and not _is_cut_at_a_comma(cells)
    )
    if (start := next(starts, None)) is None:
        raise CaseError(f"{path} holds no rows of a time and a value")
    first, separator = start
    header, rows = (
        split(lines[first - 1][1], separator) if first else [],
        [split(line, separator) for _, line in lines[first:]],
    )
    if column not in header and len(rows[0]) > 2:
        raise CaseError(f"{path} has {len(rows[0])} columns; name one {quote(column)} in a header, or keep only two")
    if any(map(is_number, header[1:2])):
        raise CaseError(f"{path}, line {lines[first - 1][0]}: {quote(header[0])} is not a number")
    places = _time_and_value_places(header, column)
    pairs = [[cells[place] if place < len(cells) else "" for place in places] for cells in rows]
    mark, numbers = decimal_mark(cell for pair in pairs for cell in pair), []
    for (number, _), pair in zip(lines[first:], pairs):
        for cell in pair:
            if (value := to_number(cell, mark)) is None:
                raise CaseError(f"{path}, line {number}: {quote(cell)} is not a number")
            numbers.append(value)
    times, values = np.reshape(numbers, (-1, 2)).T
    return times, values


def _is_cut_at_a_comma(cells: list[str]) -> bool:
    """Split at blanks, a row with commas between its cells leaves one beside the gap."""
    return cells[0].endswith(",") or cells[1].startswith(",")


def _time_and_value_places(header: list[str], column: str) -> tuple[int, int]:
    """By their names in the header, or else the first two."""
    timed = [place for place, name in enumerate(header) if name != column and TIME.match(name)]
    value = header.index(column) if column in header else int(timed[:1] != [1])
    return timed[0] if timed else int(value == 0), value
