"""How much of a line falls to each cell, so that a door has its true width at any angle."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from nlmpi.box import Array, Pair
from nlmpi.case.grid import Grid
from nlmpi.errors import CaseError
from nlmpi.geometry.geometry import Geometry
from nlmpi.geometry.lattice import as_pairs, left_normals

PARTS_A_CELL = 16
# In cells: how far to either side of a line each part looks for an open cell, the nearest first.
SIDESTEPS = np.outer([1e-3, *np.arange(1, 16) / 10], [1, -1]).ravel()
# A cell has a good part of a line if it has this share of the most length for its area that any has.
MAIN_SHARE = 0.45
# No part of the grid needs a line that is so many times as long as its two sides together.
FAR_TOO_LONG = 4


def length_over_area(geometry: Geometry, lines: Iterable[Array]) -> dict[Pair, float]:
    """For each cell that has a part of the lines. The cells of a group have one value."""
    lengths, values = defaultdict[Pair, float](float), dict[Pair, float]()
    for cell, _, length in (part for line in lines for part in parts_of(geometry, line)):
        lengths[geometry.group_of.get(cell, [cell])[0]] += length
    for (first, length), area in zip(lengths.items(), geometry.open_areas(list(lengths))):
        values |= dict.fromkeys(geometry.group_of.get(first, [first]), length / area)
    return values


def main_cells(geometry: Geometry, line: Array) -> list[Pair]:
    """Those with a good part of the line. A route that ended in another would leave people before a crack."""
    return with_a_good_part(length_over_area(geometry, [line]))


def with_a_good_part(lengths_over_areas: dict[Pair, float]) -> list[Pair]:
    """The cells whose length of a line, over their area, is not far below that of any other."""
    least = MAIN_SHARE * max(lengths_over_areas.values(), default=0)
    return [cell for cell, value in lengths_over_areas.items() if value > least]


def middles_of_parts(grid: Grid, segment: Array, parts_a_cell: int) -> tuple[Array, Array]:
    """The middles of short equal parts of a straight line, and its left normal. Both are in cells."""
    origin, along = (segment[0] - grid.low) / grid.spacing, (segment[1] - segment[0]) / grid.spacing
    count = math.ceil(parts_a_cell * min(math.hypot(*along), FAR_TOO_LONG * sum(grid.cells)))
    return origin + (np.arange(count)[:, None] + 0.5) / count * along, left_normals(np.array([[0, 0], along]))


def parts_of(geometry: Geometry, line: Array) -> Iterator[tuple[Pair, Array, float]]:
    """Short equal parts of a line, but for those deep in a wall: each one's cell, its middle in cells, its length."""
    grid = geometry.grid
    for start, end in pairwise(line):
        if math.hypot(*(end - start) / grid.spacing) > FAR_TOO_LONG * sum(grid.cells):
            raise CaseError("a line is far longer than the grid; is its unit right?")
        middles, normal = middles_of_parts(grid, np.array([start, end]), PARTS_A_CELL)
        points = middles[:, None] + SIDESTEPS[:, None] * normal
        is_held = geometry.is_held_by_its_cell(points.reshape(-1, 2)).reshape(points.shape[:-1])
        found = np.flatnonzero(is_held.any(axis=1))
        cells = np.floor(points[found, is_held[found].argmax(axis=1)]).astype(int)
        for cell, middle in zip(as_pairs(cells), middles[found]):
            yield cell, middle, math.dist(start, end) / len(middles)
