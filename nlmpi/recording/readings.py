"""The numbers in a row of series.csv: each density's mass, extremes and total variation, and the gauges."""

import functools
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nlmpi.box import Array, Box
from nlmpi.case.spec import Gauge
from nlmpi.errors import RunError
from nlmpi.formula.expr import Expr, shift, total, where
from nlmpi.native.frames import Reductions
from nlmpi.native.library import Call
from nlmpi.native.program import Pass, Program
from nlmpi.schemes.cells import BEYOND, SOLID, face_flagged, flagged, is_closed, state
from nlmpi.stepping.flows import Accounts
from nlmpi.stepping.stepper import Stepper

BAND_CELLS = 1 << 15
HUGE = 1e308


class Statistics(NamedTuple):
    """Of one density, over the fluid cells, in the order of the columns of series.csv."""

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
    """In a box: a mask of the cells that count in full, and the indices and weights of those that count in part."""

    box: Box
    whole: Array | bool
    partial: tuple[Array, ...]
    weights: Array


class Readings:
    """Takes a Reading of a stepper's state when asked."""

    def __init__(self, stepper: Stepper) -> None:
        self.stepper, self.tile = stepper, stepper.tile
        grid = self.tile.grid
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
        self._calls = functools.cache(self._bind)
        self.cells = [self._cells_of(gauge) for gauge in self.tile.case.gauges]

    def _bind(self, buffer: int) -> list[Call]:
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

    def take(self, warn: Callable[[str, str], None]) -> Reading:
        """Collective. Passes on any rank's doubts, and raises its failure, so that no broken state is recorded."""
        stepper, tile, case = self.stepper, self.tile, self.tile.case
        stepper.sweeps.near_halo(stepper.current).fill(stepper.clock.time)
        for call in self._calls(stepper.current):
            call()
        failure = stepper.watch.failure
        held = [] if failure else [self._held(gauge, masks) for gauge, masks in zip(case.gauges, self.cells)]
        mine = self.results.rows, held, stepper.flows.totals.astype(float), stepper.watch.doubts, failure
        rows, held_by_rank, totals, doubts, failures = zip(*tile.team.gather(mine))
        for finding, kind in sorted((finding, kind) for found in doubts for kind, finding in found.items()):
            warn(kind, finding.message)
        if any(failures):
            raise RunError(min(filter(None, failures)).message)

        found, area = dict(zip(self.results.labels, np.concatenate(rows).T.tolist())), tile.grid.cell_area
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
        amounts = []
        with np.errstate(all="ignore"):
            for box, whole, (j, i), weights in parts:
                values = self.stepper.state[box]
                amounts.append(np.dot(gauge.weights, values.sum(axis=(1, 2), where=whole) + values[:, j, i] @ weights))
        return math.fsum(amounts)


def _cells(box: Box, weights: Array) -> Cells:
    partial = np.nonzero((weights != 0) & (weights != 1))
    return Cells(box, bool((weights == 1).all()) or weights == 1, partial, weights[partial])
