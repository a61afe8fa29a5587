"""The numbers in a row of series.csv: each density's mass, extremes and total variation, and the gauges."""

import functools
import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nlmpi.box import Array, Box
from nlmpi.case.spec import Gauge
from nlmpi.formula.expr import Expr, shift, total, where
from nlmpi.native.frames import Reductions
from nlmpi.native.library import Call
from nlmpi.native.program import Pass, Program
from nlmpi.planning.buffers import Buffer
from nlmpi.recording.flows import Accounts, MassFlows
from nlmpi.runtime.context import RunContext
from nlmpi.schemes.cells import BEYOND, SOLID, face_flagged, flagged, is_closed, state
from nlmpi.tile.halo import Halo

BAND_CELLS = 1 << 15
HUGE = 1e308


class Statistics(NamedTuple):
    """One density's figures over the fluid cells, in the order of the columns of series.csv."""

    mass: float
    minimum: float
    maximum: float
    variation: float


@dataclass(frozen=True)
class Reading:
    """The whole grid at one time."""

    statistics: list[Statistics]
    gauges: list[float]
    accounts: Accounts


class Cells(NamedTuple):
    """A gauge's cells in a box: a mask of those that count in full, and indices and weights of the others."""

    box: Box
    whole: Array | bool
    partial: tuple[Array, ...]
    weights: Array


class Readings:
    """Takes a Reading of the present state when asked."""

    def __init__(self, run: RunContext, flows: MassFlows) -> None:
        self.run = run
        self.tile = tile = run.tile
        self.flows = flows
        grid = tile.grid
        maxima: dict[Hashable, Expr] = {}
        sums: dict[Hashable, Expr] = {}
        edges = [is_closed(axis) | face_flagged(axis, BEYOND) for axis in grid.axes]
        for k, u in enumerate(map(state, range(len(self.tile.case.densities)))):
            maxima["depth", k], maxima["height", k] = (where(flagged(SOLID), -HUGE, value) for value in (-u, u))
            jumps = [where(is_edge, 0, abs(u - shift(u, axis, -1))) for axis, is_edge in enumerate(edges)]
            sums["total", k] = u * self.tile.equation.coefficients.volume
            sums["variation", k] = total(jump * grid.spacing[1 - axis] for axis, jump in enumerate(jumps))
        self.kernel = self.tile.workspace.library.kernel(Program([Pass(maxima=maxima, sums=sums)]))
        self.bands = list(self.tile.box.bands(BAND_CELLS))
        self.results = Reductions(self.kernel.program, len(self.bands))
        self._halo = functools.cache(lambda buffer: Halo(tile, buffer, tile.layout.near_halos()))
        self._calls = functools.cache(self._bind)
        self.cells = [self._cells_of(gauge) for gauge in self.tile.case.gauges]

    def _bind(self, buffer: Buffer) -> list[Call]:
        planes = self.tile.planes(buffer)
        return [self.kernel.bind(band, planes, results=row) for band, row in zip(self.bands, self.results.rows)]

    def _cells_of(self, gauge: Gauge) -> list[Cells]:
        """The cells of this tile that a gauge reads."""
        tile, geometry = self.tile, self.tile.geometry
        if gauge.point is not None:
            cell = Box.of_cell(*tile.grid.cell_at(gauge.point))
            return [_cells(cell, np.ones((1, 1)))] if tile.box.contains(cell) else []
        if gauge.region is None:
            return []
        bands = tile.box.overlap(geometry.cells_around(gauge.region)).bands(BAND_CELLS)
        weights = ((band, geometry.share(gauge.region, band) * geometry.volume(band)) for band in bands)
        return [_cells(band, values) for band, values in weights if values.any()]

    def take(self) -> Reading:
        """Collective: read the whole grid. It raises any rank's failure, so that no broken state is recorded."""
        run, tile, case = self.run, self.tile, self.tile.case
        self._halo(tile.current).fill(run.clock.time)
        for call in self._calls(tile.current):
            call()
        held = (
            [] if run.notices.failure else [self._held(gauge, cells) for gauge, cells in zip(case.gauges, self.cells)]
        )
        mine = self.results.rows, held, self.flows.totals.astype(float)
        rows, held_by_rank, totals = zip(*run.notices.gather(run.team, mine))

        found = dict(zip(self.results.labels, np.concatenate(rows).T.tolist()))
        area = tile.grid.cell_area
        statistics = [
            Statistics(
                area * sum(found["total", k]),
                0 - max(found["depth", k]),
                max(found["height", k]),
                sum(found["variation", k]),
            )
            for k in range(len(case.densities))
        ]
        accounts = Accounts.of(sum(totals[1:], totals[0]), len(case.densities))
        gauges = [
            float(sum(parts) * (area if gauge.region else 1) + account.sum())
            for gauge, parts, account in zip(case.gauges, zip(*held_by_rank), accounts.gauges)
        ]
        return Reading(statistics, gauges, accounts)

    def _held(self, gauge: Gauge, parts: list[Cells]) -> float:
        """The weighted sum of the densities over a gauge's cells on this tile."""
        amounts = []
        with np.errstate(all="ignore"):
            for box, whole, (j, i), weights in parts:
                values = self.tile.densities[box]
                amounts.append(np.dot(gauge.weights, values.sum(axis=(1, 2), where=whole) + values[:, j, i] @ weights))
        return math.fsum(amounts)


def _cells(box: Box, weights: Array) -> Cells:
    partial = np.nonzero((weights != 0) & (weights != 1))
    return Cells(box, bool((weights == 1).all()) or weights == 1, partial, weights[partial])
