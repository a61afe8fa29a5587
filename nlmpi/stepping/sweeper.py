"""What all stages on a tile share: its blocks, their nonlocal sums, the halos, and the scalars that kernels read."""

import functools
from collections.abc import Iterator
from time import perf_counter
from typing import Any, NamedTuple

from nlmpi.box import Box, Patch, allocate, hull
from nlmpi.formula.expr import Expr, evaluate
from nlmpi.formula.planes import Plane
from nlmpi.native.frames import Scalars
from nlmpi.native.library import Call, Kernel, PlaneData, RollingRows
from nlmpi.native.program import Program
from nlmpi.native.target import MOST_LANES
from nlmpi.numerics.integrators import Integrator
from nlmpi.parallel.exchange import Exchange
from nlmpi.planning.budget import shares_velocities
from nlmpi.planning.buffers import Buffer, StageBuffers
from nlmpi.runtime.context import RunContext
from nlmpi.schemes.cells import TIME, viscosity_along
from nlmpi.schemes.terms import Viscosity
from nlmpi.stepping.derived import DerivedQuantities
from nlmpi.stepping.occupancy import NOTHING, Occupancy, Selection, Work
from nlmpi.stepping.sums import Sums
from nlmpi.tile.halo import Halo


class BlockCalls(NamedTuple):
    """The machine code for a part of a block: first its nonlocal sums, and then what uses them."""

    summing: list[Call]
    updating: list[Call]


class Sweeper:
    """Goes through the blocks of a tile, so that their work overlaps with the exchange of the halo."""

    def __init__(self, run: RunContext) -> None:
        self.run = run
        self.tile = tile = run.tile
        self.equation = equation = tile.equation
        self.scalars = Scalars(equation.scalars)
        self.sums = Sums(tile, self.scalars.values)
        self.derived = DerivedQuantities(tile.case.evaluation_order)
        # For each scalar that stands for a timetable, its value as a function of the time.
        self.timetables = {
            scalar: functools.partial(_at_time, timetable)
            for timetable, scalar in equation.coefficients.timetables.items()
        }
        self.blocks = tile.blocks()
        self.occupancy = Occupancy(tile, self.blocks)
        self.set_viscosity(equation.given_viscosity or ())
        # The halo that the fluxes read, and the one that the nonlocal sums read too.
        self.near_halo = functools.cache(lambda buffer: Halo(tile, tile.buffers[buffer], tile.layout.near_halos()))
        self.wide_halo = functools.cache(lambda buffer: Halo(tile, tile.buffers[buffer], tile.halos))
        self._seconds = run.stopwatch.seconds
        self._order = functools.cache(self._early_and_late)
        self._rolling: dict[Kernel, dict[Plane, RollingRows]] = {}

        planes = list(equation.stored_planes.values()) if equation.stores_velocities else []
        stored = tile.zeros(tile.points, len(planes))
        self.stored_velocities: dict[Plane, Patch] = {plane: stored.layer(k) for k, plane in enumerate(planes)}
        self._sharing: Exchange | None = None
        if shares_velocities(equation, tile.plan):
            owned, wanted = tile.layout.owned_points(), tile.layout.points.wanted
            self._sharing = Exchange(tile.team, owned, wanted, tile.grid.periods, stored, stored)

    def compile(self, program: Program) -> Kernel:
        """Collective: the machine code of a program that may read the nonlocal sums."""
        return self.tile.workspace.library.kernel(program.interpolating(self.sums.row_taps))

    def with_scratch(self, kernel: Kernel, planes: dict[Plane, PlaneData]) -> dict[Plane, PlaneData]:
        """Add the planes that only pass values on within a kernel. They need no more than a few rows."""
        rolling = self._rolling.setdefault(kernel, {})
        for plane in kernel.program.planes.keys() - planes.keys() - rolling.keys():
            rows = 1 << (kernel.program.rows_alive(plane) - 1).bit_length()
            rolling[plane] = RollingRows(allocate((rows, self.tile.plan.block[0] + 2 * MOST_LANES)), MOST_LANES)
        return {**rolling, **planes}

    @property
    def reach(self) -> Box:
        """The offsets of all the cells that the update of a cell reads."""
        layout, points = self.tile.layout, self.equation.points
        summed = [points.reach(one.offsets).reach(field) for one, field in zip(layout.problems, layout.field_reach)]
        return hull(self.equation.stencil, *summed)

    def set_stage(self, integrator: Integrator, index: int, time: float, dt: float) -> None:
        """Set the time, length and weights that the kernels read, for one stage of a step of `dt` from `time`."""
        values = self.stage_scalars(integrator, index, time, dt)
        self.scalars.values[: len(values)] = values
        self._set_timetables(values[0])

    def _set_timetables(self, time: float) -> None:
        for scalar, timetable in self.timetables.items():
            self.scalars[scalar] = timetable(time)

    def derive(self, buffer: Buffer, time: float) -> None:
        """Collective: between stages, set the scalars and the derived quantities for a state."""
        self.scalars[TIME] = time
        self._set_timetables(time)
        self.derived.update(buffer, time)

    def derive_for_stage(self, buffer: Buffer) -> None:
        """Collective: work out the derived quantities for a stage from this buffer, which then writes to others."""
        self.derived.update(buffer, self.scalars[TIME])
        self.derived.forget()

    def stage_scalars(self, integrator: Integrator, index: int, time: Any, dt: Any) -> list[Any]:
        """The first of the scalars, in their order. `time` and `dt` may be arrays, with an entry for each step."""
        row = integrator.stages[index]
        values = [time + integrator.times[index] * dt, row.length * dt, integrator.weights[index], *row.blend.values()]
        count = self.equation.stage_scalars
        return (values + [0.0] * count)[:count]

    def set_viscosity(self, viscosity: Viscosity) -> None:
        for axis, value in enumerate(viscosity):
            self.scalars[viscosity_along(axis)] = value

    def blocks_in_use(self, buffers: StageBuffers, selection: Selection) -> Iterator[Work]:
        """Collective: fill the halo, and give each block's work. Those that need no halo come while it travels."""
        source = buffers.path[0]
        self.derive_for_stage(source)
        halo = self.wide_halo(source)
        early, late = self._order(source)
        began = perf_counter()
        halo.start(self.scalars[TIME])
        self._seconds["halo"] += perf_counter() - began
        for index in early:
            span = selection.in_use(index, source, buffers.blended)
            yield index, span
            if span != NOTHING:
                halo.exchange.poll()
        began = perf_counter()
        halo.finish()
        self._seconds["halo"] += perf_counter() - began
        self._transform(source)
        for index in late:
            yield index, selection.in_use(index, source, buffers.blended)

    def _early_and_late(self, source: Buffer) -> tuple[list[int], list[int]]:
        """The indices of the blocks that can be done before the halo has come, and of the others."""
        halo = self.wide_halo(source)
        indices = range(len(self.blocks))
        if not halo.exchange.requests or self.sums.prepare(source):
            return [], list(indices)
        reach = self.reach
        is_early = [halo.ready.contains(box.reach(reach)) for box in self.blocks]
        return [index for index in indices if is_early[index]], [index for index in indices if not is_early[index]]

    def _transform(self, buffer: Buffer) -> None:
        """Collective: the convolutions of the whole grid, which come before any block."""
        if calls := self.sums.prepare(buffer):
            self.run_calls(BlockCalls(calls, []))

    def prepare(self, buffer: Buffer) -> None:
        """Collective: do all that must come before the calls of any block, with no overlap."""
        self.derive_for_stage(buffer)
        self.wide_halo(buffer).fill(self.scalars[TIME])
        self._transform(buffer)

    def fill_near_halo(self, buffer: Buffer) -> None:
        """Collective: fill the halo between the two sweeps of a split stage."""
        began = perf_counter()
        self.near_halo(buffer).fill(self.scalars[TIME])
        self._seconds["halo"] += perf_counter() - began

    @property
    def shares_stored_velocities(self) -> bool:
        return self._sharing is not None

    def share_stored_velocities(self) -> None:
        """Collective: let two ranks use the very same velocity on a face that they share, if they might not."""
        if self._sharing:
            self._sharing()

    def run_calls(self, calls: BlockCalls) -> None:
        began = perf_counter()
        for call in calls.summing:
            call()
        between = perf_counter()
        for call in calls.updating:
            call()
        self._seconds["convolution"] += between - began
        self._seconds["flux"] += perf_counter() - between

    def whole_blocks(self) -> list[Work]:
        """The work of a sweep that passes over nothing."""
        return list(enumerate(self.occupancy.whole))


def _at_time(formula: Expr, time: Any) -> Any:
    return evaluate(formula, {"t": time})
