"""The links that one rank works out, as the tables that `native/loops/links.py` reads."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from nlmpi.box import Array, Box, Pair, Patch
from nlmpi.geometry.mouths import Mouth
from nlmpi.tile.tile import Tile

# A link stops this far short of emptying or filling a cell, so that round-off cannot pass the bound.
ALMOST_ALL = 1 - 1e-12


class LinkTables:
    """A rank has the links within its tile, and all that span tiles. The units of those come first on every rank.

    `links` has their indices in the case, and `mouths` their mouths. Each of the `units` is a list of cells.
    """

    def __init__(self, tile: Tile, all_mouths: Sequence[Mouth], blocks: list[Box]) -> None:
        self._tile = tile
        ranks: dict[int, set[int]] = {}
        for mouth in all_mouths:
            ranks.setdefault(mouth.link, set()).update(_index_of(cell, tile.layout.tiles) for cell in mouth.cells)
        junctions: dict[str, list[Pair]] = {}
        for link in ranks:
            for end, label in tile.case.links[link].junctions.items():
                junctions.setdefault(label, []).append((link, end))
        # The links of a junction are worked out together.
        teams = [[link] for link in ranks] + [[link for link, _ in ends] for ends in junctions.values()]
        shared = {link for team in teams if len(set().union(*map(ranks.__getitem__, team))) > 1 for link in team}
        self.links = [link for link, some in ranks.items() if link in shared or tile.team.rank in some]
        chosen = {link: row for row, link in enumerate(self.links)}
        entries = ((number, *one) for number, ends in enumerate(junctions.values()) for one in ends)
        self.junction_entries = _table(
            [(number, chosen[link], end) for number, link, end in entries if link in chosen], 3
        )
        numbered = [(number, mouth) for number, mouth in enumerate(all_mouths) if mouth.link in chosen]
        self.mouths = [mouth for _, mouth in numbered]

        units = {mouth.cells[0]: mouth.cells for mouth in self.mouths if mouth.link in shared}
        self.shared_units = len(units)
        units |= {mouth.cells[0]: mouth.cells for mouth in self.mouths}
        self.units = list(units.values())
        column = {cell: index for index, cell in enumerate(units)}
        self.first_cells = _table([self._place(cell) if self.owns(cell) else (-1, -1) for cell in units], 2)
        # A spare mouth is wanted if the one before it is.
        number_of = {(m.link, m.end, m.cells[0]): number for number, m in numbered if not m.behind}
        rows = [
            (column[m.cells[0]], number_of[m.link, m.end, m.behind or m.cells[0]], bool(m.behind)) for m in self.mouths
        ]
        self.numbers = _table(rows, 3)

        ends = [2 * mouth.link + mouth.end for mouth in self.mouths]
        self.ranges = _table([np.searchsorted(ends, 2 * link + np.arange(3)) for link in self.links], 3)
        # Links that share a unit each get an equal part of its content and its room.
        rivals = Counter(mouth.cells[0] for mouth in all_mouths)
        sizes = [(m.width, ALMOST_ALL * m.area / rivals[m.cells[0]], 1 / m.area) for m in self.mouths]
        self.sizes = np.array(sizes).reshape(-1, 3)
        cells = ((row, cell) for row, mouth in enumerate(self.mouths) for cell in mouth.cells if self.owns(cell))
        self.cells = _table([(row, *self._place(cell), _index_of(cell, blocks)) for row, cell in cells], 4)

    def owns(self, cell: Pair) -> bool:
        return self._tile.box.holds(*cell)

    def _place(self, cell: Pair) -> Pair:
        """A cell's j and i in the arrays of densities."""
        corner = self._tile.densities.box
        return cell[1] - corner.y0, cell[0] - corner.x0

    def means_of(self, table: Patch) -> list[float]:
        """Collective: the mean of a table over the cells of each unit."""
        cells = [cell for unit in self.units for cell in unit]
        values = np.array([table[Box.of_cell(*cell)].item() if self.owns(cell) else 0.0 for cell in cells])
        ends = np.cumsum([0, *map(len, self.units)])
        self._tile.team.total(values[: ends[self.shared_units]])
        return [float(values[start:end].mean()) for start, end in pairwise(ends)]


def _index_of(cell: Pair, boxes: Sequence[Box]) -> int:
    """The index of the box that holds a cell."""
    return next(index for index, box in enumerate(boxes) if box.holds(*cell))


def _table(rows: Sequence[Sequence[int] | Array], columns: int) -> Array:
    return np.array(rows, np.int64).reshape(-1, columns)
