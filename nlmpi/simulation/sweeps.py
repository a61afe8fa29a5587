"""Running the compiled programs over a tile, block by block, and passing over the blocks that are empty."""

import functools
from collections.abc import Iterator
from itertools import pairwise
from time import perf_counter

import numpy as np

from nlmpi.box import Array, Patch, allocate, around, hull
from nlmpi.native.library import Call, Kernel, Ring
from nlmpi.native.target import MOST_LANES
from nlmpi.parallel.exchange import Exchange
from nlmpi.schemes.cells import FED, SCALARS
from nlmpi.schemes.stability import StepBound, first_pass
from nlmpi.schemes.update import SIZE, SOURCE, Update
from nlmpi.simulation.budget import shares_coefficients
from nlmpi.simulation.halo import Halo
from nlmpi.simulation.ledger import Ledger
from nlmpi.simulation.sums import Sums
from nlmpi.simulation.tile import Tile


class Sweeps:
    """Calls are bound to a block when it is first used, and kept."""

    def __init__(self, tile: Tile, update: Update, bound: StepBound, ledger: Ledger) -> None:
        self.tile, self.ledger, self.equation = tile, ledger, tile.equation
        equation, library = tile.equation, tile.workshop.library
        self.sums = Sums(tile)
        self.kernels = [library.kernel(update.program(axes)) for axes in equation.sweeps]
        self.measuring = library.kernel(first_pass(equation, bound))
        only_stores = equation.staged and not equation.measured
        self.storing = library.kernel(first_pass(equation, None)) if only_stores else self.measuring
        self._slots = bound.slots(self.measuring.program)
        self.seconds = dict.fromkeys(["halo", "convolution", "flux"], 0.0)

        self.blocks = tile.blocks()
        self.scalars = np.zeros(len(SCALARS))
        self.results = np.zeros((max(len(self.blocks), 1), len(self.kernels[-1].program.results)))
        self._half_way = np.zeros((len(self.results), 1))
        self._maxima = np.zeros((len(self.results), len(self._slots)))
        self._fed = [bool((tile.flags[box] & FED).any()) for box in self.blocks]
        self._occupied = [[False] * len(self.blocks) for _ in tile.buffers]
        self._rim = tile.workshop.loop("blocks.rim_is_occupied")
        self._rings: dict[str, Ring] = {}

        planes = equation.coefficient_planes.values() if equation.staged else ()
        stored = tile.zeros(tile.points, len(planes))
        self._coefficients = {plane: stored.layer(index) for index, plane in enumerate(planes)}
        self._agree: list[Call] = []
        if shares_coefficients(equation, tile.plan):
            owned, wanted = tile.layout.owned_points(), tile.layout.points.wanted
            self._agree.append(Exchange(tile.team, owned, wanted, tile.grid.periods, stored, stored))

        self.wide_halo = functools.cache(lambda buffer: Halo(tile, buffer, tile.halos))
        self.near_halo = functools.cache(lambda buffer: Halo(tile, buffer, tile.layout.near_halos()))
        for method in "_order", "_rim_call", "_first_calls", "_sweep_calls":
            setattr(self, method, functools.cache(getattr(self, method)))

    def notice(self, buffer: int) -> None:
        """Take note of a state that was put into a buffer from outside."""
        self._occupied[buffer] = [bool(self.tile.buffers[buffer][box].any()) for box in self.blocks]

    def fused(self, source: int, target: int, old: int) -> None:
        """Sums and fluxes together, while each block is in cache."""
        active = []
        for index in self._in_use(source, old):
            self._run(*self._sweep_calls(index, 0, source, target, old))
            active.append(index)
        self._settle(active, target, self.results)

    def first_pass(self, source: int, old: int, measure: bool) -> list[int]:
        """Compute what the sweeps of a stage need from the nonlocal terms, and return the blocks in use."""
        active = []
        self._maxima[...] = 0
        for index in self._in_use(source, old):
            self._run(*self._first_calls(index, source, self.measuring if measure else self.storing))
            active.append(index)
        for exchange in self._agree:
            exchange()
        return active

    def maxima(self) -> Array:
        return np.asarray(self._maxima.max(axis=0)[self._slots])

    def staged(self, active: list[int], buffers: list[int], old: int) -> None:
        for sweep, (source, target) in enumerate(pairwise(buffers)):
            if sweep:
                began = perf_counter()
                self.near_halo(source).fill(self.scalars[0])
                self.seconds["halo"] += perf_counter() - began
            for index in active:
                self._run(*self._sweep_calls(index, sweep, source, target, old))
            self._settle(active, target, self._results_of(sweep))

    def _results_of(self, sweep: int) -> Array:
        return self.results if sweep == len(self.kernels) - 1 else self._half_way

    def _run(self, summing: list[Call], updating: list[Call]) -> None:
        began = perf_counter()
        for call in summing:
            call()
        between = perf_counter()
        for call in updating:
            call()
        self.seconds["convolution"] += between - began
        self.seconds["flux"] += perf_counter() - between

    def _settle(self, active: list[int], target: int, results: Array) -> None:
        """Empty what an earlier step left in the blocks that were passed over."""
        if len(active) < len(self.blocks):
            idle = np.ones(len(results), bool)
            idle[active] = False
            for index in np.flatnonzero(idle & self._occupied[target]):
                self.tile.buffers[target][self.blocks[index]] = 0
            results[idle] = 0
        size = self.kernels[-1].program.results.index(SIZE) if results is self.results else 0
        self._occupied[target] = (results[: len(self.blocks), size] != 0).tolist()

    def _in_use(self, source: int, old: int) -> Iterator[int]:
        """The blocks in or next to any mass. Those that need no halo come while it is on its way."""
        halo, seconds = self.wide_halo(source), self.seconds
        occupied, was_occupied = self._occupied[source], self._occupied[old]
        began = perf_counter()
        halo.start(self.scalars[0])
        for waiting, indices in zip((True, False), self._order(source)):
            if not waiting:
                began = perf_counter()
                halo.finish()
            seconds["halo"] += perf_counter() - began
            if not waiting:
                self._run(self.sums.prepare(source), [])
            for index in indices:
                if occupied[index] or was_occupied[index] or self._fed[index] or self._rim_call(index, source)():
                    yield index
                    if waiting:
                        halo.exchange.poll()

    def _order(self, source: int) -> tuple[list[int], list[int]]:
        tile, halo, everything = self.tile, self.wide_halo(source), range(len(self.blocks))
        if not halo.exchange.requests or self.sums.prepare(source):
            return [], list(everything)
        parts = zip(tile.layout.problems, tile.layout.field_reach)
        reach = hull(self.equation.stencil, *(self.equation.points.reach(p.offsets).reach(r) for p, r in parts))
        early = [halo.ready.contains(box.reach(reach)) for box in self.blocks]
        return [index for index in everything if early[index]], [index for index in everything if not early[index]]

    def _rim_call(self, index: int, source: int) -> Call:
        dimensions = self.tile.grid.dimensions
        cells = self.tile.buffers[source][self.blocks[index].reach(around(1, dimensions))]
        return self._rim.bind(cells, 1, dimensions - 1)

    def _first_calls(self, index: int, source: int, kernel: Kernel) -> tuple[list[Call], list[Call]]:
        summing, sums = self.sums.bind(source, self.blocks[index])
        planes = self.tile.planes(source) | sums | self._coefficients
        return summing, [kernel.bind(self.blocks[index], planes, self.scalars, self._maxima[index])]

    def _sweep_calls(self, index: int, sweep: int, source: int, target: int, old: int) -> tuple[list[Call], list[Call]]:
        tile, box, kernel = self.tile, self.blocks[index], self.kernels[sweep]
        summing, sums = ([], self._coefficients) if self.equation.staged else self.sums.bind(source, box)
        counting, rates = self.ledger.bind(box, self.equation.sweeps[sweep] + (SOURCE,) * (kernel is self.kernels[-1]))
        planes: dict[str, Patch | Ring] = {**tile.planes(source), **sums, **rates}
        for k in range(len(self.equation.balances)):
            planes |= {f"new:{k}": tile.buffers[target].layer(k), f"old:{k}": tile.buffers[old].layer(k)}
        for plane in kernel.program.planes.keys() - planes.keys():
            if plane not in self._rings:
                self._rings[plane] = Ring(allocate((2, tile.plan.block[0] + 2 * MOST_LANES)), MOST_LANES)
            planes[plane] = self._rings[plane]
        return summing, [kernel.bind(box, planes, self.scalars, self._results_of(sweep)[index]), *counting]
