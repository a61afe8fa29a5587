"""What a study takes from each run: a value of its summary, or how far a gauge is from a measured series."""

import contextlib
import math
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


def value_at(summary: dict[str, Any], path: str) -> Any:
    """By a dotted path. A gauge's name may itself hold dots. Below a `null`, all is None."""
    holder: Any = summary
    rest = path
    while rest and holder is not None:
        keys = (
            list(map(str, range(len(holder))))
            if isinstance(holder, list)
            else list(holder)
            if isinstance(holder, dict)
            else []
        )
        if not (fitting := [key for key in keys if f"{rest}.".startswith(f"{key}.")]):
            raise CaseError(f"the summary has no {quote(path)}; {suggest(rest.partition('.')[0], keys)}")
        key = max(fitting, key=len)
        holder, rest = holder[int(key) if isinstance(holder, list) else key], rest[len(key) + 1 :]
    if isinstance(holder, dict | list):
        inner = holder if isinstance(holder, dict) else map(str, range(len(holder)))
        raise CaseError(f"{quote(path)} is a part of the summary, not one value; {suggest('', inner)}")
    return holder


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
    starts = (
        (index, separator)
        for index, (_, line) in enumerate(lines)
        for separator in SEPARATORS
        if len(cells := split(line, separator)) > 1 and is_number(cells[0]) and not cells[0].endswith(",")
    )
    if (start := next(starts, None)) is None:
        raise CaseError(f"{path} holds no rows of a time and a value")
    first, separator = start
    header, rows = (
        split(lines[first - 1][1], separator) if first else [],
        [split(line, separator) for _, line in lines[first:]],
    )
    if column not in header[1:] and len(rows[0]) > 2:
        raise CaseError(f"{path} has {len(rows[0])} columns; name one {quote(column)} in a header, or keep only two")
    if any(map(is_number, header[1:2])):
        raise CaseError(f"{path}, line {lines[first - 1][0]}: {quote(header[0])} is not a number")
    place = header.index(column, 1) if column in header[1:] else 1
    pairs = [(cells[0], cells[place] if place < len(cells) else "") for cells in rows]
    mark, numbers = decimal_mark(cell for pair in pairs for cell in pair), []
    for (number, _), pair in zip(lines[first:], pairs):
        for cell in pair:
            if (value := to_number(cell, mark)) is None:
                raise CaseError(f"{path}, line {number}: {quote(cell)} is not a number")
            numbers.append(value)
    return Measurement(column, *np.reshape(numbers, (-1, 2)).T)
