"""The numbers in a row of series.csv: each density's mass, extremes and total variation, and the gauges."""

import functools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nlmpi.features.integrals import DomainIntegral
from nlmpi.formula.expr import Expr, shift, total, where
from nlmpi.native.frames import Reductions
from nlmpi.native.library import Call
from nlmpi.native.program import Pass, Program
from nlmpi.planning.buffers import Buffer
from nlmpi.recording.flows import Accounts, MassFlows
from nlmpi.recording.gauge_cells import runs_of_cells
from nlmpi.schemes.cells import BEYOND, SOLID, face_flagged, flagged, is_closed, state
from nlmpi.schemes.equation import total_key
from nlmpi.stepping.sweeper import Sweeper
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


class Readings:
    """Takes a Reading of the present state when asked."""

    def __init__(self, sweeper: Sweeper, flows: MassFlows) -> None:
        self._sweeper = sweeper
        self.run = run = sweeper.run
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
        self._halo = functools.cache(lambda buffer: Halo(tile, tile.buffers[buffer], tile.layout.near_halos()))
        self._calls = functools.cache(self._bind)
        self._statistics = tile.workspace.loop("accounts.statistics")
        self._gauges = tile.workspace.loop("accounts.gauges") if tile.case.gauges else None
        self._runs, self._weights = runs_of_cells(tile)
        self._totals = {
            index: DomainIntegral(sweeper, tile.equation.apart[total_key(gauge)])
            for index, gauge in enumerate(tile.case.gauges)
            if gauge.total is not None
        }
        # This rank's share: the Statistics of each density, and then the gauges.
        self._statistics_count = len(Statistics._fields) * len(tile.case.densities)
        self.values = np.zeros(self._statistics_count + len(tile.case.gauges))

    def _bind(self, buffer: Buffer) -> list[Call]:
        """The calls that read a buffer into `values`, once its halo is filled."""
        tile, planes, densities = self.tile, self.tile.planes(buffer), len(self.tile.case.densities)
        calls = [self.kernel.bind(band, planes, results=row) for band, row in zip(self.bands, self.results.rows)]
        statistics, gauges = np.split(self.values, [self._statistics_count])
        kinds = "total", "depth", "height", "variation"
        columns = np.array(
            [[self.results.labels.index((kind, k)) for kind in kinds] for k in range(densities)], np.int64
        )
        calls.append(self._statistics.bind(statistics, self.results.rows, columns, np.array([tile.grid.cell_area])))
        if self._gauges:
            accounts = Accounts.of(self.flows.totals, densities).gauges
            calls.append(self._gauges.bind(gauges, accounts, tile.buffers[buffer][tile.box], self._runs, self._weights))
        return calls

    def as_machine_code(self, buffer: Buffer) -> list[Call]:
        """The calls that read a buffer into `values`, on a rank that has the whole grid."""
        # No figure reads the ghost cells beyond a side, so only those across a periodic one are filled.
        copy = self.tile.workspace.copy_cells
        wrapping = [call for pair in self._halo(buffer).exchange.own for call in map(copy, *pair)]
        return wrapping + self._calls(buffer)

    def take(self) -> Reading:
        """Collective: read the whole grid. It raises any rank's failure, so that no broken state is recorded."""
        run, tile = self.run, self.tile
        self._halo(tile.current).exchange()
        for call in self._calls(tile.current):
            call()
        values, totals = zip(*run.notices.gather(run.team, (self.values.tolist(), self.flows.totals.copy())))
        by_column = iter(zip(*values))
        statistics = [
            Statistics(*(join(next(by_column)) for join in (sum, min, max, sum))) for _ in tile.case.densities
        ]
        accounts = Accounts.of(sum(totals[1:], totals[0]), len(statistics))
        gauges: list[float] = list(map(sum, by_column))
        for index, integral in self._totals.items():
            self._sweeper.derive(tile.current, run.clock.time)
            gauges[index] = integral(tile.current, run.clock.time)
        return Reading(statistics, gauges, accounts)
