"""The snapshots of a run as one lazy xarray.Dataset."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray
from xarray.core import indexing

from nlmpi.box import Array

Reader = Callable[[str, int, Any], Array]


class _Stack(xarray.backends.BackendArray):
    """One density in all snapshots, as an array that reads only what is indexed."""

    def __init__(self, name: str, shape: tuple[int, ...], read: Reader) -> None:
        self.name = name
        self.shape = shape
        self.dtype = np.dtype(float)
        self.read = read

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._take)

    def _take(self, key: tuple[Any, ...]) -> Array:
        result = np.empty(np.broadcast_to(0, self.shape)[key].shape)
        for position, snapshot in np.ndenumerate(np.arange(self.shape[0])[key[0]]):
            result[position] = self.read(self.name, int(snapshot), key[1:])
        return result


def labelled(coordinates: dict[str, Array], densities: list[str], read: Reader) -> Any:
    """`read(density, snapshot, index)` is called when values are needed."""
    shape = tuple(map(len, coordinates.values()))
    stacks = {name: indexing.LazilyIndexedArray(_Stack(name, shape, read)) for name in densities}
    return xarray.Dataset(
        {name: xarray.Variable(list(coordinates), stack) for name, stack in stacks.items()}, coordinates
    )
