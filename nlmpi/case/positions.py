"""Positions of parts or people: a list of points, a CSV file, or one frame of a trajectory file."""

import csv
import math
import re
from collections.abc import Iterator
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
    preamble, rows = _split(path, lines)
    first = next(rows, None)
    if first is None:
        raise CaseError(f"{path} holds no positions")
    x, y, frames, stated = _columns(path, preamble, first[1])
    if unit and stated and unit != stated:
        raise CaseError(f"{path} says that its unit is {stated}, but the case says {unit}")
    if frames is not None and not (unit or stated):
        raise CaseError(f'{path} does not state its unit of length; add unit = "m" or "cm" beside `file`')
    if frames is None and frame is not None:
        raise CaseError(f"{path} has no frames to choose from")

    wanted = [x, y] if frames is None else [x, y, frames]
    values = np.array([_numbers(path, row, wanted, len(first[1])) for part in ([first], rows) for row in part])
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
    return line.lstrip(' \t"').startswith("#")


def _split(path: Path, lines: list[str]) -> tuple[list[list[str]], Iterator[tuple[int, list[str]]]]:
    """The cells of the lines above the data, and the numbered rows of data."""
    for start, line in enumerate(lines):
        for separator in () if _is_comment(line) else ";\t, ":
            cells = _cells(line, separator)
            if sum(bool(NUMBER.fullmatch(cell)) for cell in cells) >= 2 and (separator != " " or _all_numbers(cells)):
                if separator == "," and _all_numbers(line.split()) and len(line.split()) > 1 and ", " not in line:
                    continue
                numbered = enumerate(lines[start:], start + 1)
                rows = ((number, _cells(text, separator)) for number, text in numbered if not _is_comment(text))
                preamble = [_cells(text.lstrip("# "), separator) for text in lines[:start]]
                return preamble, (row for row in rows if row[1])
    raise CaseError(f"{path} holds no rows of numbers")


def _all_numbers(cells: list[str]) -> bool:
    return all(NUMBER.fullmatch(cell) for cell in cells)


def _columns(path: Path, preamble: list[list[str]], first: list[str]) -> tuple[int, int, int | None, str | None]:
    """The columns of x, y and the frame, and the unit that the file states."""
    comment = UNIT_IN_COMMENT.search("\n".join(" ".join(cells) for cells in preamble).lower())
    unit = _unit(path, comment[1] or comment[2]) if comment else None
    for cells in reversed(preamble):
        headings = [cell.lower() for cell in (cells[0].split() if len(cells) == 1 else cells)]
        matches = [(index, match) for index, text in enumerate(headings) if (match := HEADING.fullmatch(text))]
        if sorted(match[1] for _, match in matches) == ["x", "y"] and len(headings) >= len(first):
            column = {match[1]: index for index, match in matches}
            units = {_unit(path, match[2]) for _, match in matches if match[2]}
            if len(units) > 1:
                raise CaseError(f"{path} gives x and y in different units")
            frames = next((index for index, text in enumerate(headings) if text in FRAME_HEADINGS), None)
            return column["x"], column["y"], frames, units.pop() if units else unit
    if len(first) == 2:
        return 0, 1, None, unit
    if len(first) >= 4 and first[0].isdecimal() and first[1].isdecimal():
        return 2, 3, 1, unit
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
