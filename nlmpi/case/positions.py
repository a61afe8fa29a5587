"""The keys that give positions of parts or people: a list of points, or a file."""

from nlmpi.box import Array
from nlmpi.case.shapes import read_points
from nlmpi.case.table import Table, blame
from nlmpi.readers.headings import METRES
from nlmpi.readers.inputs import current_inputs
from nlmpi.readers.positions import PositionFile, read_position_file

SOURCE_KEYS = "file unit frame frame_rate"


def read_positions(table: Table, key: str) -> Array:
    """An (n, 2) array, in metres if the source states a unit."""
    file = position_file(table, key)
    return file.first if file else read_points(table, key, 1)


def position_file(table: Table, key: str) -> PositionFile | None:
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
        return current_inputs().once((path, unit, frame), lambda: read_position_file(path, unit, frame))
