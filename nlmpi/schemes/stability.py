"""The stable step and the least viscosity for a state, from the rates of all terms."""

from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple

from nlmpi.case.spec import Interval
from nlmpi.formula.expr import maximum, shift, where
from nlmpi.formula.graph import collector_paused
from nlmpi.numerics.waves import ByMethod
from nlmpi.schemes.cells import RESTING, flagged, state
from nlmpi.schemes.dropped_nans import DroppedNans
from nlmpi.schemes.equation import Equation
from nlmpi.schemes.measures import STEPS_AN_OCTAVE, Detail, Maximum, Measured, Measures, Range, rounded_up
from nlmpi.schemes.terms import Fault, Viscosity

# Local intervals are many, so they are rounded more coarsely.
LOCAL_STEPS_AN_OCTAVE = 8
# A density that has left its range by this share of its size still counts as within it.
RANGE_ROUND_OFF = 1e-9


class Assessment(NamedTuple):
    """Inverses of Euler steps, each for the density that needs the shortest."""

    # What the automatic step keeps to.
    rate: ByMethod
    # Past this, transport and sources are unstable on their own; and the maximum that does most to make it so.
    monotone: float
    culprit: Maximum | None
    # Past this, small waves may grow.
    waves: ByMethod
    # How fast the sources make a small disturbance grow, and how stiff they are for each density.
    growth: float
    stiffness: list[float]
    viscosity: Viscosity
    least_viscosity: Viscosity
    # The index of the density that has the highest rate, and the kind of its term that adds most to that.
    fastest: tuple[int, str] | None = None


class StepBound:
    """`measures` says which maxima to take over the grid, and `assess` combines them."""

    @collector_paused()
    def __init__(self, equation: Equation, data: list[Interval]) -> None:
        self.equation = equation
        self.measures = Measures(
            data, equation.directions, equation.reconstruction.filter_reach > 0, equation.geometry.is_cut
        )
        self.extreme_ranges = [self._measure_extremes(k) for k in range(len(data))]
        rated = [
            [(term, rate) for term in law.terms if (rate := term.rate(self.measures))] for law in equation.balances
        ]
        self._rates = [[rate for _, rate in pairs] for pairs in rated]
        names = equation.case.density_names
        self._dropped_nans = [DroppedNans(law, names, self.measures) for law in equation.balances]
        self._kinds = [[term.key or type(term).__name__.lower() for term, _ in pairs] for pairs in rated]

    def _measure_extremes(self, k: int) -> list[Range]:
        """Ask for a density's range in the cells, and in the ghost cells of sides with a given value."""
        u, everywhere = where(flagged(RESTING), 0, state(k)), self.measures.everywhere
        axes = {side // 2 for side, boundary in enumerate(self.equation.case.boundaries) if boundary.values}
        ranges = [Range(*(everywhere(maximum(v, shift(v, axis, -1)), axis) for v in (-u, u))) for axis in sorted(axes)]
        return ranges or [Range(everywhere(-u), everywhere(u))]

    def extremes(self, maxima: Mapping[Hashable, float]) -> list[Interval]:
        """For each density, the least interval that holds 0 and its values before the stages."""
        measured = Measured(maxima)
        return [
            (-max(measured[one.negated] for one in ranges), max(measured[one.plain] for one in ranges))
            for ranges in self.extreme_ranges
        ]

    def measured(
        self, maxima: Mapping[Hashable, float], extremes: list[Interval], detail: Detail, is_local: bool = False
    ) -> Measured:
        """Bounds hold for a density's whole `range`, widened to the `extremes`; or if `is_local`, for those alone."""
        intervals = []
        for density, (lowest, highest) in zip(self.equation.case.densities, extremes):
            low, high = density.range or (0.0, 0.0)
            low, high = min(low, 0.0), max(high, 0.0)
            noise = RANGE_ROUND_OFF * max(highest, -lowest, high, -low)
            steps = LOCAL_STEPS_AN_OCTAVE if is_local else STEPS_AN_OCTAVE
            near = -rounded_up(-lowest, steps), rounded_up(highest, steps)
            whole = low if lowest >= low - noise else near[0], high if highest <= high + noise else near[1]
            intervals.append((max(near[0], whole[0]), min(near[1], whole[1])) if is_local else whole)
        return Measured(maxima, tuple(intervals), detail)

    def least_viscosity(self, measured: Measured) -> Viscosity:
        """The same for all axes, unless the case gives one for each."""
        axes, rates = self.equation.grid.axes, [rate for rates in self._rates for rate in rates]
        if not self.equation.flux.viscous:
            return (0.0,) * len(axes)
        groups = [[axis] for axis in axes] if len(self.equation.scheme.viscosity or ()) > 1 else [list(axes)]
        least = tuple(max((rate.least_viscosity(measured, group) for rate in rates), default=0.0) for group in groups)
        return least * (len(axes) // len(least))

    def assess(self, measured: Measured) -> Assessment:
        least = self.least_viscosity(measured)
        viscosity = self.equation.given_viscosity or least
        rate = with_waves = ByMethod.alike(0.0)
        highest = growth = 0.0
        culprit = fastest = None
        stiffness = []
        for k, rates in enumerate(self._rates):
            terms = [one(measured, viscosity, least) for one in rates]
            monotone = max(map(sum, zip(*(term.monotone for term in terms))), default=0.0)
            feedback = sum(term.feedback for term in terms)
            waves = ByMethod.total(term.waves for term in terms)
            own_rates = [max(term.monotone) for term in terms]
            if monotone > highest:
                highest = monotone
                culprit = terms[own_rates.index(max(own_rates))].culprit
            if monotone + max(feedback, waves.heun) > rate.heun:
                fastest = k, self._kinds[k][own_rates.index(max(own_rates))]
            rate = ByMethod(*(max(most, monotone + max(feedback, one)) for most, one in zip(rate, waves)))
            with_waves = ByMethod(*(max(most, monotone + one) for most, one in zip(with_waves, waves)))
            growth = max([growth, *(term.growth for term in terms)])
            stiffness.append(sum(term.stiffness for term in terms))
        return Assessment(rate, highest, culprit, with_waves, growth, stiffness, viscosity, least, fastest)

    def faults(self, measured: Measured, viscosity: Viscosity) -> Iterator[Fault]:
        """Why the terms may not give the right answer for a state that has been measured in full."""
        for rates, dropped_nans in zip(self._rates, self._dropped_nans):
            for rate in rates:
                yield from rate.faults(measured, viscosity)
            yield from dropped_nans.faults(measured)
