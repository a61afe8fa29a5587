"""What variables ask of the automatic step. docs/variables.md gives the reasons for the rules."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from nlmpi.box import Array
from nlmpi.case.grid import AXES, Grid
from nlmpi.case.variables import Evolving, Measurand
from nlmpi.formula.derivative import derivative
from nlmpi.formula.expr import ZERO, Expr, evaluate, name, walk
from nlmpi.formula.variables import remembering, scalar_of, variables_in, with_names
from nlmpi.numerics.integrators import Integrator
from nlmpi.numerics.waves import ByMethod
from nlmpi.schemes.equation import Equation
from nlmpi.stepping.accuracy import FIRST_STEP, AccuracyRules, for_held_rate, least
from nlmpi.stepping.time_data import VARIATION_A_STEP

# A growing number is judged by the size that it will have after this share of the run.
FORESIGHT = 1 / 3
# A switch flips within this share of the time since it last did, but need not within the second share of the run.
FLIP_ACCURACY = 0.002
SHORTEST_FLIP = 1e-5
# A step in which a switch has flipped too late is taken again, so many times shorter.
FLIP_SHRINKING = 4
# A step sees a rate only at its two ends, which may agree by chance. So it is at most this share of the run, and
# moves a point of `at` by no more than so many cells.
LONGEST_SHARE = 1 / 16
MOST_CELLS_A_STEP = 2
SAMPLED_POSITIONS = 512
# The real root of x**3 = x + 1. Multiples of its inverse powers fill the unit square evenly, and in no rows.
PLASTIC_NUMBER = 1.324717957244746


class Moment(NamedTuple):
    """The values of all variables at a time, by the names of their scalars, and the rates of those that have one."""

    time: float
    values: dict[str, float]
    rates: Array


class _Samples(NamedTuple):
    """The values of a signal at the sampled positions, or its one value, and their mean magnitude."""

    values: Array
    size: float

    @classmethod
    def of(cls, values: Array | float) -> "_Samples":
        finite = np.where(np.isfinite(values), values, 0.0)
        return cls(finite, float(abs(finite).sum() / finite.size))

    def change_to(self, other: "_Samples") -> float:
        if other is self:
            return 0.0
        change = abs(other.values - self.values)
        # An edge that passes a sampled position makes a jump there, however short the step.
        return float((change.sum() - 2 * change.max()) / change.size if change.ndim else change)


class VariableLimits:
    """Works on numbers that all ranks share.

    A *signal* is a largest part of the densities' formulas that holds variables, and otherwise only t and the position.
    """

    def __init__(self, equation: Equation, rates: Mapping[str, Expr], saved: Mapping[str, Any] | None) -> None:
        """`rates` has that of each variable which has one, with the variables as names."""
        self._rules = AccuracyRules(equation.case.time.end)
        self._longest_step = equation.integrator.longest_step
        self._labels = list(rates)
        self._scalars = [scalar_of(label) for label in rates]
        slopes = (
            (row, column, derivative(rate, name(scalar)))
            for row, rate in enumerate(rates.values())
            for column, scalar in enumerate(self._scalars)
        )
        self._slopes = [(row, column, slope) for row, column, slope in slopes if slope is not ZERO]
        positions = _scattered(equation.grid)
        self._signals = [remembering(signal, _Samples.of, positions) for signal in _signals(equation)]
        self._coordinates = _moving_coordinates(equation)
        # The largest magnitude so far of each variable with a rate, and then of each signal.
        count = len(self._scalars) + len(self._signals)
        self._sizes = np.array(saved["sizes"] if saved and len(saved["sizes"]) == count else [0.0] * count)
        self._sizes_if_kept = self._sizes
        self._last_flips: dict[str, float] = dict(saved["flips"]) if saved else {}

    def save(self) -> dict[str, Any]:
        return {"sizes": self._sizes.tolist(), "flips": dict(self._last_flips)}

    def keep(self) -> None:
        """The last step that was judged counts."""
        self._sizes = self._sizes_if_kept

    def note_flip(self, label: str, time: float) -> None:
        self._last_flips[label] = time

    def after(self, start: Moment, end: Moment, integrator: Integrator, flipping: Sequence[str]) -> ByMethod:
        """The longest steps that a step between two moments shows to be accurate. Some switches flip at its end."""
        dt, duration = end.time - start.time, self._rules.duration
        with np.errstate(all="ignore"):
            before, after, changes = self._magnitudes(start, end)
            if not dt or not np.isfinite([*after, *changes, *end.rates]).all():
                return ByMethod.alike(max(dt / 10, FIRST_STEP * duration))
            so_far = np.maximum(self._sizes, before)
            self._sizes_if_kept = np.maximum(so_far, after)
            sizes = self._sizes_if_kept + (self._sizes_if_kept - so_far) / dt * FORESIGHT * duration
            limits = self._for_rates(start, end, sizes[: len(self._scalars)]) if self._scalars else []
        for change, size in list(zip(changes, sizes))[len(self._scalars) :]:
            if change > 0:
                limits.append(ByMethod(*(dt * share * size / change for share in VARIATION_A_STEP)))
        for coordinate, spacing in self._coordinates:
            first, last = (evaluate(coordinate, {"t": moment.time, **moment.values}) for moment in (start, end))
            if abs(last - first) > 0:
                limits.append(ByMethod.alike(dt * MOST_CELLS_A_STEP * spacing / abs(last - first)))
        for label in flipping:
            phase = end.time - self._last_flips.get(label, 0.0)
            limits.append(ByMethod.alike(max(dt / FLIP_SHRINKING, FLIP_ACCURACY * phase, SHORTEST_FLIP * duration)))
        return ByMethod(*(max(float(limit), FIRST_STEP * duration) for limit in least(*limits)))

    def unstable(self, start: Moment, dt: float) -> str | None:
        """The variable that reacts fastest, if a fixed step is too long for that."""
        jacobian = self._jacobian(start)
        if not self._slopes or dt * abs(np.linalg.eigvals(jacobian)).max() <= self._longest_step:
            return None
        return self._labels[int(abs(jacobian).sum(axis=1).argmax())]

    def _magnitudes(self, start: Moment, end: Moment) -> tuple[Array, Array, Array]:
        """Of each variable with a rate and of each signal: the magnitude at both moments, and the change."""
        rows = [(abs(start.values[key]), abs(end.values[key]), 0.0) for key in self._scalars]
        for signal in self._signals:
            # What t itself changes has a limit of its own.
            old, new = signal(start.time, start.values), signal(start.time, end.values)
            rows.append((old.size, new.size, old.change_to(new)))
        before, after, changes = np.reshape(rows, (-1, 3)).T
        return before, after, changes

    def _jacobian(self, moment: Moment) -> Array:
        """The slopes of the rates in the variables that have one. All that is measured is held still."""
        jacobian = np.zeros((len(self._scalars),) * 2)
        for row, column, slope in self._slopes:
            jacobian[row, column] = evaluate(slope, {"t": moment.time, **moment.values})
        return np.nan_to_num(jacobian, posinf=0, neginf=0)

    def _for_rates(self, start: Moment, end: Moment, sizes: Array) -> list[ByMethod]:
        """The limits of a source, for each variable with a rate."""
        dt = end.time - start.time
        limits = [ByMethod.alike(LONGEST_SHARE * self._rules.duration)]
        jacobian = self._jacobian(start)
        if jacobian.any():
            roots = np.linalg.eigvals(jacobian)
            if fastest := abs(roots).max():
                limits += [ByMethod.alike(self._longest_step / fastest), self._rules.for_growth(roots.real.max())]
        for first, last, slope, size in zip(start.rates, end.rates, jacobian.diagonal(), sizes):
            difference = abs(last - first)
            change = dt * max(abs(first), abs(last))
            # A variable that has been 0 so far is judged by where its rate will take it.
            size = size or change / dt * FORESIGHT * self._rules.duration
            if difference:
                drift = difference / 2 / (1 / self._rules.duration + max(-slope, 0))
                limits.append(for_held_rate(dt, drift / size, change / size, dt * difference / size))
        return limits


def _signals(equation: Equation) -> list[Expr]:
    def is_signal(part: Expr) -> bool:
        return part.names <= {"t", *AXES}

    case = equation.case
    formulas = [
        *equation.formulas_of_densities,
        *(one for side in case.boundaries for one in (*side.values, *side.fluxes)),
    ]
    return [part for part in walk(*formulas, stop=is_signal) if is_signal(part) and variables_in(part)]


def _moving_coordinates(equation: Equation) -> list[tuple[Expr, float]]:
    """The coordinates of the points on whose values a rate depends, each with the spacing along its axis."""
    variables = equation.case.variables
    waiting = variables_in(*(one.rate for one in variables.values() if isinstance(one, Evolving)))
    used: set[str] = set()
    while waiting:
        used |= waiting
        waiting = variables_in(*(formula for label in waiting for formula in variables[label].formulas)) - used
    points = (one.point for label, one in variables.items() if label in used and isinstance(one, Measurand))
    pairs = (pair for point in points for pair in zip(point, equation.grid.spacing))
    return [(with_names(coordinate), spacing) for coordinate, spacing in pairs if coordinate.names]


def _scattered(grid: Grid) -> dict[str, Array]:
    """Positions that cover the domain evenly."""
    numbers = np.arange(1, SAMPLED_POSITIONS + 1)
    shares = (numbers / PLASTIC_NUMBER ** (axis + 1) % 1 for axis in grid.axes)
    return {axis: low + share * (high - low) for axis, share, low, high in zip(AXES, shares, grid.low, grid.high)}
