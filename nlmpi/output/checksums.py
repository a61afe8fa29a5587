"""A checksum of some datasets that is the same however their cells are shared out among the ranks."""

from collections.abc import Callable, Iterable

import numpy as np

from nlmpi.box import Array, Box
from nlmpi.case.grid import Grid

# Gives a dataset's values on a box.
Layer = Callable[[Box], Array]


def part_of_checksum(grid: Grid, box: Box, layers: Iterable[Layer], first: int = 0) -> int:
    """For the cells of a box: a sum of each value's bits times an odd number for its position.

    The layers are numbered from `first`. The parts of all boxes go to `checksum`.
    """
    result = 0
    for number, layer in enumerate(layers, first):
        for band in box.bands():
            start = 2 * (number * grid.box.size + band.indices(1) * grid.cells[0]) + 1
            odd = (start[:, None] + 2 * band.indices(0)).view(np.uint64)
            bits = layer(band).view(np.uint64)
            result += int(((bits ^ (bits >> np.uint64(32))) * odd).sum())
    return result


def checksum(parts: Iterable[int]) -> int:
    return sum(parts) % 2**64
