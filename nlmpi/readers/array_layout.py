"""How a stored array lies on the grid, and what its numbers mean, by the conventions of NetCDF (CF) and MATLAB."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nlmpi.box import Array, Box
from nlmpi.errors import CaseError
from nlmpi.readers.cells import UniformCells

AXIS_NAMES = (
    re.compile(r"n?x[\dc]?|x_\w+|\w+_x|lon(gitude)?|easting|col(umn)?s?"),
    re.compile(r"n?y[\dc]?|y_\w+|\w+_y|lat(itude)?|northing|rows?"),
)
# What NetCDF leaves in cells that were never written, if the variable names no fill value.
DEFAULT_FILLS = {
    **{f"i{size}": 1 - 2 ** (8 * size - 1) for size in (1, 2, 4)},
    **{f"u{size}": 2 ** (8 * size) - 1 for size in (1, 2, 4)},
    "i8": 2 - 2**63,
    "u8": 2**64 - 2,
    **dict.fromkeys(["f4", "f8"], 9.969209968386869e36),
}
SAMPLED_COORDINATES = 1000


class Dimension(NamedTuple):
    """One dimension of a stored array. `coordinates` is its dataset of positions, if it has one."""

    place: int
    length: int
    name: str = ""
    axis: int | None = None
    coordinates: Any = None

    @property
    def descends(self) -> bool:
        return self.coordinates is not None and bool(self.coordinates[0] > self.coordinates[self.length - 1])

    def has_centres_of(self, grid: UniformCells, axis: int) -> bool:
        """Whether its coordinates are the grid's cell centres, in either direction."""
        if self.coordinates is None:
            return False
        stride = -(-self.length // SAMPLED_COORDINATES)
        found, indices = self.coordinates[::stride], np.arange(0, self.length, stride)
        centres = grid.position(axis, self.length - 1 - indices if self.descends else indices)
        single_precision = 2e-7 * abs(centres)
        return bool((abs(found - centres) <= 0.01 * grid.spacing[axis] + single_precision).all())


class GridArray:
    """An array that fits the grid. `warnings` says what is doubtful about the fit."""

    def __init__(self, path: Path | str, stored: Any, grid: UniformCells) -> None:
        """`stored` is a NumPy array, an h5py dataset or an xarray DataArray. `path` names it in messages."""
        self.path = path
        self.stored = stored
        self.grid = grid
        self.dataset: str | None = getattr(stored, "name", None)
        # xarray has unpacked its values already.
        self.attributes = {} if is_labelled(stored) else getattr(stored, "attrs", {})
        self.warnings: list[str] = []
        if stored.dtype.kind not in "fiub" or _text(self.attributes.get("MATLAB_class")) == "char":
            raise CaseError(f"{path} does not hold real numbers")
        self.by_axis = self._arranged(self._spatial_dimensions())
        self._check_coordinates()

    def _spatial_dimensions(self) -> list[Dimension]:
        """The dimensions, without further ones of length 1 such as a single time or a MATLAB vector's second."""
        dimensions = [_dimension(self.stored, place) for place in range(self.stored.ndim)]
        for dimension in sorted(dimensions, key=lambda dimension: dimension.axis in self.grid.axes):
            if dimension.length == 1 and len(dimensions) > self.grid.dimensions:
                dimensions.remove(dimension)
        if len(dimensions) != self.grid.dimensions:
            raise self._wrong_shape("; save one slice of it" * (len(dimensions) > self.grid.dimensions))
        return dimensions

    def _arranged(self, dimensions: list[Dimension]) -> list[Dimension]:
        """The dimension along x, and then the one along y."""
        grid = self.grid
        by_axis = dimensions if grid.dimensions == 2 and self._has_x_first(*dimensions) else dimensions[::-1]
        lengths = tuple(dimension.length for dimension in by_axis)
        if lengths != grid.shape[::-1]:
            unnamed = all(dimension.axis is None for dimension in dimensions)
            raise self._wrong_shape("; rows run along y, so transpose it" * (unnamed and lengths == grid.shape))
        return by_axis

    def _has_x_first(self, first: Dimension, second: Dimension) -> bool:
        grid = self.grid
        if first.axis != second.axis:
            return first.axis == 0 or second.axis == 1
        if "MATLAB_class" in self.attributes:
            # MATLAB stores columns first. Its users index by (y, x) or by (x, y), and only an oblong shows which.
            if first.length == second.length:
                self.warnings.append(
                    f"{self.path}: the square MATLAB matrix is read as A(y, x), as from meshgrid; "
                    "if it is from ndgrid, save its transpose"
                )
            return (first.length, second.length) == grid.cells
        as_usual = first.has_centres_of(grid, 1) and second.has_centres_of(grid, 0)
        return not as_usual and first.has_centres_of(grid, 0) and second.has_centres_of(grid, 1)

    def _wrong_shape(self, advice: str) -> CaseError:
        names = [_dimension(self.stored, place).name for place in range(self.stored.ndim)]
        along = f" along ({', '.join(names)})" * any(names)
        needed = f"{self.grid.shape}" + " along (y, x)" * (any(names) and self.grid.dimensions == 2)
        return CaseError(f"{self.path} has shape {self.stored.shape}{along}, but the grid needs {needed}{advice}")

    def _check_coordinates(self) -> None:
        grid = self.grid
        for axis, dimension in enumerate(self.by_axis):
            if dimension.coordinates is not None and not dimension.has_centres_of(grid, axis):
                low, high = sorted(dimension.coordinates[index] for index in (0, dimension.length - 1))
                first, last = (grid.position(axis, index) for index in (0, dimension.length - 1))
                self.warnings.append(
                    f"{self.path} is of another domain or spacing: its {dimension.name} runs from {low:.9g} to "
                    f"{high:.9g}, and the cell centres of grid.{'xy'[axis]} evenly from {first:.9g} to {last:.9g}; "
                    "its values are taken cell by cell, not by position"
                )

    def read(self, box: Box) -> Array:
        """The unpacked values of these cells, indexed [j, i]. A missing value is NaN."""
        index: list[int | slice] = [0] * self.stored.ndim
        steps = [-1 if dimension.descends else 1 for dimension in self.by_axis]
        for axis, dimension in enumerate(self.by_axis):
            low, high = box.span(axis)
            mirrored = slice(dimension.length - high, dimension.length - low)
            index[dimension.place] = slice(low, high) if steps[axis] == 1 else mirrored
        values = np.asarray(self.stored[tuple(index)])
        if self.by_axis[0].place < self.by_axis[-1].place:
            values = values.T
        return self._unpacked(values[tuple(slice(None, None, step) for step in reversed(steps))])

    def _unpacked(self, packed: Array) -> Array:
        attributes = self.attributes
        fills = [*np.ravel(attributes.get("_FillValue", self._default_fill())), *self._numbers("missing_value")]
        missing = np.isin(packed, np.array(fills).astype(packed.dtype) if packed.dtype.kind == "f" else fills)
        if packed.dtype.kind == "i" and _text(attributes.get("_Unsigned")).lower() == "true":
            packed = packed.astype(packed.dtype.str.replace("i", "u"))
        for low in self._numbers("valid_min") or self._numbers("valid_range")[:1]:
            missing |= packed < np.array(low).astype(packed.dtype)
        for high in self._numbers("valid_max") or self._numbers("valid_range")[1:]:
            missing |= packed > np.array(high).astype(packed.dtype)
        values = packed.astype(float)
        for factor in self._numbers("scale_factor"):
            values *= factor
        for offset in self._numbers("add_offset"):
            values += offset
        # Where the fill value is 0, the cells are empty and not unknown.
        return np.where(missing & (values != 0), np.nan, values)

    def _default_fill(self) -> list[float]:
        is_netcdf = "DIMENSION_LIST" in self.attributes and "_NCProperties" in self.stored.file.attrs
        kind = self.stored.dtype.str[1:]
        return [DEFAULT_FILLS[kind]] if is_netcdf and kind in DEFAULT_FILLS else []

    def _numbers(self, attribute: str) -> list[float]:
        return [float(value) for value in np.ravel(self.attributes.get(attribute, []))]


def _dimension(stored: Any, place: int) -> Dimension:
    """What the file says of the dimension at this place in the shape."""
    length = stored.shape[place]
    if not hasattr(stored, "dims"):
        return Dimension(place, length)
    if is_labelled(stored):
        name = str(stored.dims[place])
        # Asked directly, xarray would make up labels for a dimension that has none.
        labels = dict(stored.coords).get(name)
        axis = _axis_named(_text(getattr(labels, "attrs", {}).get("axis")) or name)
        has_positions = labels is not None and labels.dtype.kind in "fiu"
        return Dimension(place, length, name, axis, np.asarray(labels) if has_positions else None)
    scale = stored.dims[place][0] if len(stored.dims[place]) else None
    name = stored.dims[place].label if scale is None else scale.name.rpartition("/")[2]
    attributes = {} if scale is None else scale.attrs
    axis = _axis_named(_text(attributes.get("axis")) or name)
    # NetCDF gives a dimension without coordinates a dataset of zeros, and says so in its NAME.
    is_placeholder = "not a netCDF variable" in _text(attributes.get("NAME"))
    has_positions = scale is not None and scale.shape == (length,) and scale.dtype.kind in "fiu" and not is_placeholder
    return Dimension(place, length, name, axis, scale if has_positions else None)


def is_labelled(array: Any) -> bool:
    """Whether it is an xarray DataArray, or like one."""
    return hasattr(array, "dims") and hasattr(array, "coords")


def _axis_named(name: str) -> int | None:
    return next((axis for axis, names in enumerate(AXIS_NAMES) if names.fullmatch(name.lower())), None)


def _text(attribute: Any) -> str:
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute or "")
