"""Saving a state: one HDF5 file, laid out by the root, filled by all ranks together, and read back before it counts."""

import errno
import functools
import io
import json
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from nlmpi.box import Array, Box, even_cuts
from nlmpi.case.grid import AXES, Grid
from nlmpi.case.spec import Case
from nlmpi.errors import RunError
from nlmpi.output.atomic import discard, partial_name, publish, writing
from nlmpi.output.checksums import Layer, checksum, part_of_checksum
from nlmpi.output.snapshots import (
    CELL_AVERAGES,
    CENTRE_VALUES,
    FORMAT_VERSION,
    UNCHECKED,
    Header,
    ascii_path,
    storeys_text,
)
from nlmpi.parallel.files import open_together, pieces_in_step, write_tiles
from nlmpi.parallel.team import Team
from nlmpi.version import __version__

HEADER_BYTES = 1 << 16


def writer_name() -> str:
    """$NLMPI_HDF5=mpi-io forces the writer that works with any h5py."""
    return "mpio" if h5py.get_config().mpi and os.environ.get("NLMPI_HDF5") != "mpi-io" else "mpi-io"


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
    checked = [name for name in layers if name not in UNCHECKED]
    names, grid, partial = checked + [name for name in layers if name in UNCHECKED], case.grid, partial_name(path)
    values = [layers[name] for name in names]
    mine = [part_of_checksum(grid, tile, [layer], number) for number, layer in enumerate(values)]
    sums = list(map(checksum, zip(*team.gather(mine))))
    header = Header(time, step, case.toml, progress, checksum(sums[: len(checked)]), checked)

    def on_root(action: Any) -> Any:
        with writing(path):
            return action()

    try:
        offsets = team.share(lambda: on_root(lambda: _create(partial, case, header, names)))
        if writer_name() == "mpio":
            failure = _write_through_hdf5(team, partial, grid, tile, layers)
        else:
            failure = write_tiles(team, partial, offsets, grid.box, tile, values)
        with team.together():
            if failure:
                raise RunError(f"cannot write {path}: {failure}")
        # Open MPI reports a failed write as a success, and through HDF5 not even its count can be seen.
        if read_back(team, partial, grid, offsets) != checksum(sums):
            raise RunError(f"cannot write {path}: it does not read back as written; is a disk or a quota full?")
        team.share(lambda: on_root(lambda: publish(partial, path)))
    finally:
        if team.is_root:
            discard(partial)


def read_back(team: Team, path: Path, grid: Grid, offsets: list[int]) -> int:
    """Collective: the checksum of the arrays at these offsets. Each rank takes whole rows, which lie together."""

    def read(file: io.BufferedReader, offset: int, band: Box) -> Array:
        values = np.zeros(band.shape, "<f8")
        file.seek(offset + 8 * (band.y0 * grid.cells[0] + band.x0))
        file.readinto(values.data)
        return values

    axis = grid.dimensions - 1
    share = grid.box.with_span(axis, *even_cuts(0, grid.cells[axis], team.size)[team.rank : team.rank + 2])
    with team.together(), writing(path), path.open("rb") as file:
        mine = part_of_checksum(grid, share, (functools.partial(read, file, offset) for offset in offsets))
    return checksum(team.gather(mine))


def _create(path: Path, case: Case, header: Header, names: list[str]) -> list[int]:
    """Lay the file out with room for these datasets, and return where each begins."""
    grid, progress = case.grid, json.dumps(header.progress)
    path.parent.mkdir(exist_ok=True)
    size = 8 * (grid.box.size * len(names) + sum(grid.cells)) + HEADER_BYTES
    # A full disk must show here, not inside HDF5 or a collective write, which recover badly.
    _reserve(path, size + len(case.toml.encode()) + len(progress) + 1024 * (len(names) + len(grid.storeys)))
    with h5py.File(path, "w", libver=("v108", "v108"), locking=False, track_order=True) as file:
        file.attrs.update(time=header.time, step=header.step, format_version=FORMAT_VERSION, nlmpi_version=__version__)
        file.attrs.update(case=header.case, progress=progress, checksum=np.uint64(header.checksum))
        file.attrs["checked"] = json.dumps(header.checked)
        file.attrs["values"] = CENTRE_VALUES if case.scheme.order > 2 else CELL_AVERAGES
        file.attrs["bounds"] = [edge for axis in grid.axes for edge in (grid.low[axis], grid.high[axis])]
        if grid.storeys:
            file.attrs["storeys"] = storeys_text(grid.storeys)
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


def _write_through_hdf5(team: Team, path: Path, grid: Grid, tile: Box, layers: Mapping[str, Layer]) -> str | None:
    """Collective: write with h5py's mpio driver. Returns this rank's failure.

    The writes are collective, since on NFS HDF5 refuses any other. h5py's indexing would leave out the empty ones.
    """
    failure, parts, transfer = None, pieces_in_step(team, tile), h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)

    def opener(name: str, hints: Any) -> Any:
        return h5py.File(name, "r+", driver="mpio", comm=team.comm, info=hints)

    file = open_together(team, path, opener)
    for name, layer in layers.items():
        dataset = file[name].id
        for part in parts:
            values = np.ascontiguousarray(layer(part), "<f8") if part.size else np.zeros((1, 1))
            memory, target = h5py.h5s.create_simple(values.shape), dataset.get_space()
            target.select_hyperslab((part.y0, part.x0)[-grid.dimensions :], values.shape[-grid.dimensions :])
            for space in () if part.size else (memory, target):
                space.select_none()
            try:
                dataset.write(memory, target, values, dxpl=transfer)
            except (OSError, RuntimeError) as error:
                failure = str(error)
    try:
        file.close()
    except (OSError, RuntimeError) as error:
        failure = str(error)
    return failure
