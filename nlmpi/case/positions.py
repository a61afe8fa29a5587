"""The keys that give positions of parts or people: a list of points, or a file."""

from pathlib import Path
from typing import Any

import numpy as np

from nlmpi.box import Array
from nlmpi.case.shapes import read_points
from nlmpi.case.table import Table, blame
from nlmpi.readers.geometries import check_coordinates
from nlmpi.readers.headings import METRES
from nlmpi.readers.inputs import current_inputs
from nlmpi.readers.other_formats import refuse_other_positions
from nlmpi.readers.positions import PositionFile, read_position_file
from nlmpi.readers.text import first_bytes
from nlmpi.readers.trajectories import Trajectories, is_trajectory_file, read_trajectories

SOURCE_KEYS = "file unit frame frame_rate shift"
# Such a file is opened only once. Any other is first looked into for its format.
TEXT_SUFFIXES = ".csv", ".tsv", ".txt", ".dat"


def read_positions(table: Table, key: str) -> Array:
    """An (n, 2) array, in metres if the source states a unit."""
    file = position_file(table, key)
    return file.first + read_shift(table.table(key, SOURCE_KEYS)) if file else read_points(table, key, 1)


def shifted_positions(table: Table, key: str, shift: tuple[float, float]) -> Any:
    """What a case would write for the same positions and latecomers, moved by `shift`. They may be in any form."""
    if position_file(table, key) is None:
        return (read_points(table, key, 1) + shift).tolist()
    source = table.table(key, SOURCE_KEYS)
    return source.raw | {"shift": (read_shift(source) + shift).tolist()}


def read_shift(source: Table) -> Array:
    """The metres by which a file's positions are moved."""
    shift = np.array(source.numbers("shift", 2) if "shift" in source else (0.0, 0.0))
    with blame(source.key("shift")):
        check_coordinates(shift)
    return shift


def position_file(table: Table, key: str) -> PositionFile | Trajectories | None:
    """Read the file of positions that a key names, if it names one."""
    if isinstance(table.raw.get(key), str):
        table.raw[key] = {"file": table.raw[key]}
    if not isinstance(table.get(key), dict):
        return None
    source = table.table(key, SOURCE_KEYS)
    path = source.file("file")
    unit = source.choice("unit", METRES) if "unit" in source else None
    frame = source.number("frame") if "frame" in source else None
    with blame(source.key("file")):
        return current_inputs().once((path, unit, frame), lambda: _read(path, unit, frame))


def _read(path: Path, unit: str | None, frame: float | None) -> PositionFile | Trajectories:
    start = b"" if path.suffix.lower() in TEXT_SUFFIXES else first_bytes(path)
    refuse_other_positions(path, start)
    if is_trajectory_file(start):
        return read_trajectories(path, start, unit, frame)
    return read_position_file(path, unit, frame)
