"""Running the compiled programs over a tile, block by block."""

import copy
import functools
from collections.abc import Callable, Iterator
from itertools import chain, pairwise
from time import perf_counter

from nlmpi.box import Box, Pair, allocate, hull
from nlmpi.formula.planes import Plane
from nlmpi.native.frames import Reductions, Scalars
from nlmpi.native.library import Call, Kernel, PlaneData, RollingRows
from nlmpi.native.program import Program
from nlmpi.native.target import MOST_LANES
from nlmpi.numerics.integrators import Integrator
from nlmpi.parallel.exchange import Exchange
from nlmpi.planning.budget import shares_velocities
from nlmpi.planning.routes import StageRoute
from nlmpi.schemes.cells import TIME, earlier_plane, new_plane, viscosity_along
from nlmpi.schemes.measures import Detail
from nlmpi.schemes.scales import sum_size
from nlmpi.schemes.terms import Viscosity
from nlmpi.schemes.update import Update
from nlmpi.stepping.flows import MassFlows
from nlmpi.stepping.forms import Form, details_of
from nlmpi.stepping.merging import Merging
from nlmpi.stepping.occupancy import NOTHING, FixedBoxes, Occupancy
from nlmpi.stepping.sums import Sums
from nlmpi.tile.halo import Halo
from nlmpi.tile.tile import Tile

# A block's index, and the span of it that is in use.
Work = tuple[int, Pair]
Calls = tuple[list[Call], list[Call]]
BINDINGS_KEPT_A_BLOCK = 12


class Sweeps:
    """Runs the stages of a step on one tile. Calls are bound to a block when it is first used, and kept.

    `last` is the form that ran last, and so has the latest results.
    """

    def __init__(self, tile: Tile, update: Update, flows: MassFlows) -> None:
        self.tile, self.flows, self.equation, self.measures = tile, flows, tile.equation, update.measures
        equation, self.scalars = tile.equation, Scalars(tile.equation.scalars)
        self.sums, self.blocks = Sums(tile, self.scalars.values[equation.scalars.index("t") :]), tile.blocks()
        sizes = {sum_size(plane).value for plane in equation.coefficients.sums}
        reads_sizes = update.noisy_sums or any(sizes & operand.formula.names for operand in equation.operands)
        # Whether even a fixed step must always measure: what depends on t can change at once, and sizes must be new.
        self.is_watched = bool(equation.needs_wave_speeds or equation.depends_on_time or reads_sizes)
        self.is_zoned = False
        self._forms = {detail: self._form(update, detail) for detail in details_of(equation, self.is_watched)}
        self.last = self.complete
        kernels = [self.last.first, self.last.sweeps[-1]]
        self.seconds = dict.fromkeys(["halo", "convolution", "flux", "pressure", "routes", "bursts"], 0.0)

        self.set_viscosity(equation.given_viscosity or ())
        self.scalars_read = frozenset().union(*(kernel.program.names for kernel in kernels if kernel))
        self.occupancy = Occupancy(tile, self.blocks)
        self._rolling: dict[Kernel, dict[Plane, RollingRows]] = {}

        planes = equation.stored_planes.values() if equation.stores_velocities else ()
        stored = tile.zeros(tile.points, len(planes))
        self._stored = {plane: stored.layer(index) for index, plane in enumerate(planes)}
        self._agree: list[Call] = []
        if shares_velocities(equation, tile.plan):
            owned, wanted = tile.layout.owned_points(), tile.layout.points.wanted
            self._agree.append(Exchange(tile.team, owned, wanted, tile.grid.periods, stored, stored))

        self.near_halo = functools.cache(lambda buffer: Halo(tile, buffer, tile.layout.near_halos()))
        self.wide_halo = functools.cache(lambda buffer: Halo(tile, buffer, tile.halos))
        self._order = functools.cache(self._early_and_late)
        merging = Merging(tile, self.blocks, tile.geometry.groups) if tile.geometry.is_cut else None
        self.restrict(self.occupancy, merging, [{}] * len(self.blocks))

    def restrict(
        self, selection: Occupancy | FixedBoxes, merging: Merging | None, planes: list[dict[Plane, PlaneData]]
    ) -> None:
        """Say what to sweep of each block, which groups to merge, and which planes each block has besides."""
        self._selection, self._merging, self._own_planes = selection, merging, planes
        kept = functools.lru_cache(BINDINGS_KEPT_A_BLOCK * len(self.last.results.rows) * len(self._forms))
        self._first_calls, self._sweep_calls = kept(self._bind_first_pass), kept(self._bind_sweep)

    def twin(self, update: Update | None = None) -> "Sweeps":
        """Sweeps for a zone, to be restricted. They share all but their results, and with an update their programs."""
        other = copy.copy(self)
        other._forms = {
            detail: self._form(update, detail) if update else self._with_results(form.first, form.sweeps)
            for detail, form in self._forms.items()
        }
        other.is_zoned, other.last = True, other.complete
        return other

    def compile(self, program: Program) -> Kernel:
        return self.tile.workspace.library.kernel(program.interpolating(self.sums.row_taps))

    def _form(self, update: Update, detail: Detail) -> Form:
        first = self.compile(update.first_pass(detail)) if self.equation.stores_velocities else None
        return self._with_results(first, [self.compile(update.sweep(axes, detail)) for axes in self.equation.sweeps])

    def _with_results(self, first: Kernel | None, sweeps: list[Kernel]) -> Form:
        programs = first.program if first else Program([]), sweeps[-1].program
        return Form(first, sweeps, *(Reductions(program, len(self.blocks)) for program in programs))

    @property
    def plain(self) -> Form:
        return self._forms[Detail.NONE]

    @property
    def complete(self) -> Form:
        return self._forms[Detail.ALL]

    @property
    def reach(self) -> Box:
        """The offsets of all the cells that the update of a cell reads."""
        parts = zip(self.tile.layout.problems, self.tile.layout.field_reach)
        return hull(self.equation.stencil, *(self.equation.points.reach(p.offsets).reach(r) for p, r in parts))

    def set_stage(self, integrator: Integrator, index: int, time: float, dt: float) -> None:
        """For a step of length `dt` from `time`."""
        stage, count = integrator.stages[index], self.equation.stage_scalars
        values = time + integrator.times[index] * dt, stage.length * dt, integrator.weights[index]
        self.scalars.values[:count] = (*values, *stage.blend.values(), *[0.0] * count)[:count]

    def calls_on_whole_blocks(self, route: StageRoute, fill_halo: Callable[[int], Call]) -> list[Call]:
        """All that a stage does if it measures nothing, passes over nothing, and its sums need no preparing."""
        calls, blocks = [fill_halo(route.path[0])], list(enumerate(self.occupancy.whole))
        for index, span in blocks if self.equation.stores_velocities else ():
            calls += chain(*self._bind_first_pass(index, span, route.path[0], Detail.NONE))
        for sweep in range(1 - len(route.path), 0):
            calls += [fill_halo(route.path[sweep - 1])] if sweep > 1 - len(route.path) else []
            for index, span in blocks:
                calls += chain(*self._bind_sweep(index, span, sweep, route, Detail.NONE))
            calls += [self._merging.call(route.path[sweep], self.plain.results)] if self._merging else []
        return calls

    def run_burst(self, steps: Call) -> None:
        """Whole steps made of such calls."""
        began, self.last = perf_counter(), self.plain
        steps()
        self.seconds["bursts"] += perf_counter() - began

    def set_viscosity(self, viscosity: Viscosity) -> None:
        for axis, value in enumerate(viscosity):
            self.scalars[viscosity_along(axis)] = value

    def first_pass(self, route: StageRoute, detail: Detail) -> list[Work]:
        """Compute and store what the sweeps of a stage need from the nonlocal terms."""
        self.last = self._forms[detail]
        self.last.first_results.clear()
        work = []
        for index, span in self.in_use(route):
            work.append((index, span))
            if span != NOTHING:
                self.run(*self._first_calls(index, span, route.path[0], detail))
        for exchange in self._agree:
            exchange()
        return work

    def stage(self, route: StageRoute, work: list[Work] | None, detail: Detail) -> None:
        """Run a stage's sweeps on the `work` that a first pass found; without one, with the sums of each block."""
        self.last = self._forms[detail]
        # A path that is too short for all the sweeps runs the last ones.
        for sweep, (source, target) in enumerate(pairwise(route.path), 1 - len(route.path)):
            if sweep > 1 - len(route.path):
                began = perf_counter()
                self.near_halo(source).fill(self.scalars[TIME])
                self.seconds["halo"] += perf_counter() - began
            self.last.results.clear()
            for index, span in self.in_use(route) if work is None else work:
                self._selection.will_write(index, target, span)
                if span != NOTHING:
                    self.run(*self._sweep_calls(index, span, sweep, route, detail))
            self.merge_groups(target, self.last.results)

    def merge_groups(self, buffer: int, results: Reductions | None = None) -> None:
        """Collective."""
        if merging := self._merging:
            if merging.spans_tiles:
                self.near_halo(buffer).exchange()
            merging.filled.fill(0)
            merging.call(buffer, results)()
            self._selection.forget_blocks(buffer, merging.filled.nonzero()[0].tolist())

    def prepare(self, buffer: int) -> None:
        """Collective: all that must come before the calls of any block."""
        self.wide_halo(buffer).fill(self.scalars[TIME])
        self.run(self.sums.prepare(buffer), [])

    def run(self, summing: list[Call], updating: list[Call]) -> None:
        began = perf_counter()
        for call in summing:
            call()
        between = perf_counter()
        for call in updating:
            call()
        self.seconds["convolution"] += between - began
        self.seconds["flux"] += perf_counter() - between

    def in_use(self, route: StageRoute) -> Iterator[Work]:
        """All blocks, starting with those that can be done while the halo is on its way."""
        source = route.path[0]
        halo, (early, late), in_use = self.wide_halo(source), self._order(source), self._selection.in_use
        began = perf_counter()
        halo.start(self.scalars[TIME])
        self.seconds["halo"] += perf_counter() - began
        for index in early:
            yield index, in_use(index, source, route.blended)
            halo.exchange.poll()
        began = perf_counter()
        halo.finish()
        self.seconds["halo"] += perf_counter() - began
        self.run(self.sums.prepare(source), [])
        for index in late:
            yield index, in_use(index, source, route.blended)

    def _early_and_late(self, source: int) -> tuple[list[int], list[int]]:
        halo, everything, reach = self.wide_halo(source), range(len(self.blocks)), self.reach
        if not halo.exchange.requests or self.sums.prepare(source):
            return [], list(everything)
        early = [halo.ready.contains(box.reach(reach)) for box in self.blocks]
        return [index for index in everything if early[index]], [index for index in everything if not early[index]]

    def bind_measuring(self, index: int, box: Box, source: int, spare: int) -> Calls:
        """Measures all on a part of a block, and counts no flows. The result of its Euler step goes to `spare`."""
        if self.complete.first:
            return self._first_pass_on(index, box, source, Detail.ALL)
        summing, (call, *_) = self._sweep_on(index, box, -1, StageRoute((source, spare), ()), Detail.ALL)
        return summing, [call]

    def _bind_first_pass(self, index: int, span: Pair, source: int, detail: Detail) -> Calls:
        return self._first_pass_on(index, self._selection.box(index, span), source, detail)

    def _bind_sweep(self, index: int, span: Pair, sweep: int, route: StageRoute, detail: Detail) -> Calls:
        return self._sweep_on(index, self._selection.box(index, span), sweep, route, detail)

    def _first_pass_on(self, index: int, box: Box, source: int, detail: Detail) -> Calls:
        kernel, _, results, _ = self._forms[detail]
        assert kernel is not None
        summing, sums = self.sums.bind(source, box)
        planes = {**self.tile.planes(source), **self._own_planes[index], **sums, **self._stored}
        return summing, [kernel.bind(box, self.with_scratch(kernel, planes), self.scalars.values, results.rows[index])]

    def _sweep_on(self, index: int, box: Box, sweep: int, route: StageRoute, detail: Detail) -> Calls:
        tile, form = self.tile, self._forms[detail]
        kernel = form.sweeps[sweep]
        source, target = route.path[sweep - 1], route.path[sweep]
        summing, sums = ([], {}) if self.equation.stores_velocities else self.sums.bind(route.path[0], box)
        counting, counted = self.flows.bind(box, kernel.program.planes)
        planes = {**tile.planes(source), **self._own_planes[index], **self._stored, **sums, **counted}
        # A slot that this stage does not blend has the weight 0, and may stand for any buffer.
        earlier = [*route.blended, *[source] * self.equation.most_blended]
        for k in range(len(self.equation.balances)):
            planes[new_plane(k)] = tile.buffers[target].layer(k)
            planes |= {earlier_plane(k, slot): tile.buffers[buffer].layer(k) for slot, buffer in enumerate(earlier)}
        call = kernel.bind(box, self.with_scratch(kernel, planes), self.scalars.values, form.results.rows[index])
        return summing, [call, *counting]

    def with_scratch(self, kernel: Kernel, planes: dict[Plane, PlaneData]) -> dict[Plane, PlaneData]:
        """The planes that only pass values on within a program need no more than a few rows."""
        rolling = self._rolling.setdefault(kernel, {})
        for plane in kernel.program.planes.keys() - planes.keys() - rolling.keys():
            rows = 1 << (kernel.program.rows_alive(plane) - 1).bit_length()
            rolling[plane] = RollingRows(allocate((rows, self.tile.plan.block[0] + 2 * MOST_LANES)), MOST_LANES)
        return {**rolling, **planes}
