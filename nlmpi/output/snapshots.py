"""Snapshots and checkpoints: one HDF5 file each, written by all ranks together. docs/output.md has the format."""

import errno
import json
import os
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from nlmpi.box import Array, Box
from nlmpi.case.grid import AXES, Grid
from nlmpi.case.spec import Case
from nlmpi.errors import CaseError, RunError
from nlmpi.output.atomic import discard, partial_name, publish, writing
from nlmpi.parallel.files import PIECE_CELLS, open_together, write_tiles
from nlmpi.parallel.team import Team
from nlmpi.version import __version__

FORMAT_VERSION = 1
# What the numbers of a density stand for. Up to second order, the two differ by no more than the error.
CELL_AVERAGES, CENTRE_VALUES = "cell averages", "centre values"
HEADER_BYTES = 1 << 16
# Datasets beside the densities. No density can have the name of their group.
FRACTION, PRESSURE = "other.values/open_fraction", "other.values/pressure"
MAPS = HIGHEST, CONGESTED = "other.values/highest_density", "other.values/time_congested"

# Gives a dataset's values on a box.
Layer = Callable[[Box], Array]


class DamagedError(RunError):
    """A saved state that cannot be trusted."""


@dataclass(frozen=True)
class Header:
    """What a saved state holds besides its densities. `case` is the text of case.toml."""

    time: float
    step: int
    case: str
    progress: dict[str, Any]
    checksum: int


def writer_name() -> str:
    """$NLMPI_HDF5=mpi-io forces the writer that works with any h5py."""
    return "mpio" if h5py.get_config().mpi and os.environ.get("NLMPI_HDF5") != "mpi-io" else "mpi-io"


def open_state(path: Path) -> Any:
    """The h5py.File, for reading. A saved state never changes, so it needs no lock."""
    return h5py.File(path, "r", locking=False)


def ascii_path(case: Case, density: str) -> str:
    """Where a snapshot has this density under a name of ASCII letters, the only ones that VTK can look up."""
    return f"/{density}" if density.isascii() else f"/ascii.names/density_{case.density_names.index(density)}"


def selection(grid: Grid, box: Box) -> tuple[slice, ...]:
    """The index of a box's cells in a dataset."""
    return (slice(box.y0, box.y1), slice(box.x0, box.x1))[-grid.dimensions :]


def checksum(team: Team, grid: Grid, tile: Box, layers: Mapping[str, Layer]) -> int:
    """A sum, modulo 2^64, of each value's bits times an odd number for its position: the same for any tiles.

    The open fractions follow from the case, and the maps can be turned on and off, so they are left out.
    """
    result = 0
    for band in tile.bands():
        position = band.indices(1)[:, None] * grid.cells[0] + band.indices(0)
        for layer, values in enumerate(read(band) for name, read in layers.items() if name not in (FRACTION, *MAPS)):
            odd = (2 * (position + layer * grid.box.size) + 1).astype(np.uint64)
            bits = values.view(np.uint64)
            result += int(((bits ^ (bits >> np.uint64(32))) * odd).sum())
    return sum(team.gather(result)) % 2**64


def write_state(
    team: Team,
    path: Path,
    case: Case,
    tile: Box,
    layers: Mapping[str, Layer],
    time: float,
    step: int,
    progress: dict[str, Any],
) -> None:
    """Collective: save the layers, of which this rank has `tile`. The file appears whole or not at all."""
    header = Header(time, step, case.toml, progress, checksum(team, case.grid, tile, layers))
    partial = partial_name(path)

    def on_root(action: Any) -> Any:
        with writing(path):
            return action()

    try:
        offsets = team.share(lambda: on_root(lambda: _create(partial, case, header, list(layers))))
        if writer_name() == "mpio":
            failure = _write_through_hdf5(team, partial, case, tile, layers)
        else:
            failure = write_tiles(team, partial, offsets, case.grid.box, tile, list(layers.values()))
        with team.together():
            if failure:
                raise RunError(f"cannot write {path}: {failure}")
        team.share(lambda: on_root(lambda: publish(partial, path)))
    finally:
        if team.is_root:
            discard(partial)


def _create(path: Path, case: Case, header: Header, names: list[str]) -> list[int]:
    """Lay the file out with room for these datasets, and return where each begins."""
    grid, progress = case.grid, json.dumps(header.progress)
    path.parent.mkdir(exist_ok=True)
    size = 8 * (grid.box.size * len(names) + sum(grid.cells)) + HEADER_BYTES
    # A full disk must show here, not inside HDF5 or a collective write, which recover badly.
    _reserve(path, size + len(case.toml.encode()) + len(progress) + 1024 * len(names))
    with h5py.File(path, "w", libver=("v108", "v108"), locking=False, track_order=True) as file:
        file.attrs.update(time=header.time, step=header.step, format_version=FORMAT_VERSION, nlmpi_version=__version__)
        file.attrs.update(case=header.case, progress=progress, checksum=np.uint64(header.checksum))
        file.attrs["values"] = CENTRE_VALUES if case.scheme.order > 2 else CELL_AVERAGES
        file.attrs["bounds"] = [edge for axis in grid.axes for edge in (grid.low[axis], grid.high[axis])]
        file.attrs["text_checksum"] = np.uint32(zlib.crc32((header.case + progress).encode()))
        for axis in grid.axes:
            scale = file.create_dataset(AXES[axis], (grid.cells[axis],), "<f8", track_times=False)
            for part in Box(0, grid.cells[axis], 0, 1).bands():
                scale[part.x0 : part.x1] = grid.position(axis, part.indices(0))
            scale.make_scale(AXES[axis])
            scale.attrs.update({"units": case.units["length"]} if "length" in case.units else {})
        offsets = []
        for name in names:
            layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            dataset = file.create_dataset(name, grid.shape, "<f8", dcpl=layout, fill_time="never", track_times=False)
            for dimension, axis in zip(dataset.dims, reversed(grid.axes)):
                dimension.attach_scale(file[AXES[axis]])
            if "density" in case.units and name in case.own_names:
                dataset.attrs["units"] = case.units["density"]
            if name in case.own_names and not name.isascii():
                file[ascii_path(case, name)] = dataset
            offsets.append(dataset.id.get_offset())
    _reserve(path, path.stat().st_size)
    return offsets


def _reserve(path: Path, size: int) -> None:
    """Claim disk space for the file, where the file system can."""
    with path.open("ab") as file:
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
                raise


def _write_through_hdf5(team: Team, path: Path, case: Case, tile: Box, layers: Mapping[str, Layer]) -> str | None:
    """Collective: write with h5py's mpio driver. Returns this rank's failure."""
    failure = None
    with open_together(team, path, lambda name: h5py.File(name, "r+", driver="mpio", comm=team.comm)) as file:
        for name, layer in layers.items():
            dataset = file[name]
            for part in tile.bands(PIECE_CELLS):
                values = layer(part)
                try:
                    dataset[selection(case.grid, part)] = values if case.grid.dimensions == 2 else values[0]
                except OSError as error:
                    failure = str(error)
    return failure


def read_header(path: Path) -> Header:
    """Raises DamagedError if the file does not open or its attributes fail their checksum."""
    try:
        with open_state(path) as file:
            attributes = dict(file.attrs)
        if attributes["format_version"] > FORMAT_VERSION:
            raise CaseError(f"{path} was written by a newer nlmpi (format {attributes['format_version']}); upgrade")
        if zlib.crc32((attributes["case"] + attributes["progress"]).encode()) != attributes["text_checksum"]:
            raise ValueError("its attributes fail their checksum")
        time, step, progress = float(attributes["time"]), int(attributes["step"]), json.loads(attributes["progress"])
        return Header(time, step, attributes["case"], progress, int(attributes["checksum"]))
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise DamagedError(f"{path} is damaged ({error})") from None


def read_state(team: Team, path: Path, header: Header, grid: Grid, tile: Box, layers: Mapping[str, Layer]) -> None:
    """Each rank reads its own tile, into the arrays that the layers give."""
    with team.together():
        try:
            with open_state(path) as file:
                for name, layer in layers.items():
                    for band in tile.bands() if name in file or name not in MAPS else ():
                        layer(band)[...] = file[name][selection(grid, band)]
        except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
            raise DamagedError(f"{path} is damaged ({error})") from None
    if checksum(team, grid, tile, layers) != header.checksum:
        raise DamagedError(f"{path} is damaged (its densities fail their checksum)")
