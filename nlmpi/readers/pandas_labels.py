"""A pandas DataFrame or Series as a labelled array, so that neither pandas nor xarray need be imported."""

from typing import Any

import numpy as np


def has_labelled_axes(table: Any) -> bool:
    """Whether it is from pandas, and an axis has a name or positions. Whole numbers alone only count the rows."""
    is_table = hasattr(table, "iloc") and hasattr(table, "axes")
    return is_table and any(axis.name is not None or axis.dtype.kind == "f" for axis in table.axes)


class LabelledTable:
    """A table, with as much of a DataArray's interface as `GridArray` reads."""

    def __init__(self, table: Any) -> None:
        self._values = np.array(table)
        self.dtype = self._values.dtype
        self.shape = self._values.shape
        self.ndim = self._values.ndim
        self.dims = [str(axis.name or f"axis {place}") for place, axis in enumerate(table.axes)]
        self.coords = {name: np.array(axis) for name, axis in zip(self.dims, table.axes)}

    def __getitem__(self, index: Any) -> Any:
        return self._values[index]
