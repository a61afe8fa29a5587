"""The rows of a table of positions, one at a time: below its titles and headings, and without its comments."""

import csv
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from nlmpi.errors import CaseError, quote
from nlmpi.readers.headings import Columns, columns_named_by, is_unit
from nlmpi.readers.inputs import current_inputs
from nlmpi.readers.numerals import is_number
from nlmpi.readers.tracks import has_frames_first

# A decimal comma is no separator, so the comma is tried after the others. A space stands for any run of blanks.
SEPARATORS = ";\t| ,"
# A cell that holds a spreadsheet's error, such as #DIV/0!, starts no comment.
COMMENT = re.compile(r'[ \t"]*(?:#(?![A-Z/0]+[!?]|N/A)|%|//)')
NUMBERED_ID = re.compile(r'[ \t"]*#[^\s#]')
UNIT_IN_COMMENT = re.compile(r"\bx ?[/(\[] ?(m|cm|mm)\b|\bcoordinates \(?in (m|cm|mm|(?:centi|milli)?met(?:re|er)s?)\b")
# The start of the data is looked for among this many lines.
LONGEST_PREAMBLE = 5_000


class ColumnHeader(NamedTuple):
    """A line that names x and y."""

    line: int
    separator: str
    cells: list[str]
    columns: Columns


class Rows:
    """Iterating gives the number and the cells of each line of data, once.

    `header` is a row of headings proper; those in a comment only set `columns`. `units` has the words with which the
    file states its unit of length, and `time_unit` what a row of units has below the heading of the time.
    """

    def __init__(self, path: Path, lines: Iterator[str]) -> None:
        self.path = path
        top = [line for _, line in zip(range(LONGEST_PREAMBLE), lines)]
        self.header = _header_row(top)
        if self.header:
            self.start = self.header.line + 1
            self.separator = self.header.separator
            self.columns = self.header.columns
        else:
            self.start, self.separator = self._first_numbers(top)
            self.columns = self._columns_without_header(top[: self.start], top[self.start :])
        self.preamble = "\n".join(top[: self.start])
        self._lines: Iterator[str] = chain(top[self.start :], lines)
        self._line = self.start
        row_of_units = self._row_of_units(top)
        self.units = self.columns.units or self._units_in(row_of_units) or _unit_in_comment(self.preamble)
        moment = self.columns.moment
        self.time_unit = row_of_units[moment] if moment is not None and moment < len(row_of_units) else ""

    def _first_numbers(self, top: list[str]) -> tuple[int, str]:
        """The line at which data without a header start, and their separator."""
        doubtful = None
        for index, line in enumerate(top):
            for separator in "" if COMMENT.match(line) else SEPARATORS:
                cells = split(line, separator)
                if len(cells) < 2 or cells[0].endswith(","):
                    continue
                numbers = sum(map(is_number, cells))
                if numbers == len(cells):
                    # A row above that is half numbers is data with a fault in it, which must be reported.
                    return doubtful[0] if doubtful else index, separator
                if not doubtful and 2 * numbers >= len(cells) and (separator != " " or is_number(cells[0])):
                    doubtful = index, separator
        if doubtful:
            return doubtful
        raise CaseError(f"{self.path} holds no rows of numbers, and no header row that names x and y")

    def _columns_without_header(self, above: list[str], data: list[str]) -> Columns:
        first = split(data[0], self.separator)
        for line in reversed(above):
            # The sign that starts the comment may be the heading of a column of ids.
            for text in line.lstrip("#%/ \t"), line:
                header = _header(0, text)
                if header and header.columns.count == len(first) and not header.columns.guessed:
                    return header.columns
        if len(first) == 2:
            self._doubt_order(above, first)
            return Columns(2, x=0, y=1)
        if len(first) >= 4 and first[0].isdecimal() and first[1].isdecimal():
            if not has_frames_first(split(line, self.separator) for line in data):
                return Columns(len(first), x=2, y=3, moment=1, identity=0)
            current_inputs().warnings.append(
                f"{self.path}: the columns are taken as frame, id, x, y, since with the id first people would jump "
                "about; to be sure, add a header row that names them"
            )
            return Columns(len(first), x=2, y=3, moment=0, identity=1)
        raise CaseError(f"{self.path} has {len(first)} columns; add a header row that names x and y")

    def _doubt_order(self, above: list[str], first: list[str]) -> None:
        warnings = current_inputs().warnings
        if above and not COMMENT.match(above[-1]) and len(split(above[-1], self.separator)) == 2:
            warnings.append(
                f"{self.path}: the header {quote(above[-1])} does not name x and y, so its columns are taken as x, y"
            )
        elif not above and first == ["0", "1"]:
            warnings.append(
                f"{self.path}: the first row is taken as the position (0, 1), but pandas writes such a header; "
                "start the file with the header x,y"
            )

    def _row_of_units(self, top: list[str]) -> list[str]:
        below = top[self.start : self.start + 3] if self.header else []
        rows = (split(line.lstrip("#"), self.separator) for line in below)
        return next((cells for cells in rows if self._units_in(cells)), [])

    def _units_in(self, cells: list[str]) -> tuple[str, ...]:
        units = tuple(cells[place] for place in (self.columns.x, self.columns.y) if place < len(cells))
        return units if len(units) == 2 and all(map(is_unit, units)) else ()

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        lines = self._without_comments()
        if self.separator == " ":
            rows: Iterator[list[str]] = (split(line, " ") for line in lines)
        else:
            rows = map(_trimmed, csv.reader(lines, delimiter=self.separator, skipinitialspace=True))
        try:
            for cells in rows:
                if cells and (self._has_position(cells) or not self._is_decoration(cells)):
                    yield self._line, cells
        except csv.Error as error:
            raise CaseError(f"{self.path}, line {self._line}: {error}; is a quotation mark left open?") from None

    def close(self) -> None:
        """Let go of the file. What is left can be sent to other ranks."""
        self._lines = iter(())

    def _has_position(self, cells: list[str]) -> bool:
        x, y = self.columns.x, self.columns.y
        return len(cells) > max(x, y) and is_number(cells[x]) and is_number(cells[y])

    def _is_decoration(self, cells: list[str]) -> bool:
        """A row of units, a ruled line, the header again as in joined files, or a time at which nobody is there."""
        if self.header and self.columns.moment == 0 and len(cells) == 1 and is_number(cells[0]):
            return True
        is_header = self.header is not None and cells == self.header.cells
        dashes = r"[-=:]*|\[-\]" if self.header and self._line == self.start + 1 else r"[-=:]{3,}|"
        is_rule = all(re.fullmatch(dashes, cell) for cell in cells)
        return is_header or is_rule or (self._units_in(cells) != () and self._units_in(cells) == self.units)

    def _without_comments(self) -> Iterator[str]:
        for line in self._lines:
            self._line += 1
            if not COMMENT.match(line) or self._has_numbered_id(line):
                yield line

    def _has_numbered_id(self, line: str) -> bool:
        """Whether the line is a whole row whose first cell is like #7, and so no comment."""
        cells = split(line, self.separator)
        has_id_column = self.header is not None and 0 not in (self.columns.x, self.columns.y, self.columns.moment)
        fits = len(cells) <= self.columns.count and self._has_position(cells)
        return has_id_column and fits and bool(NUMBERED_ID.match(line))


def split(line: str, separator: str) -> list[str]:
    """The cells of one line, without empty ones at its end."""
    if separator == " ":
        return [cell.strip('"') for cell in (re.findall(r'"[^"]*"|\S+', line) if '"' in line else line.split())]
    try:
        return _trimmed(next(csv.reader([line], delimiter=separator, skipinitialspace=True), []))
    except csv.Error:
        return [line]


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _header_row(top: list[str]) -> ColumnHeader | None:
    """The last line that names x and y before the data begin. A title above it may name them too."""
    found = None
    for index, line in enumerate(top):
        if COMMENT.match(line) and not line.startswith(("#,", "#;")):
            continue
        header = _header(index, line)
        if header and not (header.separator == " " and not _heads_data(header, top)):
            found = header if found is None or found.columns.guessed or not header.columns.guessed else found
        elif found and any(map(is_number, split(line, found.separator)[found.columns.x :][:1])):
            break
    return found


def _heads_data(header: ColumnHeader, top: list[str]) -> bool:
    """Any sentence with x and y in it could be headings that spaces separate. True ones have a row to match."""
    rows = (split(line, " ") for line in top[header.line + 1 : header.line + 6])
    return any(len(cells) == header.columns.count and is_number(cells[header.columns.x]) for cells in rows)


def _header(index: int, line: str) -> ColumnHeader | None:
    """The line as a header, if it names x and y under some separator."""
    if not re.search("[xX]|asting", line):
        return None
    for separator in ";\t|, ":
        # Between spaces, a unit in brackets belongs to the heading before it.
        cells = split(re.sub(r"(?<=\S) (?=[(\[])", "", line) if separator == " " else line, separator)
        if (columns := columns_named_by(cells)) and not (columns.guessed and any(map(is_number, cells))):
            return ColumnHeader(index, separator, cells, columns)
    return None


def _unit_in_comment(preamble: str) -> tuple[str, ...]:
    found = UNIT_IN_COMMENT.search(preamble.lower())
    return (found[1] or found[2],) if found else ()
