"""Those who come into view after the first frame of a trajectory file: when, and where."""

import re

import numpy as np

from nlmpi import limits
from nlmpi.box import Array
from nlmpi.case.positions import SOURCE_KEYS, position_file
from nlmpi.case.table import Table, blame
from nlmpi.readers.headings import METRES
from nlmpi.readers.inputs import current_inputs
from nlmpi.readers.position_rows import Rows
from nlmpi.readers.positions import to_numbers
from nlmpi.readers.time_headings import counts_steps, seconds_in

FRAME_RATE = re.compile(r"(?:frame[ _]?rate|fps)[^\w\n]*(?:[(\[]?(?:fps|hz|1/s)[^\w\n]*)?(\d+(?:[.,]\d+)?)", re.I)
NOBODY = np.zeros(0), np.zeros((0, 2))


def read_latecomers(table: Table, key: str) -> tuple[Array, Array]:
    """Their seconds since the first frame, rising, and their positions. None if the key asks for one `frame`."""
    if (file := position_file(table, key)) is None or file.later == []:
        return NOBODY
    source = table.table(key, SOURCE_KEYS)
    seconds = _seconds_a_tick(file.rows, source.positive("frame_rate") if "frame_rate" in source else None)
    if file.later is None:
        source.refuse("file", f"has more than the limit of {limits.VERTICES} ids; choose one `frame`")
    moments, entries = zip(*file.later)
    if seconds is None or np.isnan(moments[0]):
        cause = (
            "its times are not numbers"
            if np.isnan(moments[0])
            else "it gives no frame rate; add `frame_rate`, or ask for one `frame`"
        )
        current_inputs().warnings.append(
            f"{file.rows.path}: {len(entries)} of {len(file.first) + len(entries)} come into view after the first "
            f"frame, and are left out, as {cause}"
        )
        return NOBODY
    with blame(source.key("file")):
        return np.array(moments) * seconds, to_numbers(file.rows, list(entries), file.unit) * METRES[file.unit]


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
