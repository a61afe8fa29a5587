"""Ceilings on the maxima that a step measures. A step that stays under them needs no assessment in Python.

The rates rise with the maxima. So if a made-up step that has the ceilings for its maxima is short enough, then so is
every step under them. Machine code can check that, without knowing how any term computes its rate.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from nlmpi.box import Array
from nlmpi.case.spec import Interval
from nlmpi.numerics.integrators import Integrator
from nlmpi.schemes.measures import Detail
from nlmpi.schemes.stability import RANGE_ROUND_OFF
from nlmpi.stepping.accuracy import size_of
from nlmpi.stepping.attempt import Attempt
from nlmpi.stepping.runge_kutta import RungeKutta, Start

# The shares of a step's headroom by which ceilings are tried above the maxima. A rate may be a product of several.
SHARES_OF_HEADROOM = 0.7, 0.2
# A maximum that has passed its ceiling may matter little, so it is first tried this many times as high.
GENEROUS = 1.5

# By what share the rates of a step could rise while it stays short enough. It is negative if the step is not.
Headroom = Callable[[Attempt], float]


class Ceilings:
    """`values` has a ceiling for each of the `labels`. They hold for the steps of one `integrator`.

    While that is None, there are no ceilings. All ranks hold the same.
    """

    def __init__(self, steps: RungeKutta, detail: Detail, headroom: Headroom) -> None:
        """The ceilings are for all the maxima of this `detail`."""
        self._steps = steps
        self._detail = detail
        self._headroom = headroom
        self.labels = steps.stage.bound[detail].measurements.labels
        self.values = np.full(len(self.labels), -np.inf)
        self.integrator: Integrator | None = None
        # Some maxima grow with the step, so they are assessed as those of the step from which they came.
        self._dt = 0.0
        self._positions = {label: position for position, label in enumerate(self.labels)}

    def save(self) -> dict[str, Any]:
        """JSON has no infinity, so None stands for a ceiling at which nothing is in use."""
        values = [value if np.isfinite(value) else None for value in self.values.tolist()]
        return {"integrator": self.integrator and self.integrator.name, "dt": self._dt, "values": values}

    def restore(self, saved: dict[str, Any], start: Start) -> None:
        """Take saved ceilings back, unless the case has changed so that they no longer hold."""
        values = np.array([-np.inf if value is None else value for value in saved["values"]])
        for integrator in self._steps.stage.sweeper.equation.integrators:
            if integrator.name == saved["integrator"] and len(values) == len(self.labels):
                self._try(values, saved["dt"], integrator, start)

    def positions(self, labels: list[Any]) -> Array:
        return np.array([self._positions[label] for label in labels], np.int64)

    def cover(self, attempt: Attempt) -> bool:
        """Whether a step has stayed under the ceilings."""
        if attempt.integrator is not self.integrator or not attempt.is_finite or attempt.limits_of_hooks:
            return False
        return all(value <= self.values[self._positions[label]] for label, value in attempt.measured.maxima.items())

    def renew(self, attempt: Attempt, start: Start) -> None:
        """Look for ceilings above the maxima of a kept step, for the steps from `start` on."""
        if self.integrator is None and attempt.measured.detail < self._detail:
            return
        candidates = self._candidates(attempt, start.reached)
        if not any(self._try(values, attempt.dt, attempt.integrator, start) for values in candidates):
            self.integrator = None

    def _try(self, values: Array, dt: float, integrator: Integrator, start: Start) -> bool:
        """Make these the ceilings, if a step that reaches them all is short enough."""
        maxima = dict(zip(self.labels, values.tolist()))
        if self._headroom(self._steps.assessed(start, dt, integrator, maxima, self._detail)) < 0:
            return False
        self.values = values
        self.integrator = integrator
        self._dt = dt
        return True

    def _candidates(self, attempt: Attempt, reached: list[Interval]) -> Iterator[Array]:
        """The highest come first, since those are passed least often."""
        maxima = np.array([attempt.measured.maxima.get(label, np.nan) for label in self.labels])
        headroom = min(self._headroom(attempt), 1)
        if headroom < 0 or np.isposinf(maxima).any():
            return
        sizes = np.where(np.isfinite(maxima), abs(maxima), 0)
        near = [maxima + share * headroom * sizes for share in SHARES_OF_HEADROOM]
        # What this step has not measured keeps its ceiling.
        candidates = [np.where(np.isnan(maxima), self.values, values) for values in near]
        if self.integrator:
            generous = np.where(maxima > self.values, GENEROUS * maxima.clip(0), self.values)
            candidates = [generous, *(np.maximum(self.values, values) for values in candidates), *candidates]
        for values in candidates:
            self._keep_to_ranges(values, maxima, reached)
            yield values

    def _keep_to_ranges(self, values: Array, maxima: Array, reached: list[Interval]) -> None:
        """Bounds hold for 0 and for a density's whole range, so its ceilings gain nothing below 0 or past the range."""
        for k, density in enumerate(self._steps.run.case.densities):
            low, high = density.range or (0.0, 0.0)
            round_off = RANGE_ROUND_OFF / 2 * size_of(reached[k])
            for labels, end in zip(self._steps.extreme_labels(k), (max(-low, 0), max(high, 0))):
                for position in self.positions(labels):
                    highest = end + round_off if maxima[position] <= end + round_off else np.inf
                    values[position] = min(max(values[position], round_off), highest)
