"""How fast transport changes a cell. docs/time-step.md derives the rates."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from nlmpi.case.spec import Density, Interval
from nlmpi.formula.expr import ZERO, Expr, maximum, minimum, name, shift, substitute, total, where
from nlmpi.formula.intervals import may_be_steep
from nlmpi.numerics.fluxes import Flux, Speeds
from nlmpi.numerics.mobility import POLE_RATIO, Bounds, Shape
from nlmpi.numerics.waves import ByMethod
from nlmpi.schemes.cells import cell_width, range_ends, state
from nlmpi.schemes.feedback import Feedback
from nlmpi.schemes.measures import Detail, Maximum, Measured, Measures, Range, rounded_up
from nlmpi.schemes.mobilities import GridMobility
from nlmpi.schemes.scales import Scales
from nlmpi.schemes.terms import Fault, Rates, TermRate, Viscosity

# A general flux stands for itself: its slope is the velocity, and there is no g to multiply by.
NO_MOBILITY = Bounds(g=(1, 1), g_slope=(1, 1), m=(0, 0), u_m_slope=(0, 0), braking=0)
# The slope of a general flux is taken at so many states between those on the two sides of a face.
STATES_BETWEEN = 7
# So much growth takes round-off to a thousandth of the data.
ROUND_OFF_E_FOLDINGS = 30


class Carrier(NamedTuple):
    """An entry of `transport`, with its velocity along each axis; or, with no mobility, a general flux.

    `limited` has the same formulas after any `speed_limits`.
    """

    formulas: list[Expr]
    limited: list[Expr]
    mobility: GridMobility | None = None
    shape: Shape = Shape()


class _Axis(NamedTuple):
    """What is measured of a carrier along one axis."""

    fastest: Maximum
    velocity: Range | None
    feedback: Feedback


class _Entry(NamedTuple):
    """What is measured of a carrier: the bounds of g, its Speeds in each sweep, and the rest by axis."""

    bounds: Callable[[Measured], Bounds]
    speeds: list[list[Maximum]]
    axes: list[_Axis]


class TransportRate(TermRate):
    """The rate that keeps the fluxes of one density monotone, and that of its feedback on its own velocities."""

    def __init__(
        self, density: Density, carriers: list[Carrier], flux: Flux, measures: Measures, scales: Scales
    ) -> None:
        self.density = density
        self.carriers = carriers
        self.flux = flux
        self.measures = measures
        self.scales = scales
        self.case = scales.case
        self.index = scales.case.densities.index(density)
        scheme = scales.case.scheme
        self.overshoot = scheme.reconstruction.overshoot
        self.spacing = self.case.grid.spacing
        self.entries = list(map(self._measure, carriers))

    def _slopes(self, axis: int, flux: Expr) -> list[Expr]:
        """The least and the largest wave speed of a general flux at a face."""
        label, a, b = self.density.name, shift(state(self.index), axis, -1), state(self.index)
        slope = self.scales.slope(flux, name(label))
        between = [a + (b - a) * (k / (STATES_BETWEEN + 1)) for k in range(1, STATES_BETWEEN + 1)]
        at_cells, at_ends, inside = (
            [substitute(slope, {label: u}) for u in states]
            for states in ([a, b], [ZERO, *range_ends(self.density)], between)
        )
        if may_be_steep(flux, name(label)):
            # At 0 or at an end of the range there may be a pole that no cell is near.
            most = POLE_RATIO * maximum(*map(abs, at_cells))
            at_ends = [where(abs(one) <= most, one, at_cells[0]) for one in at_ends]
        slopes = [*at_cells, *at_ends, *inside]
        # The chord sees what is too steep for the samples.
        chord = (substitute(flux, {label: b}) - substitute(flux, {label: a})) / (b - a) * (1 - 1e-9)
        slopes.append(where(abs(b - a) > 1e-3 * (abs(a) + abs(b)), chord, slopes[0]))
        return [minimum(*slopes), maximum(*slopes)]

    def _measure(self, carrier: Carrier) -> _Entry:
        measures, mobility, sums_by_axis, axes = self.measures, carrier.mobility, [], []
        for axis, (formula, limited) in enumerate(zip(carrier.formulas, carrier.limited)):
            at_face = [limited, shift(limited, axis, -1)] if self.flux.at_centres else [limited]
            values = at_face if mobility else [slope for one in at_face for slope in self._slopes(axis, one)]
            low = [measures.on_open_faces(value, axis) for value in values]
            high = [shift(value, axis, 1) for value in low]
            outward = maximum(*high, 0) - minimum(*low, 0)
            inward = maximum(*low, 0) - minimum(*high, 0)
            net = maximum(*(abs(above - below) for above, below in zip(high, low)))
            width = cell_width(self.case.grid, axis)
            sums_by_axis.append([part / width for part in (outward, inward, outward + inward, net)])

            fastest = measures.largest(ZERO if self.flux.of_term else maximum(*map(abs, low + high)))
            feedback = Feedback(formula, mobility, axis, self.density, self.flux.at_centres, measures, self.scales)
            velocity = measures.range_of(values, axis, Detail.ALL) if feedback.links else None
            axes.append(_Axis(fastest, velocity, feedback))

        needed = self.flux.rate.speeds
        sums = [[total(kind) for kind in zip(*(sums_by_axis[axis] for axis in group))] for group in measures.directions]
        speeds = [[measures.largest(f if n in needed else ZERO) for f, n in zip(row, Speeds._fields)] for row in sums]
        return _Entry(mobility.bounds(measures) if mobility else lambda measured: NO_MOBILITY, speeds, axes)

    def least_viscosity(self, measured: Measured, axes: Sequence[int]) -> float:
        entries = [(entry, entry.bounds(measured)) for entry in self.entries]
        if self.flux.of_term:
            return max(g.steepness for _, g in entries)
        least = sum(max(measured[entry.axes[axis].fastest] for axis in axes) * g.steepness for entry, g in entries)
        if self.flux.at_centres and measured.detail is Detail.ALL:
            least += max(sum(entry.axes[axis].feedback.viscosity(g, measured) for entry, g in entries) for axis in axes)
        return least

    def __call__(self, measured: Measured, viscosity: Viscosity, least_viscosity: Viscosity) -> Rates:
        smoothing = (0.0, 0.0) if self.flux.of_term else tuple(map(max, viscosity, least_viscosity))
        monotone = [sum(smoothing[axis] / self.spacing[axis] for axis in axes) for axes in self.measures.directions]
        feedback = highest = 0.0
        culprit, waves = None, []
        for entry in self.entries:
            g = entry.bounds(measured)
            for sweep, speeds in enumerate(entry.speeds):
                rate = self.flux.rate.formula(Speeds(*(measured[speed] for speed in speeds)), g, max(viscosity))
                monotone[sweep] += rate
                if rate > highest:
                    highest, culprit = rate, max(speeds, key=measured.__getitem__)
            for axis, dissipation in zip(entry.axes, smoothing):
                if axis.velocity and measured.detail is Detail.ALL:
                    feedback += axis.feedback.monotone_rate(g, measured)
                    speed = _wave_speeds(measured.range(axis.velocity), g)
                    waves.append(axis.feedback.wave_rate(speed, dissipation, measured))
        return Rates(
            [rate * self.overshoot for rate in monotone], culprit, self.overshoot * feedback, ByMethod.total(waves)
        )

    def faults(self, measured: Measured, viscosity: Viscosity) -> Iterator[Fault]:
        for index, (carrier, entry) in enumerate(zip(self.carriers, self.entries)):
            key = f"density.{self.density.name}.transport[{index}].mobility"
            causes = self._mobility_faults(carrier.shape, entry.bounds(measured), measured.intervals[self.index])
            yield from (Fault(f"{key} {kind}", key + cause) for kind, cause in causes if carrier.mobility)
        if self.density.diffusion is ZERO:
            feedbacks = [axis.feedback for entry in self.entries for axis in entry.axes]
            rate = max(self(measured, viscosity, viscosity).monotone)
            yield from ill_posed_gradients(feedbacks, rate, 0.0 if self.flux.of_term else min(viscosity), measured)

    def _mobility_faults(self, shape: Shape, g: Bounds, interval: Interval) -> Iterator[Fault]:
        (low, high), u, flux = interval, self.density.name, self.case.scheme.flux
        if g.jump_at is not None:
            cause = f" jumps at {u} = {g.jump_at:.4g}, where no step is short enough for a monotone flux"
            yield Fault("jump", f"{cause}; give it a ramp of finite slope")
        if objection := self.flux.objection(g):
            cause = f": the {flux} flux is not monotone for {u} from {low:.4g} to {high:.4g}, as {objection}"
            yield Fault("flux", f'{cause}; use scheme.flux = "godunov"')
        if g.defeats_demand_and_supply:
            cause = f" varies in space or time, and the {flux} flux then needs {u}*mobility never to rise after a fall"
            yield Fault("valley", f'{cause}; use scheme.flux = "local-lax-friedrichs"')
        if low < shape.covers[0] or high > shape.covers[1]:
            cause = f": {u} has passed the turning points of {u}*mobility that were found before the run"
            yield Fault("turns", f"{cause}; give a `range` that holds all its values")


def ill_posed_gradients(
    feedbacks: list[Feedback], rate: float, viscosity: float, measured: Measured
) -> Iterator[Fault]:
    """The gradients that make short waves grow, despite a transport of this `rate` and a `viscosity` everywhere."""
    for feedback in feedbacks:
        # The dissipation that the fastest flow has is not everywhere, but a tenth of it is the benefit of the doubt.
        dissipation = max(0.1 * min(feedback.case.grid.spacing) * rate, viscosity)
        for term, growth in feedback.grid_scale_growth(dissipation, measured):
            if growth * feedback.case.time.end > ROUND_OFF_E_FOLDINGS:
                yield Fault(
                    f"ill-posed {term}",
                    f"the gradient of nonlocal.{term} makes waves of {feedback.density} a few cells long grow "
                    f"e-fold every {1 / growth:.2g}, and faster on a finer grid, so round-off can decide the "
                    "result; give the kernel a smooth edge, or add diffusion",
                )


def _wave_speeds(velocity: Interval, g: Bounds) -> Interval:
    corners = [v * slope for v in velocity for slope in g.g_slope]
    return -rounded_up(-min(corners)), rounded_up(max(corners))
