"""The stable step square by square, from which the zones of local steps are chosen."""

import functools
from collections.abc import Iterable
from itertools import chain, islice

import numpy as np

from nlmpi.box import Array
from nlmpi.numerics.integrators import EULER
from nlmpi.numerics.waves import ByMethod
from nlmpi.planning.buffers import Buffer
from nlmpi.schemes.measures import Detail
from nlmpi.schemes.stability import StepBound
from nlmpi.stepping.control import prefers_heun
from nlmpi.stepping.squares import Squares
from nlmpi.stepping.stage import Stage

SAMPLED_SQUARES = 7


class Survey:
    """Measures the state in a buffer by a step of no length, which writes over a `spare` one. It is collective."""

    def __init__(self, stage: Stage, bound: StepBound, squares: Squares) -> None:
        self._sweeper = stage.sweeper
        self._bound = bound
        self._shape = squares.shape
        # For each square, its part of each block that it overlaps.
        self._parts = [
            [(index, part) for index, block in enumerate(stage.sweeper.blocks) if (part := square.overlap(block)).size]
            for square in squares.boxes
        ]
        self._measurements = stage.bound[Detail.ALL].measurements
        self._calls = functools.cache(stage.bound[Detail.ALL].only_measuring)

    def rates(self, time: float, buffer: Buffer, spare: Buffer) -> Array:
        """The inverse of the stable step in each square; 0 where it is empty."""
        maxima = self._maxima(time, buffer, spare, [[index] for index in range(len(self._parts))])
        distinct, positions = np.unique(maxima, axis=0, return_inverse=True)
        return np.array(list(map(self._rate, distinct)))[positions].reshape(self._shape)

    def is_mostly_above(self, rate: float, time: float, buffer: Buffer, spare: Buffer) -> bool:
        """Whether most of a few evenly spread squares have a higher rate. That is much quicker than `rates`."""
        places = (np.arange(SAMPLED_SQUARES) + 0.5) / SAMPLED_SQUARES * len(self._parts)
        maxima = self._maxima(time, buffer, spare, [[int(place)] for place in places])
        above = (row for row in maxima if self._rate(row) > rate)
        return next(islice(above, SAMPLED_SQUARES // 2, None), None) is not None

    def highest_rate(self, time: float, buffer: Buffer, spare: Buffer, chosen: Array) -> float:
        """The inverse of the step that is stable in all the chosen squares."""
        return self._rate(self._maxima(time, buffer, spare, [np.flatnonzero(chosen)])[0])

    def _maxima(self, time: float, buffer: Buffer, spare: Buffer, sets: list[Iterable[int]]) -> Array:
        """A row of maxima for each set of squares."""
        sweeper = self._sweeper
        sweeper.set_stage(EULER, 0, time, 0.0)
        sweeper.prepare(buffer)
        maxima = np.full((len(sets), len(self._measurements.labels)), -np.inf)
        for row, squares in zip(maxima, sets):
            for index, box in chain.from_iterable(self._parts[square] for square in squares):
                sweeper.run_calls(self._calls(index, box, buffer, spare))
                np.fmax(row, self._measurements.maxima_of(index), out=row)
        return sweeper.tile.team.maximum(maxima)

    def _rate(self, row: Array) -> float:
        """The rate of the method that the automatic step would choose for these maxima."""
        maxima = dict(zip(self._measurements.labels, row.tolist()))
        measured = self._bound.measured(maxima, self._bound.extremes(maxima), Detail.ALL, is_local=True)
        rate = self._bound.assess(measured).rate
        if not np.any(measured.intervals):
            return 0.0
        # Steps are to each other as the rates are the other way round.
        relative_steps = ByMethod(euler=rate.heun, heun=rate.euler)
        return rate.heun if prefers_heun(self._sweeper.equation.integrator, relative_steps) else rate.euler
