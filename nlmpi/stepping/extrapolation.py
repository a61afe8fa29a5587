"""Euler steps whose nonlocal sums are of the state half a step on, extrapolated from the last two.

That is the midpoint rule for the feedback of a density on its own velocity. Where such feedback makes waves, it is
stable at nearly the step of Heun's method, for one stage in place of two. docs/time-step.md describes it.
"""

import functools

import numpy as np

from nlmpi.box import Pair
from nlmpi.case.spec import Interval
from nlmpi.formula.expr import load, maximum, minimum, name
from nlmpi.native.library import Call, Kernel
from nlmpi.native.program import Pass, Program
from nlmpi.planning.routes import StageRoute
from nlmpi.schemes.cells import earlier_plane, new_plane, state, state_plane
from nlmpi.stepping.occupancy import NOTHING, joined
from nlmpi.stepping.sweeps import BINDINGS_KEPT_A_BLOCK, Sweeps

# Where a run finds the earlier state that was saved with the present one.
RESTORED_BUFFER = 2


class Extrapolation:
    """`earlier` is the buffer with the state before the last step, if the next step may use it."""

    def __init__(self, sweeps: Sweeps) -> None:
        self.sweeps, self.buffers = sweeps, sweeps.tile.buffers
        self.earlier: int | None = None
        self._last_dt = 0.0
        # The share of the last change that is added, and the least and the largest value allowed, for each density.
        self._scalars = np.zeros((len(sweeps.equation.balances), 3))
        self._calls = functools.lru_cache(BINDINGS_KEPT_A_BLOCK * len(sweeps.blocks))(self._bind)

    def remember(self, buffer: int, dt: float) -> None:
        """A step of `dt` has led from this buffer to the present state."""
        self.earlier, self._last_dt = buffer, dt

    def forget(self) -> None:
        self.earlier = None

    def route(self, start: int, dt: float, reached: list[Interval]) -> StageRoute:
        """Collective: write the state at the middle of a step over the earlier one, and say how the step goes.

        It is kept to the values that have been `reached`, since formulas may have no meaning beyond them.
        """
        middle, occupancy, kernel = self.earlier, self.sweeps.occupancy, self._kernel
        assert middle is not None
        self._scalars[:, 0], self._scalars[:, 1:] = dt / 2 / self._last_dt, reached
        for index, span in enumerate(map(joined, occupancy.spans[start], occupancy.spans[middle])):
            occupancy.will_write(index, middle, span)
            if span != NOTHING:
                self.sweeps.run(self._calls(kernel, index, span, start, middle), [])
        (free,) = {0, 1, 2} - {start, middle}
        # A second sweep reads only stored velocities, so it may write over the middle state.
        return StageRoute((start, free, middle)[: len(self.sweeps.equation.sweeps) + 1], (), middle)

    @functools.cached_property
    def _kernel(self) -> Kernel:
        share, low, high = names = "share", "low", "high"
        ahead = state(0) + name(share) * (state(0) - load(earlier_plane(0, 0)))
        return self.sweeps.compile(
            Program([Pass({new_plane(0): minimum(maximum(ahead, name(low)), name(high))})], names)
        )

    def _bind(self, kernel: Kernel, index: int, span: Pair, start: int, middle: int) -> list[Call]:
        box, calls = self.sweeps.occupancy.box(index, span), []
        for k, scalars in enumerate(self._scalars):
            present, earlier = self.buffers[start].layer(k), self.buffers[middle].layer(k)
            planes = {state_plane(0): present, earlier_plane(0, 0): earlier, new_plane(0): earlier}
            calls.append(kernel.bind(box, planes, scalars))
        return calls
