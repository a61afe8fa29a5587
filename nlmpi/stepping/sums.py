"""The nonlocal sums of one tile, each field by its planned method."""

import functools

import numpy as np

from nlmpi.box import Array, Box, Patch
from nlmpi.convolution.method import FieldReader
from nlmpi.formula.expr import where
from nlmpi.formula.planes import Plane
from nlmpi.native.library import Call, Kernel, PlaneData
from nlmpi.native.program import Pass, Program
from nlmpi.planning.buffers import Buffer
from nlmpi.planning.layout import INTEGRAND, integrand_program
from nlmpi.schemes.cells import BEYOND, SOLID, flagged
from nlmpi.tile.tile import Tile


class Sums:
    """Gives the calls that compute the sums on a block, and the planes in which they leave them."""

    def __init__(self, tile: Tile, time: Array) -> None:
        """`time` holds the time of the stage, and is read afresh by each call."""
        self.tile = tile
        self.integrands = tile.layout.integrands
        self.time = time
        plan, workspace = tile.plan, tile.workspace
        self.convolvers = [
            method.build(problem, plan.block, workspace) for method, problem in zip(plan.methods, tile.layout.problems)
        ]
        # A field that is one of the densities is read in place.
        self.kernels = [
            None if s.formula.op == "load" else workspace.library.kernel(integrand_program(s)) for s in self.integrands
        ]
        taps = zip(self.integrands, (convolver.row_taps for convolver in self.convolvers))
        self.row_taps = {entry.plane: count for integrand, count in taps for entry in integrand.sums if count}
        self.sources = functools.cache(self._sources)
        self.prepare = functools.cache(self._prepare)
        if tile.equation.coefficients.divisors:
            self._tabulate_divisors()

    def _sources(self, buffer: Buffer) -> list[FieldReader]:
        planes = self.tile.planes(buffer)

        def in_place(plane: Plane, box: Box) -> tuple[list[Call], Patch]:
            return [], planes[plane]

        return [
            functools.partial(self._computed, kernel, planes)
            if kernel
            else functools.partial(in_place, s.formula.value[0])
            for s, kernel in zip(self.integrands, self.kernels)
        ]

    def _computed(self, kernel: Kernel, planes: dict[Plane, Patch], box: Box) -> tuple[list[Call], Patch]:
        field = self.tile.workspace.scratch("field", box)
        return [kernel.bind(box, planes | {INTEGRAND: field}, self.time)], field

    def _prepare(self, buffer: Buffer) -> list[Call]:
        """The collective calls that need the whole halo, and come before any block."""
        return [call for one, source in zip(self.convolvers, self.sources(buffer)) for call in one.prepare(source)]

    def bind(self, buffer: Buffer, block: Box) -> tuple[list[Call], dict[Plane, PlaneData]]:
        """The calls that compute the sums for a block, and the planes in which they leave them."""
        planes: dict[Plane, PlaneData] = {}
        points, calls = block.reach(self.tile.equation.points), []
        for integrand, convolver, source in zip(self.integrands, self.convolvers, self.sources(buffer)):
            computing, results = convolver.bind(source, points)
            calls += computing
            planes |= {entry.plane: result for entry, result in zip(integrand.sums, results)}
        return calls, planes

    def _tabulate_divisors(self) -> None:
        """The weight of the domain's fluid cells is the sum over a field that is 1 in them."""
        tile, divisors = self.tile, self.tile.equation.coefficients.divisors.values()
        kernel = tile.workspace.library.kernel(Program([Pass({INTEGRAND: where(flagged(SOLID | BEYOND), 0, 1)})]))
        source = functools.partial(self._computed, kernel, tile.tables)
        owner = {part: divisor.plane for divisor in divisors for part in divisor.parts}
        weights = {divisor.plane: tile.zeros(tile.points) for divisor in divisors}
        for integrand, convolver in zip(self.integrands, self.convolvers):
            if not any(entry.plane in owner for entry in integrand.sums):
                continue
            for call in convolver.prepare(source):
                call()
            for points in tile.points.split(*tile.plan.block):
                calls, results = convolver.bind(source, points)
                for call in calls:
                    call()
                for entry, result in zip(integrand.sums, results):
                    if entry.plane in owner:
                        weights[owner[entry.plane]][points] += result[points]
        for divisor in divisors:
            for weight in (weights[divisor.plane][band] for band in tile.points.bands()):
                weight[...] = np.divide(1, weight, np.zeros(weight.shape), where=abs(weight) > divisor.negligible)
        tile.tables |= weights
