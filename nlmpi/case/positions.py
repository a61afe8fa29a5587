"""Positions of parts or people: a list of points, a CSV file, or one frame of a trajectory file."""

import csv
import math
import re
from itertools import chain
from pathlib import Path

import numpy as np

from nlmpi import limits
from nlmpi.box import Array
from nlmpi.case.shapes import read_points
from nlmpi.case.table import Table, blame
from nlmpi.case.text import PASTED, read_text
from nlmpi.errors import CaseError, quote

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
# A heading such as x, X/cm, x (mm), pos_x or x_m.
HEADING = re.compile(r"(?:pos(?:ition)?[ _.]?)?([xy])(?:[ _/(\[]+(?:in )?([a-z]+)[)\]]?)?")
UNIT_IN_COMMENT = re.compile(r"\bx ?[/(\[] ?(m|cm|mm)\b|\bcoordinates \(?in (m|cm|mm|(?:centi|milli)?met(?:re|er)s?)\b")
NUMBER = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
# A comment, or a spreadsheet's row of totals. A cell that holds an error, such as #DIV/0!, is neither.
NO_DATA = re.compile(r'[ \t"]*(?:#(?![A-Z/0]+[!?]|N/A)|(?i:total|sum|mean|average)s?\b)')
FRAME_HEADINGS = "frame", "fr"


def read_positions(table: Table, key: str) -> Array:
    """An (n, 2) array, in metres if the source states a unit."""
    if isinstance(table.raw.get(key), str):
        table.raw[key] = {"file": table.raw[key]}
    if not isinstance(table.get(key), dict):
        return read_points(table, key, 1)
    source = table.table(key, "file unit frame")
    path = source.file("file")
    unit = source.choice("unit", METRES) if "unit" in source else None
    frame = source.number("frame") if "frame" in source else None
    with blame(source.key("file")):
        return _read_file(path, unit, frame)


def _read_file(path: Path, unit: str | None, frame: float | None) -> Array:
    lines = read_text(path, limits.TABLE_BYTES).translate(PASTED).split("\n")
    start, separator, headings = _layout(path, lines)
    numbered = ((number, line) for number, line in enumerate(lines[start:], start + 1) if not _is_comment(line))
    rows = (row for number, line in numbered if (row := (number, _cells(line, separator)))[1])
    first = next(rows, None)
    if first is None:
        raise CaseError(f"{path} holds no positions")
    x, y, frames, stated = _columns(path, headings, first[1])
    if not stated and (comment := UNIT_IN_COMMENT.search("\n".join(lines[:start]).lower())):
        stated = _unit(path, comment[1] or comment[2])
    if unit and stated and unit != stated:
        raise CaseError(f"{path} says that its unit is {stated}, but the case says {unit}")
    if frames is not None and not (unit or stated):
        raise CaseError(f'{path} does not state its unit of length; add unit = "m" or "cm" beside `file`')
    if frames is None and frame is not None:
        raise CaseError(f"{path} has no frames to choose from")

    wanted = [x, y] if frames is None else [x, y, frames]
    values = np.array([_numbers(path, row, wanted, len(headings or first[1])) for row in chain([first], rows)])
    if frames is not None:
        chosen = values[:, 2] == (values[:, 2].min() if frame is None else frame)
        if not chosen.any():
            raise CaseError(f"{path} has no frame {frame:g}, only {values[:, 2].min():g} to {values[:, 2].max():g}")
        values = values[chosen]
    if len(values) > limits.VERTICES:
        raise CaseError(f"{path} has more than the limit of {limits.VERTICES} positions")
    return values[:, :2] * METRES[unit or stated or "m"]


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in line.split()]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]


def _is_comment(line: str) -> bool:
    return bool(NO_DATA.match(line))


def _layout(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """The line at which the data start, their separator, and the headings above them, if there are any."""
    headings: list[str] = []
    doubtful = None
    for index, line in enumerate(lines):
        # A decimal comma is no separator, so the comma is tried last.
        for separator in ";\t ,":
            cells = _cells(line.lstrip("# "), separator)
            if sorted(match[1] for cell in cells if (match := HEADING.fullmatch(cell.lower()))) == ["x", "y"]:
                headings = [cell.lower() for cell in cells]
                if not _is_comment(line):
                    return index + 1, separator, headings
            elif len(cells) > 1 and not _is_comment(line) and not cells[0].endswith(","):
                if _all_numbers(cells):
                    # A row above that is half numbers is data with a fault in it, which must be reported.
                    start = doubtful if doubtful is not None else index
                    return start, separator, headings if len(headings) == len(cells) else []
                if doubtful is None and 2 * sum(bool(NUMBER.fullmatch(cell)) for cell in cells) >= len(cells):
                    doubtful = index if separator != " " or NUMBER.fullmatch(cells[0]) else None
    raise CaseError(f"{path} holds no rows of numbers, and no header row that names x and y")


def _all_numbers(cells: list[str]) -> bool:
    return all(NUMBER.fullmatch(cell) for cell in cells)


def _columns(path: Path, headings: list[str], first: list[str]) -> tuple[int, int, int | None, str | None]:
    """The columns of x, y and the frame, and the unit in their headings."""
    if headings:
        matches = {
            match[1]: (index, match[2]) for index, text in enumerate(headings) if (match := HEADING.fullmatch(text))
        }
        units = {_unit(path, unit) for _, unit in matches.values() if unit}
        if len(units) > 1:
            raise CaseError(f"{path} gives x and y in different units")
        frames = next((index for index, text in enumerate(headings) if text in FRAME_HEADINGS), None)
        return matches["x"][0], matches["y"][0], frames, units.pop() if units else None
    if len(first) == 2:
        return 0, 1, None, None
    if len(first) >= 4 and first[0].isdecimal() and first[1].isdecimal():
        return 2, 3, 1, None
    raise CaseError(f"{path} has {len(first)} columns; add a header row that names x and y")


def _unit(path: Path, word: str) -> str:
    unit = re.sub(r"met(re|er)s?", "m", word).replace("centi", "c").replace("milli", "m")
    if unit not in METRES:
        raise CaseError(f"{path} gives lengths in {quote(word)}; known units: {', '.join(METRES)}")
    return unit


def _numbers(path: Path, row: tuple[int, list[str]], wanted: list[int], columns: int) -> list[float]:
    line, cells = row
    if len(cells) <= max(wanted) or (len(cells) > columns and _all_numbers(cells)):
        raise CaseError(f"{path}, line {line}: expected {columns} columns, but found {len(cells)}")
    values = [float(cells[k].replace(",", ".")) if NUMBER.fullmatch(cells[k]) else math.inf for k in wanted]
    for column, value in zip(wanted, values):
        if abs(value) > limits.COORDINATE:
            raise CaseError(f"{path}, line {line}: {quote(cells[column])} is not a finite number")
    return values
