"""Links pass the least of what one end demands, what the other can supply, and their own capacity.

After a stage's last sweep, the densities of all mouths are copied into one row of cells. A kernel works out the
demands and the supply there, and the loops of `native/loops/links.py` move the mass. Like a flux, those two come from
the state before the sweep. What a cell still holds, and its room, come from the state after it.
"""

import functools
import math

import numpy as np

from nlmpi.box import Box, Patch
from nlmpi.case.links import LINK_STATES
from nlmpi.case.spec import Case
from nlmpi.features.feature import Feature, SetUp, Tally
from nlmpi.features.link_counts import link_tallies, time_tally
from nlmpi.features.link_tables import LinkTables
from nlmpi.formula.expr import Expr, load, rewrite
from nlmpi.formula.planes import Plane, Storage
from nlmpi.formula.variables import remembering
from nlmpi.native.frames import Reductions
from nlmpi.native.library import Call
from nlmpi.native.program import Pass, Program
from nlmpi.planning.buffers import Buffer, StageBuffers
from nlmpi.planning.combinations import FastPath
from nlmpi.schemes.cells import TIME, state
from nlmpi.stepping.hooks import RunningStage, StageHook


class Links(Feature, StageHook):
    """All the links of a case. The table of OBSTACLES says which fast paths they rule out."""

    supports = frozenset(FastPath)

    @staticmethod
    def is_used_by(case: Case) -> bool:
        return bool(case.links)

    def __init__(self, set_up: SetUp) -> None:
        self._tile = tile = set_up.run.tile
        self._sweeper = sweeper = set_up.scheme.sweeper
        case, fields = tile.case, set_up.fields
        assert case.crossing
        self._crossers = list(case.crossing.demands)
        self._tables = tables = LinkTables(tile, fields.mouths, sweeper.blocks)
        self._warn_of_links_without_mouths(set_up)

        # A column for each unit: its densities after the sweep and before it, the demands, the supply and the room.
        layers, formulas = len(case.densities), [tile.equation.apart[key] for key in case.crossing.formulas]
        self._row = Patch.zeros(Box(0, max(len(tables.units), 1), 0, 1), 2 * layers + len(formulas))
        self._values = self._row.array[:, 0]
        self._shared_values = self._values[: 2 * layers, : tables.shared_units]
        self._evaluate = self._bind_formulas(formulas)

        # The rates at which each mouth sends and takes each density.
        self._flows = np.zeros((2, len(self._crossers), len(tables.mouths)))
        # The share of the time that each link spends in each state.
        self._states = np.zeros((1, len(LINK_STATES), len(tables.links)))
        self._limits = np.zeros((len(tables.links), len(self._crossers) + 1))
        self._changing = [row for row, link in enumerate(tables.links) if not case.links[link].is_constant]
        # Many links share a formula, and then it is evaluated once.
        self._evaluator = functools.cache(lambda formula: remembering(formula, float))
        self._set_limits([row for row in range(len(tables.links)) if row not in self._changing])
        routes = {u: fields.route_rows[route] for u, route in case.crossing.routes.items()}
        self._layers = np.array([[case.density_names.index(u), routes.get(u, -1)] for u in self._crossers], np.int64)
        self._stage = sweeper.scalars.values, tile.equation.most_blended
        granted = np.ones((len(tables.links), 2))
        self._transfer = tile.workspace.loop("links.transfer").bind(
            self._flows,
            self._states[0],
            granted,
            self._values,
            tables.ranges,
            self._limits,
            tables.numbers,
            tables.sizes,
            fields.wanted,
            self._layers,
            np.array([case.densities[layer].item_mass for layer in self._layers[:, 0]]),
            *self._stage,
            np.zeros((2, len(self._crossers))),
            np.zeros(len(tables.mouths)),
        )
        self._taking_turns = []
        if junctions := {label for link in case.links for label in link.junctions.values()}:
            arrays = self._flows, granted, tables.ranges, tables.junction_entries, np.zeros(len(junctions))
            self._taking_turns = [tile.workspace.loop("junctions.take_turns").bind(*arrays)]
        self._gather, self._scatter = (tile.workspace.loop(f"links.{name}") for name in ("gather", "scatter"))
        # Which blocks the last call has put new mass into.
        self._filled = np.zeros(len(sweeper.blocks), np.int64)
        self._calls = functools.cache(self._bind)

    def _warn_of_links_without_mouths(self, set_up: SetUp) -> None:
        found = {mouth.link for mouth in set_up.fields.mouths}
        for link in (link for index, link in enumerate(self._tile.case.links) if index not in found):
            if link.users:
                place = self._tile.grid.describe_point(link.middle.tolist())
                set_up.run.notices.warn(
                    f"the area of {link.name} at {place} holds no open cell, so it takes nothing"
                    if link.area
                    else f"the grid is too coarse for the passage at {place}: one side has no cell, so nothing passes"
                )

    def _bind_formulas(self, formulas: list[Expr]) -> Call:
        """Collective: the call that evaluates them for all units. Each table that they read is copied to a row."""
        tile, layers = self._tile, len(self._tile.case.densities)
        rows = [Plane("at mouths", (index,), Storage.TILE) for index in range(len(self._values))]
        planes = {plane: self._row.layer(index) for index, plane in enumerate(rows)}
        after, before = ({state(k): load(rows[first + k]) for k in range(layers)} for first in (0, layers))
        copies: dict[Expr, Expr] = {}
        for plane in sorted(set().union(*(formula.planes for formula in formulas))):
            if load(plane) not in after:
                copies[load(plane)] = load(copy := Plane("table at mouths", (len(copies),), Storage.TILE))
                planes[copy] = Patch.zeros(self._row.box)
                planes[copy].array[0, : len(self._tables.units)] = self._tables.means_of(tile.tables[plane])
        reads = [copies | before] * (len(formulas) - 1) + [copies | after]
        stores = {
            plane: rewrite(formula, read.__contains__, read.__getitem__)
            for plane, formula, read in zip(rows[2 * layers :], formulas, reads)
        }
        kernel = tile.workspace.library.kernel(Program([Pass(stores)], tile.equation.scalars))
        return kernel.bind(self._row.box, planes, self._sweeper.scalars.values)

    def _set_limits(self, rows: list[int]) -> None:
        """Evaluate when these of the rank's links are closed, and their flows."""
        now = self._sweeper.scalars[TIME], self._tile.variables
        for row in rows:
            link = self._tile.case.links[self._tables.links[row]]
            capacities = [0.0 if self._evaluator(link.closed[u])(*now) else link.capacities[u] for u in self._crossers]
            flow = math.inf if link.flow is None else max(0.0, self._evaluator(link.flow)(*now))
            self._limits[row] = *capacities, flow

    def _bind(self, path: tuple[Buffer, ...]) -> tuple[list[Call], list[Call]]:
        """The calls that gather the densities, and those that then move them."""
        # The second sweep of a split stage may have written over the state before the first.
        source = path[0] if path[0] != path[-1] else path[-2]
        before, after = (self._tile.buffers[buffer].array for buffer in (source, path[-1]))
        tables, layers = self._tables, len(after)
        gathering = [
            self._gather.bind(self._values[:layers], after, tables.first_cells),
            self._gather.bind(self._values[layers:], before, tables.first_cells),
        ]
        arrays = after, self._flows, tables.cells, tables.sizes, self._layers
        scattering = self._scatter.bind(*arrays, *self._stage, self._filled)
        return gathering, [self._evaluate, self._transfer, *self._taking_turns, scattering]

    def after_sweep(self, stage: RunningStage, buffer: Buffer) -> None:
        if buffer != stage.buffers.path[-1]:
            return
        if self._changing:
            self._set_limits(self._changing)
        gathering, moving = self._calls(stage.buffers.path)
        for call in gathering:
            call()
        if self._tables.shared_units:
            # Each unit is one rank's, and the others add 0.
            self._shared_values[...] = self._tile.team.total(self._shared_values.copy())
        self._filled.fill(0)
        for call in moving:
            call()
        self._sweeper.occupancy.forget_blocks(buffer, self._filled.nonzero()[0].tolist())

    def burst_after_sweep(self, buffers: StageBuffers, buffer: Buffer, results: Reductions) -> list[Call]:
        gathering, moving = self._calls(buffers.path)
        return gathering + moving if buffer == buffers.path[-1] else []

    def tallies(self) -> list[Tally]:
        tile, tables = self._tile, self._tables
        return [*link_tallies(tile, tables, self._flows), time_tally(tile, tables, self._states)]
