"""The nonlocal sums of one tile, each field by its planned method."""

import functools

import numpy as np

from nlmpi.box import Box, Patch
from nlmpi.convolution.method import Source
from nlmpi.formula.expr import where
from nlmpi.native.library import Call, Kernel, Plane
from nlmpi.native.program import Pass, Program
from nlmpi.schemes.cells import BEYOND, SOLID, flagged
from nlmpi.simulation.plan import field_program
from nlmpi.simulation.tile import Tile


class Sums:
    def __init__(self, tile: Tile) -> None:
        self.tile, self.summands = tile, tile.layout.summands
        plan, workshop = tile.plan, tile.workshop
        self.convolvers = [
            method.build(problem, plan.block, workshop) for method, problem in zip(plan.methods, tile.layout.problems)
        ]
        # A field that is one of the densities is read in place.
        self.kernels = [
            None if s.formula.op == "load" else workshop.library.kernel(field_program(s)) for s in self.summands
        ]
        taps = zip(self.summands, (convolver.row_taps for convolver in self.convolvers))
        self.row_taps = {entry.plane: count for summand, count in taps for entry in summand.sums if count}
        self.sources = functools.cache(self._sources)
        self.prepare = functools.cache(self._prepare)
        if tile.equation.wiring.divisors:
            self._tabulate_divisors()

    def _sources(self, buffer: int) -> list[Source]:
        planes = self.tile.planes(buffer)

        def in_place(plane: str, box: Box) -> tuple[list[Call], Patch]:
            return [], planes[plane]

        return [
            functools.partial(self._computed, kernel, planes)
            if kernel
            else functools.partial(in_place, s.formula.value[0])
            for s, kernel in zip(self.summands, self.kernels)
        ]

    def _computed(self, kernel: Kernel, planes: dict[str, Patch], box: Box) -> tuple[list[Call], Patch]:
        field = self.tile.workshop.scratch("field", box)
        return [kernel.bind(box, planes | {"field:": field})], field

    def _prepare(self, buffer: int) -> list[Call]:
        """Collective calls that need the whole halo, and come before any block."""
        return [call for one, source in zip(self.convolvers, self.sources(buffer)) for call in one.prepare(source)]

    def bind(self, buffer: int, block: Box) -> tuple[list[Call], dict[str, Plane]]:
        planes: dict[str, Plane] = {}
        points, calls = block.reach(self.tile.equation.points), []
        for summand, convolver, source in zip(self.summands, self.convolvers, self.sources(buffer)):
            computing, results = convolver.bind(source, points)
            calls += computing
            planes |= {entry.plane: result for entry, result in zip(summand.sums, results)}
        return calls, planes

    def _tabulate_divisors(self) -> None:
        """The weight of the domain's fluid cells is the sum over a field that is 1 in them."""
        tile, divisors = self.tile, self.tile.equation.wiring.divisors.values()
        kernel = tile.workshop.library.kernel(Program([Pass({"field:": where(flagged(SOLID | BEYOND), 0, 1)})]))
        source = functools.partial(self._computed, kernel, tile.tables)
        owner = {part: divisor.plane for divisor in divisors for part in divisor.parts}
        weights = {divisor.plane: tile.zeros(tile.points) for divisor in divisors}
        for summand, convolver in zip(self.summands, self.convolvers):
            if not any(entry.plane in owner for entry in summand.sums):
                continue
            for call in convolver.prepare(source):
                call()
            for points in tile.points.split(*tile.plan.block):
                calls, results = convolver.bind(source, points)
                for call in calls:
                    call()
                for entry, result in zip(summand.sums, results):
                    if entry.plane in owner:
                        weights[owner[entry.plane]][points] += result[points]
        for divisor in divisors:
            for weight in (weights[divisor.plane][band] for band in tile.points.bands()):
                weight[...] = np.divide(1, weight, np.zeros(weight.shape), where=abs(weight) > divisor.negligible)
        tile.tables |= weights
