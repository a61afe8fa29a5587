"""A series of measured values in time, from a table."""

import contextlib
import re
from pathlib import Path

import numpy as np

from nlmpi import limits
from nlmpi.box import Array
from nlmpi.errors import CaseError, quote
from nlmpi.readers.headings import IDENTITY
from nlmpi.readers.inputs import current_inputs
from nlmpi.readers.numerals import decimal_mark, is_number, to_number
from nlmpi.readers.position_rows import COMMENT, SEPARATORS, split
from nlmpi.readers.positions import MEAN, SUM
from nlmpi.readers.text import read_lines
from nlmpi.readers.time_headings import counts_steps, names_the_time, seconds_in

# Any heading that starts with one of these words may be the time, if none is more plainly so.
STARTS_WITH_TIME = re.compile(r"t(ime)?(?![a-z])", re.IGNORECASE)


def read_series(path: Path, column: str, time_unit: str | None = None) -> tuple[Array, Array]:
    """Two columns, the time and the value, below any titles. Of more, the header must name `column`.

    If the file states a unit of time, its times are converted to the `time_unit`.
    """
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
    lines[first:] = [(number, line) for number, line in lines[first:] if not _is_total(split(line, separator))]
    rows = [split(line, separator) for _, line in lines[first:]]
    header, units = _header_and_units([split(line, separator) for _, line in lines[:first][-2:]], column)
    # A first row of data whose time is damaged must not pass for the headings or the units.
    if any(map(is_number, header[1:2])) or (any(map(is_number, units)) and not _is_unit(units[0])):
        raise CaseError(f"{path}, line {lines[first - 1][0]}: {quote((units or header)[0])} is not a number")
    if column not in header:
        header = [column if name.lower() == column.lower() else name for name in header]
    if column not in header and len(rows[0]) > 2:
        raise CaseError(f"{path} has {len(rows[0])} columns; name one {quote(column)} in a header, or keep only two")
    places = _time_and_value_places(header, column)
    if places[1] < len(header) and header[places[1]] != column and IDENTITY.fullmatch(header[places[1]].lower()):
        raise CaseError(
            f"{path}: {quote(header[places[1]])} tells the rows apart, and is no measured value; give a column of "
            f"values under the heading {quote(column)}"
        )
    heading, unit = (cells[places[0]] if places[0] < len(cells) else "" for cells in (header, units))
    if IDENTITY.fullmatch(heading.lower()):
        raise CaseError(f"{path}: no heading names the time, and {quote(heading)} is none; call that column `time`")
    pairs = [[cells[place] if place < len(cells) else "" for place in places] for cells in rows]
    mark, numbers = decimal_mark(cell for pair in pairs for cell in pair), []
    for (number, _), pair in zip(lines[first:], pairs):
        for cell in pair:
            if (value := to_number(cell, mark)) is None:
                raise CaseError(f"{path}, line {number}: {quote(cell)} is not a number")
            numbers.append(value)
    times, values = np.reshape(numbers, (-1, 2)).T
    return times * _conversion(path, seconds_in(unit) or seconds_in(heading), time_unit), values


def _header_and_units(above: list[list[str]], column: str) -> tuple[list[str], list[str]]:
    """The headings and any units in the two rows above the data. Units are below a row that names a column."""

    def is_header(cells: list[str]) -> bool:
        return len(cells) > 1 and any(cell == column or (names_the_time(cell) and not _is_unit(cell)) for cell in cells)

    if len(above) == 2 and is_header(above[0]) and not is_header(above[1]):
        return above[0], above[1]
    return above[-1] if above else [], []


def _is_total(cells: list[str]) -> bool:
    """Whether a row is the sum or the mean that a spreadsheet has below its table."""
    return any(SUM.fullmatch(cell.rstrip(":")) or MEAN.fullmatch(cell.rstrip(":")) for cell in cells[:1])


def _is_unit(cell: str) -> bool:
    return bool(re.fullmatch(r"\W*[a-z]+\W*", cell, re.IGNORECASE) and seconds_in(cell))


def _conversion(path: Path, seconds: float | None, time_unit: str | None) -> float:
    """The factor from a file's unit of so many seconds to the case's."""
    if seconds is None:
        return 1.0
    if own := seconds_in(time_unit or ""):
        return seconds / own
    if seconds != 1:
        current_inputs().warnings.append(
            f"{path} has its times in units of {seconds:g} s, and they are taken as they stand; to convert them, give "
            'the case\'s own unit, as in units.time = "s"'
        )
    return 1.0


def _is_cut_at_a_comma(cells: list[str]) -> bool:
    """Split at blanks, a row with commas between its cells leaves one beside the gap."""
    return cells[0].endswith(",") or cells[1].startswith(",")


def _time_and_value_places(header: list[str], column: str) -> tuple[int, int]:
    """The columns of the time and the value: by their names in the header, or else the first two."""
    others = [(place, name) for place, name in enumerate(header) if name != column]
    timed = [
        place
        for place, name in others
        if names_the_time(name) and not counts_steps(name) and "date" not in name.lower()
    ]
    timed += [place for place, name in others if STARTS_WITH_TIME.match(name)]
    value = header.index(column) if column in header else int(timed[:1] != [1])
    return timed[0] if timed else int(value == 0), value
