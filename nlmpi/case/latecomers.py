"""Those who come into view after the first frame of a trajectory file: when, and where."""

import re
from pathlib import Path

import numpy as np

from nlmpi import limits
from nlmpi.box import Array
from nlmpi.case.positions import SOURCE_KEYS, position_file, read_shift
from nlmpi.case.table import Table, blame
from nlmpi.readers.headings import METRES
from nlmpi.readers.inputs import current_inputs
from nlmpi.readers.position_rows import Rows
from nlmpi.readers.positions import PositionFile, to_numbers
from nlmpi.readers.time_headings import counts_steps, seconds_in
from nlmpi.readers.trajectories import Trajectories

FRAME_RATE = re.compile(r"(?:frame[ _]?rate|fps)[^\w\n]*(?:[(\[]?(?:fps|hz|1/s)[^\w\n]*)?(\d+(?:[.,]\d+)?)", re.I)
NO_FRAME_RATE = "it gives no frame rate; add `frame_rate`, or ask for one `frame`"
NOBODY = np.zeros(0), np.zeros((0, 2))


def read_latecomers(table: Table, key: str) -> tuple[Array, Array]:
    """Their seconds since the first frame, rising, and their positions. None if the key asks for one `frame`."""
    if (file := position_file(table, key)) is None:
        return NOBODY
    source = table.table(key, SOURCE_KEYS)
    times, points = _of_trajectories(file, source) if isinstance(file, Trajectories) else _of_text(file, source)
    return times, points + read_shift(source)


def _of_trajectories(file: Trajectories, source: Table) -> tuple[Array, Array]:
    if not len(file.later):
        return NOBODY
    if frame_rate := source.positive("frame_rate") if "frame_rate" in source else file.frame_rate:
        return file.frames / frame_rate, file.later
    return _left_out(file.path, len(file.first), len(file.later), NO_FRAME_RATE)


def _of_text(file: PositionFile, source: Table) -> tuple[Array, Array]:
    if file.later == []:
        return NOBODY
    seconds = _seconds_a_tick(file.rows, source.positive("frame_rate") if "frame_rate" in source else None)
    if file.later is None:
        source.refuse("file", f"has more than the limit of {limits.VERTICES} ids; choose one `frame`")
    moments, entries = zip(*file.later)
    if seconds is None or np.isnan(moments[0]):
        cause = "its times are not numbers" if np.isnan(moments[0]) else NO_FRAME_RATE
        return _left_out(file.rows.path, len(file.first), len(entries), cause)
    with blame(source.key("file")):
        return np.array(moments) * seconds, to_numbers(file.rows, list(entries), file.unit) * METRES[file.unit]


def _left_out(path: Path, present: int, late: int, cause: str) -> tuple[Array, Array]:
    current_inputs().warnings.append(
        f"{path}: {late} of {present + late} come into view after the first frame, and are left out, as {cause}"
    )
    return NOBODY


def _seconds_a_tick(rows: Rows, frame_rate: float | None) -> float | None:
    """What a difference of 1 in the column of frames or times stands for, if that is known."""
    columns = rows.columns
    if columns.is_time:
        heading = rows.header.cells[columns.moment or 0] if rows.header else ""
        if not counts_steps(heading):
            return seconds_in(heading) or seconds_in(rows.time_unit) or 1.0
    if frame_rate is None and (stated := FRAME_RATE.search(rows.preamble)):
        frame_rate = float(stated[1].replace(",", "."))
    return 1 / frame_rate if frame_rate else None
