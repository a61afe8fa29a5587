"""What a study takes from each run: a value of its summary, or how far a gauge is from a measured series."""

import contextlib
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nlmpi import limits
from nlmpi.box import Array
from nlmpi.case.numerals import decimal_mark, is_number, to_number
from nlmpi.case.position_rows import COMMENT, SEPARATORS, split
from nlmpi.case.text import read_lines
from nlmpi.errors import CaseError, quote, suggest

TIME = re.compile(r"t(ime)?(?![a-z])", re.IGNORECASE)


def value_at(summary: dict[str, Any], path: str) -> Any:
    """By a dotted path. A gauge's name may itself hold dots. Below a `null`, all is None."""
    holder: Any = summary
    rest = path
    while rest and holder is not None:
        keys = _keys_of(holder)
        if not (fitting := [key for key in keys if f"{rest}.".startswith(f"{key}.")]):
            raise CaseError(f"the summary has no {quote(path)}; {suggest(rest.partition('.')[0], keys)}")
        key = max(fitting, key=len)
        holder, rest = holder[int(key) if isinstance(holder, list) else key], rest[len(key) + 1 :]
    if isinstance(holder, dict | list):
        raise CaseError(f"{quote(path)} is a part of the summary, not one value; {suggest('', _keys_of(holder))}")
    return holder


def _keys_of(holder: Any) -> list[str]:
    if isinstance(holder, list):
        return [str(index) for index in range(len(holder))]
    return list(holder) if isinstance(holder, dict) else []


@dataclass(frozen=True)
class Measurement:
    """The values of one column of series.csv at some times."""

    column: str
    times: Array
    values: Array

    def misfit(self, series: dict[str, Array]) -> float:
        """The root of the mean square. A run that has ended early keeps its last value."""
        return math.sqrt(np.mean((np.interp(self.times, series["time"], series[self.column]) - self.values) ** 2))


def read_measurement(column: str, path: Path) -> Measurement:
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
    return Measurement(column, *np.reshape(numbers, (-1, 2)).T)


def _is_cut_at_a_comma(cells: list[str]) -> bool:
    """Split at blanks, a row with commas between its cells leaves one beside the gap."""
    return cells[0].endswith(",") or cells[1].startswith(",")


def _time_and_value_places(header: list[str], column: str) -> tuple[int, int]:
    """By their names in the header, or else the first two."""
    timed = [place for place, name in enumerate(header) if name != column and TIME.match(name)]
    value = header.index(column) if column in header else int(timed[:1] != [1])
    return timed[0] if timed else int(value == 0), value
