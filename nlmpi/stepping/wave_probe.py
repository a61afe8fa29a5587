"""Measuring how fast the densities' rate of change itself changes, whatever the cause.

Two Euler steps of length δ take the state u0 to u1 and to u2. Their changes are d1 = u1 - u0 and d2 = u2 - u1. For a
wave that goes as exp(z t), |d2 - d1| is δ |z| |d1|. That is also four times the gap between one Euler step of 2δ and
these two, relative to the change that it makes.

Moving any profile across the grid makes d2 differ from d1 too, by up to the CFL number times the difference of d1
between neighbours. That error is the grid's, and falls with the spacing, so only the excess over it counts.

Only maxima are taken, so the result does not depend on the tiles.
"""

import functools
import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from nlmpi.formula.expr import Expr, load, name, shift, total, where
from nlmpi.native.frames import Reductions
from nlmpi.native.library import Call
from nlmpi.native.program import Pass, Program
from nlmpi.numerics.integrators import EULER
from nlmpi.planning.buffers import Buffer, StageBuffers
from nlmpi.schemes.cells import BEYOND, earlier_plane, face_flagged, is_closed, new_plane, state
from nlmpi.schemes.measures import Detail, faces
from nlmpi.stepping.runge_kutta import RungeKutta, Start

# The grid is taken to explain this many times what the CFL number alone does.
GRID_MARGIN = 2
# Below this share of a density's size, a difference of changes is round-off.
ROUND_OFF = 1e-13


class Wave(NamedTuple):
    """What a probe has found. All three are for a unit of time."""

    # |z|, less what the grid explains. It is 0 if nothing is left.
    rate: float
    # The real part of z, which is negative if the wave is damped.
    growth: float
    # For each density, its largest change.
    changes: list[float]


class WaveProbe:
    """Takes the two steps in spare buffers, and leaves no trace of them. It is collective."""

    def __init__(self, steps: RungeKutta) -> None:
        self._steps = steps
        self._run = steps.run
        self._sweeper = sweeper = steps.stage.sweeper
        self._count = len(sweeper.equation.balances)
        self._detail = Detail.SPEEDS if Detail.SPEEDS in steps.stage.bound else Detail.ALL
        self._weights = np.zeros(self._count)
        self._kernel = sweeper.compile(self._program())
        self._results = Reductions(self._kernel.program, len(sweeper.blocks))
        self._calls = functools.cache(self._bind)

    def _program(self) -> Program:
        """The program that takes the maxima, as squared lengths of vectors with a weighted entry for each density."""
        weights = [name(f"weight {k}") for k in range(self._count)]

        def squared(values: Sequence[Expr]) -> Expr:
            return total((weight * value) ** 2 for weight, value in zip(weights, values))

        first = [state(k) - load(earlier_plane(k, 0)) for k in range(self._count)]
        second = [load(new_plane(k)) - state(k) for k in range(self._count)]
        across_faces = []
        for axis in self._run.tile.grid.axes:
            jump = where(self._hides_jump(axis), 0, squared([d - shift(d, axis, -1) for d in first]))
            across_faces.append(Pass(maxima={("roughness", axis): jump}, extent=faces(axis)))
        maxima: dict[Hashable, Expr] = {
            "first": squared(first),
            "second": squared(second),
            "difference": squared([d2 - d1 for d1, d2 in zip(first, second)]),
        }
        maxima |= {k: abs(change) for k, change in enumerate(first)}
        return Program([*across_faces, Pass(maxima=maxima)], tuple(weight.value for weight in weights))

    def _hides_jump(self, axis: int) -> Expr:
        """Whether a face is one across which nothing carries a difference between the changes of two cells."""
        is_side = face_flagged(axis, BEYOND)
        sides = self._run.case.boundaries[2 * axis : 2 * axis + 2]
        if any("t" in formula.names for side in sides for formula in (*side.values, *side.fluxes)):
            # The probe holds a side still, so the change that it has been making ends there with a jump.
            return is_closed(axis) & ~is_side
        return is_closed(axis) | is_side

    def _bind(self, start: Buffer, middle: Buffer, end: Buffer) -> list[Call]:
        tile = self._run.tile
        planes = tile.planes(middle)
        for k in range(self._count):
            planes[earlier_plane(k, 0)] = tile.buffers[start].layer(k)
            planes[new_plane(k)] = tile.buffers[end].layer(k)
        rows = zip(self._sweeper.blocks, self._results.rows)
        return [self._kernel.bind(box, planes, self._weights, row) for box, row in rows]

    def measure(self, start: Start, delta: float, weights: Sequence[float]) -> Wave | None:
        """Probe by steps of `delta`. `weights` make the densities comparable. None if the steps give no numbers."""
        first, second = self._buffers(start.buffer)
        mark = self._run.state.mark()
        # Both steps start at the same time, since the formulas of t have their own limit on the step.
        attempts = [self._steps.measure(start, delta, EULER, (first,), self._detail)]
        self._sweeper.derived.time_held_back = delta
        attempts.append(self._steps.measure(start, delta, EULER, (second,), self._detail))
        self._sweeper.derived.time_held_back = 0.0
        self._run.state.roll_back(mark)
        if not all(attempt.is_finite for attempt in attempts):
            return None

        self._weights[:] = weights
        self._results.clear()
        for call in self._calls(start.buffer, first.path[-1], second.path[-1]):
            call()
        found = dict(zip(self._results.labels, self._run.team.maximum(self._results.maxima.max(axis=0)).tolist()))
        d1, d2, difference = (math.sqrt(found[key]) for key in ("first", "second", "difference"))
        roughness = math.sqrt(max(found["roughness", axis] for axis in self._run.tile.grid.axes))
        changes = [found[k] / delta for k in range(self._count)]
        excess = difference - GRID_MARGIN * attempts[0].assessment.monotone * delta * roughness
        if not (d1 and ROUND_OFF < excess < math.inf):
            return Wave(0.0, 0.0, changes)
        return Wave(excess / d1 / delta, (d2 / d1 - 1) / delta, changes)

    def _buffers(self, start: Buffer) -> tuple[StageBuffers, StageBuffers]:
        """The buffers of the two steps, which keep all three states."""
        sweeps = len(self._sweeper.equation.sweeps)
        middle, end, *between = (buffer for buffer in range(2 + sweeps) if buffer != start)
        return StageBuffers((start, *between, middle)), StageBuffers((middle, *between, end))
