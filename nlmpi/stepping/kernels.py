"""The compiled kernels of a stage, and what they measure as they go."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from nlmpi.box import Array
from nlmpi.native.frames import Reductions
from nlmpi.native.library import Kernel
from nlmpi.native.program import Program
from nlmpi.schemes.measures import Detail
from nlmpi.schemes.update import Update
from nlmpi.stepping.sweeper import Sweeper


class StageKernels(NamedTuple):
    """A kernel for each sweep. If the equation stores its velocities, that of the first pass comes before them."""

    first_pass: Kernel | None
    sweeps: list[Kernel]

    @property
    def scalars_read(self) -> frozenset[str]:
        kernels = self.first_pass, self.sweeps[-1]
        return frozenset().union(*(kernel.program.names for kernel in kernels if kernel))


def compile_stage(sweeper: Sweeper, update: Update, details: Iterable[Detail]) -> dict[Detail, StageKernels]:
    """Collective: the kernels for each Detail in which a stepper will measure."""
    equation = sweeper.equation
    kernels = {}
    for detail in details:
        first_pass = sweeper.compile(update.first_pass(detail)) if equation.stores_velocities else None
        kernels[detail] = StageKernels(
            first_pass, [sweeper.compile(update.sweep(axes, detail)) for axes in equation.sweeps]
        )
    return kernels


class Measurements:
    """The maxima and sums of each block that a stage leaves: those of its first pass, and of its last sweep.

    The next stage of the same Detail writes over them.
    """

    def __init__(self, kernels: StageKernels, blocks: int) -> None:
        first = kernels.first_pass.program if kernels.first_pass else Program([])
        last = kernels.sweeps[-1].program
        self.first_pass = Reductions(first, blocks)
        self.last_sweep = Reductions(last, blocks)
        self.labels: list[Hashable] = [*first.maxima, *last.maxima]
        self._has_first_pass = kernels.first_pass is not None

    def maxima(self) -> Array:
        """The maxima over this tile, in the order of `labels`."""
        largest: Array = self.last_sweep.maxima.max(axis=0)
        return np.concatenate([self.first_pass.maxima.max(axis=0), largest]) if self._has_first_pass else largest

    def maxima_of(self, block: int) -> Array:
        return np.concatenate([self.first_pass.maxima[block], self.last_sweep.maxima[block]])
