"""A step that has been taken, but not yet kept."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from nlmpi.case.spec import Interval
from nlmpi.native.frames import Reductions
from nlmpi.numerics.integrators import Integrator
from nlmpi.numerics.waves import ByMethod
from nlmpi.planning.buffers import Buffer
from nlmpi.schemes.measures import Measured
from nlmpi.schemes.stability import Assessment


class Attempt(NamedTuple):
    """What a step has shown on the whole grid. All ranks hold the same, but for `results`."""

    dt: float
    integrator: Integrator
    # The buffer that holds the new densities.
    buffer: Buffer
    # The maxima that it has measured, and what gives the rates that follow from them. An uneventful step never asks.
    measured: Measured
    assess: Callable[[], Assessment]
    # For each density, the interval of all its values up to the start of the step, and up to its end.
    before: list[Interval]
    after: list[Interval]
    is_finite: bool
    # This rank's results of the last sweep, for each zone.
    results: Sequence[Reductions] = ()
    # The next time on which steps must land.
    landing: float = math.inf
    # The limits of accuracy that the stage hooks have found, if any.
    limits_of_hooks: Sequence[ByMethod] = ()
    # Whether it has changed no limit, and whether it has even stayed under the ceilings, as the steps of a burst do.
    is_held: bool = False
    is_uneventful: bool = False

    @property
    def assessment(self) -> Assessment:
        return self.assess()
