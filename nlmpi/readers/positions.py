"""Positions of parts or people: a CSV file, or one frame of a trajectory file."""

import contextlib
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nlmpi import limits
from nlmpi.box import Array
from nlmpi.errors import CaseError, quote
from nlmpi.readers.headings import METRES, one_unit
from nlmpi.readers.inputs import current_inputs
from nlmpi.readers.moments import Moments
from nlmpi.readers.numerals import decimal_mark, is_ambiguous, is_number, to_number
from nlmpi.readers.position_rows import Rows
from nlmpi.readers.text import read_lines

SUM = re.compile(r"(?:grand |sub-?)?totals?|sums?|summe|gesamt", re.I)
MEAN = re.compile(r"means?|averages?|avg|mittelwert", re.I)


class Entry(NamedTuple):
    """A row as it is written. `label` is its first cell that is not empty, unless that is a number."""

    line: int
    label: str
    x: str
    y: str


class PositionFile(NamedTuple):
    """`first` are the positions of one frame. `later` has, for each id that first appears after it, the frames or the
    time since then and its row. The time is NaN if it is text, and the list None if it would be too long."""

    rows: Rows
    unit: str
    first: Array
    later: list[tuple[float, Entry]] | None


def read_position_file(path: Path, unit: str | None, frame: float | None) -> PositionFile:
    with contextlib.closing(read_lines(path, limits.TABLE_BYTES)) as lines:
        rows = Rows(path, lines)
        unit = _unit(rows, unit)
        if rows.columns.moment is None and frame is not None:
            raise CaseError(f"{path} has no frames to choose from")
        entries, later = _one_frame(rows, frame)
    rows.close()
    if not entries:
        raise CaseError(f"{path} holds no positions")
    if rows.columns.guessed:
        _warn("{}: x and y are taken from the columns {!r} and {!r}".format(path, *rows.columns.guessed))
    hashed = [entry for entry in entries if entry.label.startswith("#")]
    if 0 < len(hashed) < len(entries):
        _warn(f"{path}, line {hashed[0].line}: {quote(hashed[0].label)} is taken as an id; a comment starts with '# '")
    points = to_numbers(rows, entries, unit)
    return PositionFile(rows, unit, points[~_are_totals(path, entries, points)] * METRES[unit], later)


def _warn(message: str) -> None:
    current_inputs().warnings.append(message)


def _unit(rows: Rows, given: str | None) -> str:
    """The one that the file states or the case gives."""
    try:
        stated = one_unit(rows.units)
    except CaseError as error:
        raise CaseError(f"{rows.path} {error}") from None
    if given and stated and given != stated:
        raise CaseError(f"{rows.path} says that its unit is {stated}, but the case says {given}")
    # Files of tracked people, which have no header row, come in centimetres as often as in metres.
    if not (given or stated or rows.header) and rows.columns.moment is not None and not rows.columns.is_time:
        raise CaseError(f'{rows.path} does not state its unit of length; add unit = "m" or "cm" beside `file`')
    return given or stated or "m"


def _one_frame(rows: Rows, frame: float | None) -> tuple[list[Entry], list[tuple[float, Entry]] | None]:
    """The rows of that frame, or of the earliest, and `PositionFile.later`. No others are held in memory."""
    path, columns, moments = rows.path, rows.columns, Moments(rows)
    kept: list[Entry] = []
    first, last = np.inf, -np.inf
    has_tracks = columns.moment is not None and columns.identity is not None and frame is None
    earliest: dict[str, tuple[float, Entry]] = {}
    count = 0
    for line, cells in rows:
        if _is_summary_without_position(rows, cells):
            continue
        if len(cells) <= max(columns.x, columns.y) or (len(cells) > columns.count and all(map(is_number, cells))):
            raise CaseError(f"{path}, line {line}: expected {columns.count} columns, but found {len(cells)}")
        moment = 0.0 if columns.moment is None else moments.of(line, _cell(cells, columns.moment))
        if frame is None and moment < first:
            kept.clear()
        first, last = min(first, moment), max(last, moment)
        if moment == (first if frame is None else frame):
            kept.append(_entry(rows, line, cells))
        if has_tracks and len(earliest) <= limits.VERTICES:
            name, count = _cell(cells, columns.identity), count + 1
            if name not in earliest or moment < earliest[name][0]:
                earliest[name] = moment, _entry(rows, line, cells)
        if len(kept) > limits.VERTICES:
            raise CaseError(f"{path} has more than the limit of {limits.VERTICES} positions")
    if frame is None:
        moments.check_one_day()
    if frame is not None and not kept and first <= last:
        raise CaseError(f"{path} has no frame {frame:g}, only {first:g} to {last:g}")
    if columns.is_time and frame is None and columns.identity is None and len(kept) == 1 and first < last:
        _warn(f"{path}: only line {kept[0].line} is used, as the others have later times; to use all, drop that column")
    if len(earliest) > limits.VERTICES:
        return kept, None
    # Times belong to a trajectory only if an id comes twice. Otherwise they may be times of arrival, in a plain list.
    if earliest and columns.is_time and count == len(earliest):
        return [entry for _, entry in earliest.values()], []
    later = sorted((moment - first, entry) for moment, entry in earliest.values() if moment > first)
    people = [
        (moment, entry) for moment, entry in later if not (SUM.fullmatch(entry.label) or MEAN.fullmatch(entry.label))
    ]
    return kept, [(np.nan if moments.first_text else moment, entry) for moment, entry in people]


def _cell(cells: list[str], place: int | None) -> str:
    return cells[place] if place is not None and place < len(cells) else ""


def _entry(rows: Rows, line: int, cells: list[str]) -> Entry:
    label = next(filter(None, cells))
    return Entry(line, "" if is_number(label) else label, cells[rows.columns.x], cells[rows.columns.y])


def _is_summary_without_position(rows: Rows, cells: list[str]) -> bool:
    """A row such as `Total,,12` or `Mean of 12 parts`, which lacks a cell that every position has."""
    label, columns = next(filter(None, cells)), rows.columns
    if not (SUM.match(label) or MEAN.match(label)):
        return False
    has_moment = columns.moment is None or _cell(cells, columns.moment) not in ("", label)
    is_whole = has_moment and all(is_number(_cell(cells, place)) for place in (columns.x, columns.y))
    first_word = re.split(r"(?<!grand)[ :]", label.lower())[0]
    return not is_whole and bool(SUM.fullmatch(first_word) or MEAN.fullmatch(first_word))


def to_numbers(rows: Rows, entries: list[Entry], unit: str) -> Array:
    """An (n, 2) array in the file's own unit."""
    cells = [(entry.line, cell) for entry in entries for cell in (entry.x, entry.y)]
    mark = decimal_mark(cell for _, cell in cells)
    # With nothing else to go by, 1.500 has decimals where cells are separated by commas, and 1,500 where by semicolons.
    usual = "," if rows.separator == ";" else "."
    values, doubtful = [], None
    for line, cell in cells:
        value = to_number(cell, mark)
        if value is None or abs(value) > limits.COORDINATE:
            raise CaseError(f"{rows.path}, line {line}: {quote(cell)} is not a finite number")
        if not (mark or doubtful) and usual not in cell and is_ambiguous(cell):
            doubtful = f"{rows.path}, line {line}: {quote(cell)} may mean {value:g} or {value * 1000:g}"
        values.append(value)
    if doubtful and unit == "mm":
        raise CaseError(f"{doubtful}; save the file without separators of thousands, or with more decimals")
    if doubtful:
        _warn(f"{doubtful}, and is taken as the first; if that is wrong, save it without separators of thousands")
    return np.reshape(values, (-1, 2))


def _are_totals(path: Path, entries: list[Entry], points: Array) -> Array:
    """Which rows hold the sum or the mean of those above. The label alone may as well be somebody's name."""
    totals = np.zeros(len(entries), bool)
    # Rows of x, y and a count: since the top, and since the last total.
    sums = np.zeros((2, 3))
    for index, (entry, point) in enumerate(zip(entries, points)):
        is_sum, is_mean = SUM.match(entry.label), MEAN.match(entry.label)
        if is_sum or is_mean:
            filled = sums[sums[:, 2] > 0]
            expected = filled[:, :2] if is_sum else filled[:, :2] / filled[:, 2:]
            totals[index] = np.isclose(point, expected, rtol=0.005, atol=0.05).all(axis=1).any()
        is_plain_word = SUM.fullmatch(entry.label.rstrip(":")) or MEAN.fullmatch(entry.label.rstrip(":"))
        if totals[index] and (is_plain_word or sums[0, 2] > 1):
            sums[1] = 0
            continue
        totals[index] = False
        if is_plain_word:
            _warn(f"{path}, line {entry.line}: {quote(entry.label)} is no total of the rows above, so it is a position")
        sums += (*point, 1)
    return totals
