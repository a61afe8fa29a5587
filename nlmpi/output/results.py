"""Reading a run's folder. Densities stay on disk until a part of them is asked for."""

import json
import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from nlmpi.box import Array
from nlmpi.case.grid import AXES, Grid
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
)


class Snapshot:
    """What one saved state holds: its header, the names of its densities, and its grid."""

    def __init__(self, path: Path) -> None:
        try:
            self.path = path
            self.header = read_header(path)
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

    def __repr__(self) -> str:
        cells, count = " x ".join(map(str, self._first.shape[::-1])), len(self._paths)
        last = Snapshot(self._paths[-1]).header.time
        content = f"{', '.join(self.densities)} on {cells} cells, {count} snapshots to t = {last:g}"
        return f"<Results in {self._folder.path}: {content}>"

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
        return self._read("x", 0, ...)

    @property
    def y(self) -> Array | None:
        return self._read("y", 0, ...) if len(self._first.shape) == 2 else None

    @property
    def open_fraction(self) -> Array | None:
        """With cut cells, the open share of each cell: its mass is that times its density and its area."""
        with open_state(self._paths[0]) as file:
            return np.asarray(file[FRACTION]) if FRACTION in file else None

    @property
    def maps(self) -> dict[str, Array]:
        """With `output.maps`: each cell's `highest_density` and `time_congested`, up to the last snapshot."""
        with open_state(self._paths[-1]) as file:
            return {name.rpartition("/")[2]: np.asarray(file[name]) for name in MAPS if name in file}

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
        if (path := self._paths[snapshot]) not in self._sound and name not in AXES:
            self._sound.add(Snapshot(path).verified().path)
        with open_state(path) as file:
            return np.asarray(file[name if name in (*AXES, *self._first.densities) else field_dataset(name)][where])

    def to_xarray(self) -> Any:
        """A lazy xarray.Dataset with dimensions (time, y, x). Needs xarray."""
        from nlmpi.output.labelled import labelled

        axes = {"x": self.x} if self.y is None else {"y": self.y, "x": self.x}
        in_last = Snapshot(self._paths[-1]).fields
        names = self.densities + [name for name in self._first.fields if name in in_last]
        return labelled({"time": self.times} | axes, names, self._read)
