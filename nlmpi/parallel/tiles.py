"""Cutting the grid into one tile for each rank."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nlmpi.box import Array, Box, Pair

# A smaller tile spends its time on messages, so further ranks sit idle.
NARROWEST_TILE = 4


@dataclass(frozen=True)
class Tiling:
    """The grid cut into columns and rows of tiles. `cuts` has the cell indices of their edges, along x and along y.

    Consecutive ranks get rectangles of `together` tiles, so that a node's tiles can lie close to each other.
    """

    cuts: tuple[tuple[int, ...], tuple[int, ...]]
    together: Pair = (1, 1)

    @property
    def counts(self) -> Pair:
        """The number of tiles along x and along y."""
        return len(self.cuts[0]) - 1, len(self.cuts[1]) - 1

    @cached_property
    def boxes(self) -> list[Box]:
        """In the order of the ranks."""
        columns, rows = (list(itertools.pairwise(cuts)) for cuts in self.cuts)
        across, down = self.together
        return [
            Box(*column, *row)
            for j, i in itertools.product(range(0, len(rows), down), range(0, len(columns), across))
            for row, column in itertools.product(rows[j : j + down], columns[i : i + across])
        ]

    def by_nodes(self, ranks_a_node: int) -> "Tiling":
        """The same tiles, with the squarest rectangle of them for each node; unchanged if none fits evenly."""
        (columns, rows), (width, height) = self.counts, self.boxes[0].shape[::-1]
        shapes = [(across, ranks_a_node // across) for across in range(1, columns + 1) if ranks_a_node % across == 0]
        even = [(across, down) for across, down in shapes if columns % across == rows % down == 0]
        across, down = min(even, key=lambda shape: shape[0] * width + shape[1] * height, default=(1, 1))
        return Tiling(self.cuts, (across, down) if down > 1 and across < columns else (1, 1))


def candidates(cells: Pair, ranks: int) -> Iterator[Pair]:
    """For each number of tiles across, as many rows of tiles as the ranks and the grid allow."""
    most_x, most_y = (max(1, count // NARROWEST_TILE) for count in cells)
    for across in range(1, min(ranks, most_x) + 1):
        down = min(ranks // across, most_y)
        if across in (1, min(ranks // down, most_x)):
            yield across, down


def cut(cells: Pair, counts: Pair, work: Array) -> Tiling:
    """Cut each axis into parts of equal work. `work` samples the grid evenly, at any resolution."""
    along_x, along_y = (_cut_axis(cells[axis], counts[axis], work.sum(axis=axis)) for axis in (0, 1))
    return Tiling((along_x, along_y))


def _cut_axis(cells: int, parts: int, work: Array) -> tuple[int, ...]:
    """The edges of parts with about equal work, each at least one cell wide."""
    done = np.concatenate([[0], np.cumsum(work)])
    ideal = np.interp(np.linspace(0, done[-1], parts + 1), done, np.linspace(0, cells, done.size))
    cuts = [0]
    for part in range(1, parts):
        cuts.append(min(max(round(ideal[part]), cuts[-1] + 1), cells - (parts - part)))
    return (*cuts, cells)
