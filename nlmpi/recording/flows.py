"""Counting what crosses open sides and gauge lines, with the very fluxes that move the densities."""

import functools
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from nlmpi.box import Array, Box, Patch, allocate
from nlmpi.features.feature import Tally
from nlmpi.formula.planes import Plane
from nlmpi.native.frames import Reductions
from nlmpi.native.library import Call
from nlmpi.planning.combinations import FastPath
from nlmpi.recording.counted_places import OPEN_SIDES, gauge_places, open_sides
from nlmpi.runtime.burst_parts import BurstCalls, BurstStep
from nlmpi.runtime.context import RunContext
from nlmpi.schemes.cells import flux_plane, source_plane
from nlmpi.schemes.update import Result
from nlmpi.stepping.hooks import RunningStage, StageHook

# A call is bound for each weight of a stage and each place of its results, and local steps bring ever new ones.
STAGE_CALLS_KEPT = 512


class Accounts(NamedTuple):
    """Rows of a gain and a loss: through each density's open sides, by each density's source, and at each gauge."""

    sides: Array
    sources: Array
    gauges: Array

    @classmethod
    def of(cls, rows: Array, densities: int) -> "Accounts":
        return cls(rows[:densities], rows[densities : 2 * densities], rows[2 * densities :])


class MassFlows(StageHook):
    """This rank's share of the Accounts, with their rows one after another.

    `totals` has the amounts since the start of the run, and `rates` the mean rates of the step that is under way.
    """

    supports = frozenset(FastPath)

    def __init__(self, run: RunContext, tallies: Sequence[Tally]) -> None:
        self._tile = tile = run.tile
        case, densities = run.case, len(run.case.densities)
        count = 2 * densities + len(case.gauges)
        rows = Accounts.of(np.arange(count), densities)
        self.rates = np.zeros((count, 2))
        self._stage_rates = np.zeros((count, 2))
        self.totals = np.zeros((count, 2))
        self._lost_by_rounding = np.zeros((count, 2))
        self._dt = np.zeros(1)
        restored = run.state.register("accounts", self._save)
        if restored and run.team.is_root:
            self.totals[...] = restored

        # The accounts that a sweep sums up itself, by the label of their results.
        self._summed = {Result("source", k): rows.sources[k] for k in tile.equation.sourced}
        self._summed |= {Result("gauge", index): rows.gauges[index] for index in tile.equation.integrals}
        # The others are tallied from fluxes and sources that the sweep keeps for a block.
        self._planes = [flux_plane(k, axis) for k in range(densities) for axis in tile.grid.axes]
        self._planes += map(source_plane, tile.equation.sourced)
        self._kept = allocate((len(self._planes), tile.plan.block[1] + 2, tile.plan.block[0] + 1))
        self._entries, self._weights = self._list_entries(rows)

        self._counts_here = bool(self._weights.size or self._summed or tallies)
        has_open_side = any(side.kind in OPEN_SIDES for side in case.boundaries)
        self.counts_anywhere = bool(case.gauges or self._summed or tallies or has_open_side)
        # All ranks must ask for the same loops, whether they count anything or not.
        if self.counts_anywhere:
            self._tally = tile.workspace.loop("blocks.tally")
            self._add_stage = tile.workspace.loop("blocks.add_stage")
            self._add_step = tile.workspace.loop("accounts.add_step")
        of_stage = Accounts.of(self._stage_rates, densities)
        self._tallying = [self._tally.bind(getattr(of_stage, kind), *rest) for kind, *rest in tallies if rest[-1].size]
        if self._counts_here:
            self._keep_step = self._bind_step(self._dt)
            for changed in self.rates, self.totals, self._lost_by_rounding:
                run.state.register_for_rollback(changed)
        self._stage_call = functools.lru_cache(STAGE_CALLS_KEPT)(self._bind_stage)

    def _save(self) -> list[list[float]]:
        first, *others = self._tile.team.gather(self.totals)
        return list(sum(others, first).tolist())

    def _list_entries(self, rows: Accounts) -> tuple[Array, Array]:
        """List each counted face or cell: its account's row, its plane's index, j and i; and apart, its weight."""
        places = [(row, k, faces) for faces in open_sides(self._tile) for k, row in enumerate(rows.sides)]
        places += [(rows.gauges[index], k, place) for index, k, place in gauge_places(self._tile)]
        entries, weights = [np.zeros((0, 4), np.int64)], [np.zeros(0)]
        for row, k, (j, i, axis, weight) in places:
            layer = self._planes.index(source_plane(k) if axis is None else flux_plane(k, axis))
            entries.append(np.stack(np.broadcast_arrays(row, layer, j, i), axis=1))
            weights.append(np.full(len(entries[-1]), weight))
        return np.concatenate(entries), np.concatenate(weights)

    def bind_block(self, box: Box, written: Collection[Plane]) -> tuple[list[Call], dict[Plane, Patch]]:
        _, layer, j, i = self._entries.T
        # A cell owns its low faces, and the last cell also its high one.
        columns, rows = self._tile.grid.cells
        row, column = np.minimum(j, rows - 1), np.minimum(i, columns - 1)
        chosen = box.holds_each(column, row)
        chosen &= np.array([plane in written for plane in self._planes])[layer]
        if not chosen.any():
            return [], {}
        entries = self._entries[chosen] - [0, 0, box.y0 - 1, box.x0]
        kept = Patch.on(self._kept, box.reach(Box(0, 2, -1, 2)))
        planes = {self._planes[index]: kept.layer(index) for index in np.unique(layer[chosen])}
        return [self._tally.bind(self._stage_rates, self._kept, entries, self._weights[chosen])], planes

    def after_stage(self, stage: RunningStage) -> None:
        for call in self.burst_after_stage(stage.weight, stage.measurements.last_sweep):
            call()

    def burst_after_stage(self, weight: float, results: Reductions) -> list[Call]:
        return [*self._tallying, self._stage_call(weight, results)] if self._counts_here else []

    def _bind_stage(self, weight: float, results: Reductions) -> Call:
        column = results.labels.index
        summed = [[row, column((label, 1)), column((label, -1))] for label, row in self._summed.items()]
        table = np.array(summed, np.int64).reshape(-1, 3)
        factors = np.array([weight, self._tile.grid.cell_area])
        return self._add_stage.bind(self.rates, self._stage_rates, results.rows, table, factors)

    def keep_stages(self, dt: float) -> None:
        """Add the step's amounts to the totals."""
        if self._counts_here:
            self._dt[0] = dt
            self._keep_step()

    def bind_burst_step(self, step: BurstStep) -> BurstCalls:
        return BurstCalls([self._bind_step(step.length)] if self._counts_here else [])

    def _bind_step(self, dt: Array) -> Call:
        return self._add_step.bind(self.totals, self._lost_by_rounding, self.rates, dt)
