"""The compiled forms of a stage: one for each Detail in which a run measures."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from nlmpi.box import Array
from nlmpi.native.frames import Reductions
from nlmpi.native.library import Kernel
from nlmpi.schemes.equation import Equation
from nlmpi.schemes.measures import Detail


class Form(NamedTuple):
    """The programs of a stage that measures in some Detail, and where they leave their results."""

    first: Kernel | None
    sweeps: list[Kernel]
    first_results: Reductions
    results: Reductions

    @property
    def labels(self) -> list[Hashable]:
        return [label for kernel in (self.first, self.sweeps[-1]) if kernel for label in kernel.program.maxima]

    def maxima(self) -> Array:
        """Over this tile, in the order of `labels`."""
        largest = self.results.maxima.max(axis=0)
        return np.concatenate([self.first_results.maxima.max(axis=0), largest]) if self.first else largest

    def maxima_of(self, block: int) -> Array:
        return np.concatenate([self.first_results.maxima[block], self.results.maxima[block]])


def details_of(equation: Equation, is_watched: bool) -> list[Detail]:
    """Those in which the run will measure."""
    if equation.needs_wave_speeds:
        return [Detail.ALL]
    if equation.case.time.dt and not is_watched:
        return [Detail.ALL, Detail.NONE]
    return [Detail.ALL, Detail.SPEEDS, *[Detail.NONE] * (len(equation.integrator.stages) > 2)]
