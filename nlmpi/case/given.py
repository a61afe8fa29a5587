"""Values that only Python can give: arrays and functions as data, and Shapely shapes."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from nlmpi.box import Array, Box
from nlmpi.case.grid import Grid
from nlmpi.case.overrides import key_parts
from nlmpi.errors import CaseError
from nlmpi.readers.array_layout import GridArray, is_labelled
from nlmpi.readers.inputs import Inputs
from nlmpi.readers.pandas_labels import LabelledTable, has_labelled_axes

# The key of the table that stands for an array or a function, and its entry in `Inputs.contents`.
GIVEN = "given"


def plain(value: Any, inputs: Inputs, path: tuple[str, ...] = ()) -> Any:
    """A copy in TOML's own types. Data for the grid's cells go to `inputs`, and leave a table with their key."""
    if isinstance(value, Mapping):
        return {str(key): plain(entry, inputs, (*path, *key_parts(str(key)))) for key, entry in value.items()}
    takes_data = (path[::2] == ("density", "initial") and len(path) == 3) or (path[:1] == ("field",) and len(path) == 2)
    if takes_data and (callable(value) or bool(getattr(value, "ndim", 0))):
        # A copy, so that the case does not change with the caller's array.
        label = ".".join(path)
        # Overrides come first, and win.
        inputs.once((GIVEN, label), lambda: value if callable(value) else _copied(value))
        return {GIVEN: label}
    if isinstance(value, list | tuple):
        return [plain(entry, inputs, (*path, "")) for entry in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "geom_type"):
        return _from_shapely(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _from_shapely(shape: Any) -> Any:
    import shapely

    if shape.geom_type in ("Point", "MultiPoint", "LineString", "LinearRing"):
        points = shapely.get_coordinates(shape).tolist()
        return points[0] if shape.geom_type == "Point" and points else points
    return shapely.to_wkt(shape, rounding_precision=-1)


def _copied(array: Any) -> Any:
    """A copy that keeps any labels, since only the grid will show what they mean."""
    return array.copy(deep=True) if is_labelled(array) or has_labelled_axes(array) else np.array(_unmasked(array))


def _unmasked(array: Any) -> Array:
    """The values, with NaN for those that are masked: a missing value is refused, unless its cell is solid."""
    is_masked = np.ma.is_masked(array) and array.dtype.kind in "biuf"
    return np.asarray(array.astype(float).filled(np.nan) if is_masked else array)


def fitted_to_grid(data: Any, grid: Grid, warn: Callable[[str], None]) -> Any:
    """A function as it is, or an array as the grid's cells have it. Labels are read as those of a NetCDF file are."""
    if callable(data):
        return data
    if has_labelled_axes(data):
        data = LabelledTable(data)
    if is_labelled(data) and data.ndim:
        labelled = GridArray("the array", data, grid)
        for warning in labelled.warnings:
            warn(warning)
        return labelled.read(grid.box).reshape(grid.shape)
    data = _unmasked(data)
    if not data.ndim:
        data = np.broadcast_to(data, grid.shape)
    if data.dtype.kind not in "biuf":
        raise CaseError(f"the array holds {data.dtype}, not real numbers")
    if data.shape != grid.shape:
        hint = "; an array is indexed [y, x], so transpose it" * (data.shape == grid.shape[::-1])
        raise CaseError(f"the array has the shape {data.shape}, but the grid has {grid.shape}{hint}")
    return data


def given_values(data: Any, grid: Grid, box: Box) -> Array:
    """The values of an array, or of a function of x and y, in the cells of a box."""
    if not callable(data):
        return np.reshape(data, grid.box.shape)[box.y0 : box.y1, box.x0 : box.x1].astype(float)
    x, y = np.meshgrid(*(grid.position(axis, box.indices(axis)) for axis in (0, 1)))
    values = _unmasked(data(x, y) if grid.dimensions == 2 else data(x[0]))
    if values.dtype.kind not in "biuf" or values.shape not in ((), x.shape[-grid.dimensions :]):
        raise CaseError(f"the function must return a number for each point, not {values.dtype} of shape {values.shape}")
    return np.broadcast_to(values, box.shape).astype(float)
