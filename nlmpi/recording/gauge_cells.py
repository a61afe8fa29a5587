"""The cells whose densities a point or region gauge reads, as runs along a row that have one weight."""

from collections.abc import Iterator

import numpy as np

from nlmpi.box import Array, Box
from nlmpi.case.spec import Gauge
from nlmpi.tile.tile import Tile

BAND_CELLS = 1 << 15


def runs_of_cells(tile: Tile) -> tuple[Array, Array]:
    """List each run on this tile: its gauge, its density, j, the first i and the end; and apart, its weight.

    The indices count from the tile's corner.
    """
    runs, weights = [np.zeros((0, 5), np.int64)], [np.zeros(0)]
    for index, gauge in enumerate(tile.case.gauges):
        for box, shares in _shares(tile, gauge):
            # A run starts wherever the share changes, and at each row's first cell.
            j, first = np.nonzero(np.diff(shares, axis=1, prepend=np.nan))
            following = np.roll(first, -1)
            end = np.where(following > first, following, box.width)
            row, column = box.y0 - tile.box.y0, box.x0 - tile.box.x0
            places = np.stack([row + j, column + first, column + end], axis=1)
            counts = shares[j, first] != 0
            for k in np.flatnonzero(gauge.weights):
                runs.append(np.column_stack(np.broadcast_arrays(index, k, *places[counts].T)))
                weights.append(gauge.weights[k] * shares[j, first][counts])
    return np.concatenate(runs), np.concatenate(weights)


def _shares(tile: Tile, gauge: Gauge) -> Iterator[tuple[Box, Array]]:
    """Parts of the tile, with the weight of each of their cells in a gauge."""
    geometry = tile.geometry
    if gauge.point is not None:
        cell = Box.of_cell(*tile.grid.cell_at(gauge.point))
        if tile.box.contains(cell):
            yield cell, np.ones((1, 1))
    elif gauge.region is not None:
        for band in tile.box.overlap(geometry.cells_around(gauge.region)).bands(BAND_CELLS):
            yield band, tile.grid.cell_area * geometry.share(gauge.region, band) * geometry.volume(band)
