"""The nonlocal sums of one tile, each field by its planned method."""

import functools
from collections.abc import Collection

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

    def __init__(self, tile: Tile, scalars: Array) -> None:
        """The equation's `scalars` are read afresh by each call."""
        self.tile = tile
        self.integrands = tile.layout.integrands
        self.scalars = scalars
        self._for_sweeps = tuple(index for index, one in enumerate(self.integrands) if not one.is_apart)
        plan, workspace = tile.plan, tile.workspace
        self.convolvers = [
            method.build(problem, plan.block, workspace) for method, problem in zip(plan.methods, tile.layout.problems)
        ]
        # A field that is one of the densities is read in place.
        self.kernels = [
            None if s.formula.op == "load" else workspace.library.kernel(integrand_program(s, tile.equation.scalars))
            for s in self.integrands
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
        return [kernel.bind(box, planes | {INTEGRAND: field}, self.scalars)], field

    def integrands_of(self, planes: Collection[Plane]) -> tuple[int, ...]:
        """The indices of the integrands that have a sum among these planes."""
        return tuple(index for index, one in enumerate(self.integrands) if any(s.plane in planes for s in one.sums))

    def _prepare(self, buffer: Buffer, indices: tuple[int, ...] | None = None) -> list[Call]:
        """The collective calls that need the whole halo, and come before any block. By default, those of the sweeps."""
        chosen = self._for_sweeps if indices is None else indices
        return [call for index in chosen for call in self.convolvers[index].prepare(self.sources(buffer)[index])]

    def bind(
        self, buffer: Buffer, block: Box, indices: tuple[int, ...] | None = None
    ) -> tuple[list[Call], dict[Plane, PlaneData]]:
        """The calls that compute the sums of some integrands for a block, and the planes in which they leave them."""
        planes: dict[Plane, PlaneData] = {}
        points, calls = block.reach(self.tile.equation.points), []
        for index in self._for_sweeps if indices is None else indices:
            computing, results = self.convolvers[index].bind(self.sources(buffer)[index], points)
            calls += computing
            planes |= {entry.plane: result for entry, result in zip(self.integrands[index].sums, results)}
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
                weight[abs(weight) <= divisor.negligible] = 0
                if divisor.is_reciprocal:
                    np.divide(1, weight, weight, where=weight != 0)
        tile.tables |= weights
