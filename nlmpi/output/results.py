"""Reading a run's folder. Densities stay on disk until a part of them is asked for."""

import copy
import json
import os
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from nlmpi.box import Array, Box
from nlmpi.case.grid import AXES, Grid, Storey
from nlmpi.errors import CaseError, suggest
from nlmpi.output.folder import Folder
from nlmpi.output.series import read_series
from nlmpi.output.snapshots import (
    CENTRE_VALUES,
    FIELDS,
    FRACTION,
    MAPS,
    DamagedError,
    check_values,
    densities_in,
    field_dataset,
    open_state,
    read_header,
    read_storeys,
    selection,
)


class Snapshot:
    """What one saved state holds: its header, the names of its densities, its grid and any storeys."""

    def __init__(self, path: Path) -> None:
        try:
            self.path = path
            self.header = read_header(path)
            self.storeys = read_storeys(path)
        except DamagedError as error:
            raise CaseError(f"{error}, or is not a snapshot") from None
        with open_state(path) as file:
            self.densities = densities_in(file)
            self.fields = list(file.get(FIELDS, ()))
            self.shape: tuple[int, ...] = file[self.densities[0]].shape
            self.bounds: list[list[float]] = file.attrs["bounds"].reshape(-1, 2).tolist()
            self.holds_centre_values = file.attrs.get("values") == CENTRE_VALUES
        self.grid = Grid.covering(self.bounds, self.shape[::-1])

    def verified(self) -> "Snapshot":
        """Reads all its values, and refuses it if they fail their checksum."""
        try:
            check_values(self.path, self.header, self.grid)
        except DamagedError as error:
            raise CaseError(str(error)) from None
        return self


class SavedResults:
    """The snapshots, series and summary of a run, which may still be going."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = Folder(folder)
        self._paths = self._folder.snapshots()
        if not self._paths:
            raise CaseError(f"{folder} holds no snapshots of a run")
        self._first = Snapshot(self._paths[0])
        self._sound = set[Path]()
        self._storey: Storey | None = None

    def __repr__(self) -> str:
        shape = self._storey.cells(self._first.grid).shape if self._storey else self._first.shape
        cells, count = " x ".join(map(str, shape[::-1])), len(self._paths)
        last = Snapshot(self._paths[-1]).header.time
        content = f"{', '.join(self.densities)} on {cells} cells, {count} snapshots to t = {last:g}"
        part = f", {self._storey.title}" if self._storey else ""
        return f"<Results in {self._folder.path}{part}: {content}>"

    @property
    def storeys(self) -> list[str]:
        """The names of a building's storeys and stairs, in the case's order."""
        return [storey.name for storey in self._first.storeys]

    def storey(self, name: str) -> Self:
        """The same results for one storey or stair, in its own coordinates. `series` and `summary` stay whole."""
        if name not in self.storeys:
            hint = suggest(name, self.storeys) if self.storeys else "this run has none"
            raise KeyError(f"no storey {name!r}; {hint}")
        part = copy.copy(self)
        part._storey = self._first.storeys[self.storeys.index(name)]
        return part

    @property
    def densities(self) -> list[str]:
        """Their names."""
        return list(self._first.densities)

    @cached_property
    def times(self) -> Array:
        """The times of the snapshots."""
        return np.array([Snapshot(path).header.time for path in self._paths])

    @property
    def x(self) -> Array:
        """The cells' centres."""
        return self._centres(0)

    @property
    def y(self) -> Array | None:
        return self._centres(1) if len(self._first.shape) == 2 else None

    def _centres(self, axis: int) -> Array:
        if self._storey:
            return self._storey.centres(self._first.grid, axis)
        with open_state(self._paths[0]) as file:
            return np.asarray(file[AXES[axis]])

    @property
    def open_fraction(self) -> Array | None:
        """With cut cells, the open share of each cell: its mass is that times its density and its area."""
        with open_state(self._paths[0]) as file:
            return self._part_of(file[FRACTION]) if FRACTION in file else None

    @property
    def maps(self) -> dict[str, Array]:
        """With `output.maps`: each cell's `highest_density` and `time_congested`, up to the last snapshot."""
        with open_state(self._paths[-1]) as file:
            return {name.rpartition("/")[2]: self._part_of(file[name]) for name in MAPS if name in file}

    @property
    def series(self) -> dict[str, Array]:
        """The columns of series.csv."""
        return read_series(self._folder.series)

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return dict(json.loads(self._folder.summary.read_text(encoding="utf-8")))

    def read(self, density: str, snapshot: int = -1, where: Any = ..., *, time: float | None = None) -> Array:
        """A density or one of `output.fields` in one snapshot, or in that nearest to a `time`, as (y, x) or (x,).

        `where` is an index such as `numpy.s_[::10, ::10]`.
        """
        snapshot = snapshot if time is None else int(abs(self.times - time).argmin())
        if density not in self._first.densities:
            # A resumed run may have other fields.
            fields = Snapshot(self._paths[snapshot]).fields
            if density not in fields:
                raise KeyError(f"no density {density!r}; {suggest(density, self._first.densities + fields)}")
        return self._read(density, snapshot, where)

    def _read(self, name: str, snapshot: int, where: Any) -> Array:
        if (path := self._paths[snapshot]) not in self._sound:
            self._sound.add(Snapshot(path).verified().path)
        with open_state(path) as file:
            return self._part_of(file[name if name in self._first.densities else field_dataset(name)], where)

    def _part_of(self, dataset: Any, where: Any = ...) -> Array:
        """The values at an index, which counts from the corner of the storey if there is one."""
        if not self._storey:
            return np.asarray(dataset[where])
        cells = self._storey.cells(self._first.grid)
        if on_grid := _moved_into(cells, where):
            return np.asarray(dataset[on_grid])
        return np.asarray(dataset[selection(self._first.grid, cells)][where])

    def to_xarray(self) -> Any:
        """A lazy xarray.Dataset with dimensions (time, y, x). Needs xarray."""
        from nlmpi.output.labelled import labelled

        axes = {"x": self.x} if self.y is None else {"y": self.y, "x": self.x}
        in_last = Snapshot(self._paths[-1]).fields
        names = self.densities + [name for name in self._first.fields if name in in_last]
        return labelled({"time": self.times} | axes, names, self._read)


def _moved_into(cells: Box, where: Any) -> tuple[slice, ...] | None:
    """Rising slices of a box, as slices of the grid, so that no more than they is read. None for any other index."""
    if not (isinstance(where, tuple) and len(where) == 2 and all(isinstance(part, slice) for part in where)):
        return None
    ranges = [range(*cells.span(axis))[part] for axis, part in zip((1, 0), where)]
    if not all(one and one.step > 0 for one in ranges):
        return None
    return tuple(slice(one.start, one.stop, one.step) for one in ranges)
