"""Trajectories that are not text: HDF5 as PedPy and the Juelich data archive have it, and JuPedSim's SQLite.

Both give rows of id, frame, x and y. Only the rows of one frame, or the earliest of each id, are held in memory.
"""

import contextlib
import json
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nlmpi import limits
from nlmpi.box import Array
from nlmpi.errors import CaseError
from nlmpi.readers.headings import METRES, one_unit
from nlmpi.readers.other_formats import HDF5, SQLITE

COLUMNS = "id", "frame", "x", "y"
ROWS_AT_ONCE = 1 << 20


class Trajectories(NamedTuple):
    """In metres. `first` are the positions of one frame. The others first appear at `later`, `frames` after it."""

    path: Path
    first: Array
    frames: Array
    later: Array
    frame_rate: float | None


class _Found(NamedTuple):
    """The rows that were asked for, the first and the last frame, and what the file says of its unit and frame rate."""

    rows: Array
    span: tuple[float, float]
    units: tuple[str, ...]
    frame_rate: Any


def is_trajectory_file(start: bytes) -> bool:
    return start.startswith((HDF5, SQLITE))


def read_trajectories(path: Path, start: bytes, unit: str | None, frame: float | None) -> Trajectories:
    """`start` are the file's first bytes. Without a `frame`, the earliest is taken, and those who come later."""
    rows, span, units, frame_rate = (_from_hdf5 if start.startswith(HDF5) else _from_sqlite)(path, frame)
    if not len(rows):
        if frame is not None and span[0] <= span[1]:
            raise CaseError(f"{path} has no frame {frame:g}, only {span[0]:g} to {span[1]:g}")
        raise CaseError(f"{path} holds no positions")
    if len(rows) > limits.VERTICES:
        raise CaseError(f"{path} has more than the limit of {limits.VERTICES} ids or positions")
    if (bad := rows[~(abs(rows[:, 1:]) <= limits.COORDINATE).all(axis=1)]).size:
        raise CaseError(f"{path}: id {bad[0, 0]:g} in frame {bad[0, 1]:g} has a position that is not a finite number")
    try:
        stated = one_unit(units)
    except CaseError as error:
        raise CaseError(f"{path} {error}") from None
    if unit and stated and unit != stated:
        raise CaseError(f"{path} says that its unit is {stated}, but the case says {unit}")
    rows = rows[np.lexsort((rows[:, 0], rows[:, 1]))]
    frames, points = rows[:, 1] - rows[0, 1], rows[:, 2:] * METRES[unit or stated or "m"]
    return Trajectories(path, points[frames == 0], frames[frames > 0], points[frames > 0], _positive(frame_rate))


def _positive(value: Any) -> float | None:
    """A number that may be written as text, or as an array of one."""
    try:
        number = float(np.asarray(value).item())
    except (TypeError, ValueError):
        return None
    return number if 0 < number < math.inf else None


def _from_hdf5(path: Path, frame: float | None) -> _Found:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            table = file.get("trajectory")
            if not isinstance(table, h5py.Dataset) or table.ndim != 1 or set(COLUMNS) - set(table.dtype.names or ()):
                raise CaseError(
                    f"{path} has no dataset `trajectory` with the columns id, frame, x and y, as PedPy reads it; save "
                    "the positions as CSV"
                )
            if len(table) > limits.TRAJECTORY_ROWS:
                raise CaseError(f"{path} has more than the limit of {limits.TRAJECTORY_ROWS} rows")
            kept, first, last = np.zeros((0, 4)), math.inf, -math.inf
            for start in range(0, len(table), ROWS_AT_ONCE):
                piece = table.fields(list(COLUMNS))[start : start + ROWS_AT_ONCE]
                rows = np.stack([piece[name].astype(float) for name in COLUMNS], axis=1).reshape(len(piece), 4)
                first, last = min(first, rows[:, 1].min()), max(last, rows[:, 1].max())
                kept = (
                    _earliest(np.vstack([kept, rows]))
                    if frame is None
                    else np.vstack([kept, rows[rows[:, 1] == frame]])
                )
                if len(kept) > limits.VERTICES:
                    break
            return _Found(kept, (first, last), _units(table.attrs), table.attrs.get("fps", file.attrs.get("fps")))
    except (OSError, ValueError, TypeError, KeyError, RuntimeError) as error:
        raise CaseError(f"cannot read {path} as HDF5: {error}") from None


def _earliest(rows: Array) -> Array:
    rows = rows[np.argsort(rows[:, 1], kind="stable")]
    return np.asarray(rows[np.unique(rows[:, 0], return_index=True)[1]])


def _units(attributes: Any) -> tuple[str, ...]:
    """Those of x and y, which JuPedSim states as JSON."""
    try:
        units = json.loads(attributes["column_units"])
        return str(units["x"]), str(units["y"])
    except (KeyError, TypeError, ValueError):
        return ()


def _from_sqlite(path: Path, frame: float | None) -> _Found:
    import sqlite3

    try:
        # As an immutable file it is neither locked, nor is a journal put beside it.
        with contextlib.closing(sqlite3.connect(f"{path.as_uri()}?mode=ro&immutable=1", uri=True)) as database:
            tables = {name for (name,) in database.execute("select name from sqlite_master where type = 'table'")}
            if "trajectory_data" not in tables:
                raise CaseError(
                    f"{path} has no table `trajectory_data`, as JuPedSim writes it; save the positions as CSV"
                )
            if frame is None:
                # Beside min(), SQLite takes the other columns from the row that has the minimum.
                found = database.execute("select id, min(frame), pos_x, pos_y from trajectory_data group by id")
            else:
                found = database.execute("select id, frame, pos_x, pos_y from trajectory_data where frame = ?", [frame])
            rows = np.array(found.fetchmany(limits.VERTICES + 1), float).reshape(-1, 4)
            first, last = np.array(
                database.execute("select min(frame), max(frame) from trajectory_data").fetchone(), float
            )
            stated = (
                "metadata" in tables and database.execute("select value from metadata where key = 'fps'").fetchone()
            )
            return _Found(rows, (first, last), ("m",), stated or None)
    except (sqlite3.Error, ValueError) as error:
        raise CaseError(f"cannot read {path} as JuPedSim's SQLite: {error}") from None
