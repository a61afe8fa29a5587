"""Rectangles of cell indices, and arrays that know which rectangle they cover.

Axis 0 is x and axis 1 is y. Arrays are indexed [j, i], so x is the contiguous direction.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
Pair = tuple[int, int]

ALIGNMENT = 64
# Vector loops read, and then ignore, up to this many rows and cells past the ones they need.
SPARE_ROWS, SPARE_CELLS = 8, 128


class Box(NamedTuple):
    """The cells x0 <= i < x1, y0 <= j < y1."""

    x0: int
    x1: int
    y0: int
    y1: int

    @classmethod
    def of_cell(cls, i: int, j: int) -> "Box":
        return cls(i, i + 1, j, j + 1)

    @property
    def width(self) -> int:
        return max(self.x1 - self.x0, 0)

    @property
    def height(self) -> int:
        return max(self.y1 - self.y0, 0)

    @property
    def shape(self) -> Pair:
        """(height, width), as for an array that covers the box."""
        return self.height, self.width

    @property
    def size(self) -> int:
        return self.height * self.width

    def span(self, axis: int) -> Pair:
        """The first index along an axis, and one past the last."""
        return self[2 * axis], self[2 * axis + 1]

    def indices(self, axis: int) -> Array:
        return np.arange(*self.span(axis))

    def with_span(self, axis: int, low: int, high: int) -> "Box":
        return Box(self.x0, self.x1, low, high) if axis else Box(low, high, self.y0, self.y1)

    def shift(self, di: int, dj: int) -> "Box":
        return Box(self.x0 + di, self.x1 + di, self.y0 + dj, self.y1 + dj)

    def reach(self, offsets: "Box") -> "Box":
        """Every cell that lies at one of the offsets from one of these cells."""
        return Box(self.x0 + offsets.x0, self.x1 + offsets.x1 - 1, self.y0 + offsets.y0, self.y1 + offsets.y1 - 1)

    def overlap(self, other: "Box") -> "Box":
        """The cells in both boxes, which may be none."""
        x0, y0 = max(self.x0, other.x0), max(self.y0, other.y0)
        return Box(x0, max(x0, min(self.x1, other.x1)), y0, max(y0, min(self.y1, other.y1)))

    def holds(self, i: int, j: int) -> bool:
        return self.x0 <= i < self.x1 and self.y0 <= j < self.y1

    def holds_each(self, i: Array, j: Array) -> Array:
        return (self.x0 <= i) & (i < self.x1) & (self.y0 <= j) & (j < self.y1)

    def contains(self, other: "Box") -> bool:
        return self.x0 <= other.x0 and other.x1 <= self.x1 and self.y0 <= other.y0 and other.y1 <= self.y1

    def split(self, width: int, height: int) -> Iterator["Box"]:
        """Pieces of at most `width` by `height` cells, row by row."""
        for y0 in range(self.y0, self.y1, height):
            for x0 in range(self.x0, self.x1, width):
                yield Box(x0, min(x0 + width, self.x1), y0, min(y0 + height, self.y1))

    def bands(self, cells: int = 1 << 16) -> Iterator["Box"]:
        """Pieces of about `cells` cells, which keep NumPy's temporaries small."""
        width = max(1, min(self.width, cells))
        return self.split(width, cells // width)


HERE = Box(0, 1, 0, 1)
EMPTY = Box(0, 0, 0, 0)


def hull(*boxes: Box) -> Box:
    """The smallest box that contains all those that are not empty."""
    filled = [box for box in boxes if box.size] or [EMPTY]
    x0, x1, y0, y1 = zip(*filled)
    return Box(min(x0), max(x1), min(y0), max(y1))


def around(cells: int, dimensions: int) -> Box:
    """The offsets of up to `cells` cells along each axis of the grid."""
    return Box(-cells, cells + 1, -cells, cells + 1) if dimensions == 2 else Box(-cells, cells + 1, 0, 1)


def even_cuts(low: int, high: int, parts: int) -> list[int]:
    """The edges of parts of nearly equal length: `even_cuts(0, 10, 3)` is [0, 3, 6, 10]."""
    return [low + (high - low) * part // parts for part in range(parts + 1)]


def row_stride(width: int, itemsize: int) -> int:
    """The items from one row to the next. An odd number of cache lines keeps a column in different cache sets."""
    line = ALIGNMENT // itemsize
    return (-(-width // line) | 1) * line


def allocate(shape: tuple[int, ...], dtype: DTypeLike = np.float64, aligned_column: int = 0) -> Array:
    """Zeros with aligned rows, and with room behind them for the loops' spare reads."""
    *layers, height, width = shape
    itemsize = np.dtype(dtype).itemsize
    line = ALIGNMENT // itemsize
    stride = row_stride(width, itemsize)
    rows = int(np.prod(layers)) * height
    spare = SPARE_ROWS * stride if height > 1 else 0
    memory = np.zeros(rows * stride + spare + SPARE_CELLS + line, dtype)
    start = (-memory.ctypes.data // itemsize - aligned_column) % line
    return memory[start : start + rows * stride].reshape(*layers, height, stride)[..., :width]


class Patch:
    """An array whose last two axes cover a box, indexed by boxes in the grid's own coordinates."""

    __slots__ = ("address", "array", "box")

    def __init__(self, array: Array, box: Box) -> None:
        self.array = array
        self.box = box
        self.address = array.ctypes.data

    @classmethod
    def zeros(cls, box: Box, *layers: int, dtype: DTypeLike = np.float64, aligned_at: int | None = None) -> "Patch":
        """A new patch. `layers` are leading axes, and the grid's column `aligned_at` starts a cache line."""
        return cls(allocate((*layers, *box.shape), dtype, 0 if aligned_at is None else aligned_at - box.x0), box)

    @classmethod
    def on(cls, scratch: Array, box: Box) -> "Patch":
        """Let the first corner of a reusable array stand for `box`."""
        if box.height > scratch.shape[-2] or box.width > scratch.shape[-1]:
            raise IndexError(f"{box} does not fit in scratch of shape {scratch.shape}")
        return cls(scratch[..., : box.height, : box.width], box)

    def layer(self, index: int) -> "Patch":
        """One entry of the first axis, such as one density, in the same memory."""
        return Patch(self.array[index], self.box)

    def __getitem__(self, box: Box) -> Array:
        if box.size and not self.box.contains(box):
            raise IndexError(f"{box} is not inside {self.box}")
        x0, y0 = box.x0 - self.box.x0, box.y0 - self.box.y0
        return self.array[..., y0 : y0 + box.height, x0 : x0 + box.width]

    def __setitem__(self, box: Box, values: Array | float) -> None:
        self[box][...] = values
