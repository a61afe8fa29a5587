"""Evaluating formulas of the densities and of nonlocal terms at the cell centres, apart from the sweeps."""

import functools
from collections.abc import Iterable, Mapping

from nlmpi.box import Array, Box
from nlmpi.formula.planes import Plane
from nlmpi.native.library import Call, PlaneData
from nlmpi.native.program import Pass, Program
from nlmpi.planning.buffers import Buffer
from nlmpi.stepping.sweeper import Sweeper


class CellFormulas:
    """One pass, whose formulas come from `Equation.apart`. `boxes` has the parts of the tile on which it can run."""

    def __init__(self, sweeper: Sweeper, formulas: Pass) -> None:
        """Collective: compile the pass."""
        self._sweeper = sweeper
        self.kernel = sweeper.compile(Program([formulas], sweeper.equation.scalars))
        self._integrands = sweeper.sums.integrands_of(formulas.planes)
        # Sums need scratch memory, which is the size of a block.
        self.boxes = sweeper.blocks if self._integrands else [sweeper.tile.box]
        self._transforms = functools.cache(lambda buffer: sweeper.sums.prepare(buffer, self._integrands))

    def bind(
        self, buffer: Buffer, box: Box, targets: Mapping[Plane, PlaneData], results: Array | None = None
    ) -> list[Call]:
        """The calls that run the pass on one of the `boxes`, or on a part of one."""
        sweeper = self._sweeper
        summing, sums = sweeper.sums.bind(buffer, box, self._integrands)
        planes = {**sweeper.tile.planes(buffer), **sums, **targets}
        return [*summing, self.kernel.bind(box, planes, sweeper.scalars.values, results)]

    def run(self, buffer: Buffer, time: float, calls: Iterable[Call]) -> None:
        """Collective: make some bound calls, after all that their sums need. The scalars must be those of the time."""
        if self._integrands:
            self._sweeper.wide_halo(buffer).fill(time)
        for call in (*self._transforms(buffer), *calls):
            call()
