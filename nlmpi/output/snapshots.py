"""Snapshots and checkpoints: what they hold, and reading them back. docs/output.md has the format."""

import contextlib
import errno
import json
import os
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from nlmpi.box import Box
from nlmpi.case.grid import Grid, Storey
from nlmpi.case.spec import Case
from nlmpi.errors import CaseError, RunError
from nlmpi.output.checksums import Layer, checksum, part_of_checksum
from nlmpi.parallel.team import Team

FORMAT_VERSION = 1
# What the numbers of a density stand for. Up to second order, the two differ by no more than the error.
CELL_AVERAGES, CENTRE_VALUES = "cell averages", "centre values"
# Datasets beside the densities. No density can have the name of their group.
FRACTION, PRESSURE = "other.values/open_fraction", "other.values/pressure"
DRIVE = "other.values/drive"
MAPS = HIGHEST, CONGESTED = "other.values/highest_density", "other.values/time_congested"
FIELDS = "other.values/fields"
# Among the saved values, this marks a snapshot that lacks something which a resumed run needs.
IS_PARTIAL = "is_partial"

# The saved checksum leaves these out: the first follows from the case, and the maps can be turned on and off.
UNCHECKED = FRACTION, *MAPS


class DamagedError(RunError):
    """A saved state that cannot be trusted."""


@dataclass(frozen=True)
class Header:
    """What a saved state holds besides its densities. `case` is the text of case.toml.

    The `checksum` is of the datasets that are `checked`.
    """

    time: float
    step: int
    case: str
    progress: dict[str, Any]
    checksum: int
    checked: list[str]


def open_state(path: Path) -> Any:
    """The h5py.File, for reading. A saved state never changes, so it needs no lock."""
    return h5py.File(path, "r", locking=False)


def field_dataset(label: str) -> str:
    """Where a snapshot has one of the `output.fields`."""
    return f"{FIELDS}/{label}"


def ascii_path(case: Case, density: str) -> str:
    """Where a snapshot has this density under a name of ASCII letters, the only ones that VTK can look up."""
    return f"/{density}" if density.isascii() else f"/ascii.names/density_{case.density_names.index(density)}"


def selection(grid: Grid, box: Box) -> tuple[slice, ...]:
    """The index of a box's cells in a dataset."""
    return (slice(box.y0, box.y1), slice(box.x0, box.x1))[-grid.dimensions :]


def storeys_text(storeys: Sequence[Storey]) -> str:
    """The attribute `storeys`: the case's tables of that name, with numbers in place of formulas."""
    tables = {one.name: dict(zip("xy", zip(one.low, one.high)), shift=one.shift, stair=one.is_stair) for one in storeys}
    return json.dumps(tables)


def read_storeys(path: Path) -> tuple[Storey, ...]:
    """Those of a saved state. Most have none."""
    with _reading(path) as file:
        storeys = []
        for label, table in json.loads(file.attrs.get("storeys", "{}")).items():
            (x0, x1), (y0, y1), (across, up) = table["x"], table["y"], table["shift"]
            storeys.append(Storey(label, (x0, y0), (x1, y1), (across, up), table["stair"]))
        return tuple(storeys)


def densities_in(file: Any) -> list[str]:
    return [name for name, item in file.items() if hasattr(item, "dtype") and not item.is_scale]


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[Any]:
    """The open file. One that the system will not hand over may be perfectly sound, and is not called damaged."""
    try:
        with open_state(path) as file:
            yield file
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        if cause := _why_unreadable(path, error):
            raise CaseError(f"cannot read {path}: {cause}") from None
        raise DamagedError(f"{path} is damaged ({error})") from None


def _why_unreadable(path: Path, error: Exception) -> str | None:
    """HDF5 does not always pass the system's error on, so the file is read through once more without it."""
    if isinstance(error, OSError) and error.errno in (errno.EIO, errno.ESTALE, errno.ENOMEM, errno.EMFILE):
        return os.strerror(error.errno)
    try:
        with path.open("rb") as file:
            while file.read(1 << 24):
                pass
    except OSError as refusal:
        return refusal.strerror
    return None


def read_header(path: Path) -> Header:
    """Raises DamagedError if the file is no HDF5 or its attributes fail their checksum."""
    with _reading(path) as file:
        attributes = dict(file.attrs)
        if attributes["format_version"] > FORMAT_VERSION:
            raise CaseError(f"{path} was written by a newer nlmpi (format {attributes['format_version']}); upgrade")
        if zlib.crc32((attributes["case"] + attributes["progress"]).encode()) != attributes["text_checksum"]:
            raise ValueError("its attributes fail their checksum")
        time, step, progress = float(attributes["time"]), int(attributes["step"]), json.loads(attributes["progress"])
        checked = json.loads(attributes["checked"]) if "checked" in attributes else densities_in(file)
        return Header(time, step, attributes["case"], progress, int(attributes["checksum"]), checked)


def read_state(team: Team, path: Path, header: Header, grid: Grid, tile: Box, layers: Mapping[str, Layer]) -> None:
    """Collective: each rank reads its own tile into the arrays that the layers give, and all check the file.

    A dataset that the checksum covers is checked even if no layer wants it.
    """
    with team.together(), _reading(path) as file:
        for name, layer in layers.items():
            for band in tile.bands() if name in file or name not in MAPS else ():
                layer(band)[...] = file[name][selection(grid, band)]
        checked = (layers.get(name) or _layer_in(file[name], grid) for name in header.checked)
        part = part_of_checksum(grid, tile, checked)
    _compare(path, header, team.gather(part))


def check_values(path: Path, header: Header, grid: Grid) -> None:
    """Raise DamagedError if the values fail their checksum. One rank reads them all, band by band."""
    with _reading(path) as file:
        layers = (_layer_in(file[name], grid) for name in header.checked)
        _compare(path, header, [part_of_checksum(grid, grid.box, layers)])


def _layer_in(dataset: Any, grid: Grid) -> Layer:
    return lambda band: np.reshape(dataset[selection(grid, band)], band.shape)


def _compare(path: Path, header: Header, parts: list[int]) -> None:
    if checksum(parts) != header.checksum:
        raise DamagedError(f"{path} is damaged (its densities fail their checksum)")
