"""The mobility of one entry of `transport` on the grid: at a face, and as bounds for the step."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import pairwise

from nlmpi.case.grid import AXES, FACES, Place
from nlmpi.case.spec import Density, Interval, TransportEntry
from nlmpi.errors import CaseError
from nlmpi.formula.expr import ZERO, Expr, load, maximum, minimum, name, number, shift, substitute, total, walk, where
from nlmpi.formula.intervals import may_be_unbounded
from nlmpi.formula.operations import COSTLY
from nlmpi.numerics.fluxes import Face
from nlmpi.numerics.mobility import NEAR_ZERO, POLE_RATIO, Bounds, Mobility, Shape, U
from nlmpi.numerics.varying_mobility import VaryingMobility
from nlmpi.schemes.cells import cell_width, range_ends, state, viscosity_along
from nlmpi.schemes.measures import Measured, Measures, Range
from nlmpi.schemes.terms import FaceStates, Operand, TermSetUp

# In cells: how far to either side of a face a mobility is taken, so that a jump on that face is seen.
BESIDE_FACE = 1e-9
SAMPLED_STATES = 4


class GridMobility(ABC):
    """m(u) as the fluxes and the step bound need it."""

    @property
    def operands(self) -> list[Operand]:
        return []

    def in_cells(self, cells: Mapping[str, Expr]) -> list[Expr]:
        """Costly formulas of one cell's densities, which all its faces can share."""
        return []

    def shape(self, data: Interval) -> Shape:
        return Shape()

    @abstractmethod
    def on_both_sides(self, axis: int, a: Expr, b: Expr) -> tuple[Expr, Expr]:
        """m(a) below this cell's low face, and m(b) above it."""

    @abstractmethod
    def face(self, states: FaceStates, velocity: Expr) -> Face: ...

    def flux(self, face: Face, axis: int, of_term: Callable[[Face], Expr]) -> Expr:
        return of_term(face)

    def own_part(self, flux: Expr, face: Face, states: FaceStates, is_from_below: Expr) -> Expr:
        """The density's part of a flux that was found for `face`."""
        return flux

    @abstractmethod
    def bounds(self, measures: Measures) -> Callable[[Measured], Bounds]:
        """Ask for any maxima, and return what makes the Bounds from them."""


def grid_mobility(entry: TransportEntry, set_up: TermSetUp) -> GridMobility:
    if entry.shared_by:
        return _Shared(entry, set_up)
    if entry.mobility.names - {set_up.law.density.name}:
        return _Varying(entry.mobility, set_up)
    return _Uniform(entry.mobility, set_up)


class _Uniform(GridMobility):
    """The same function of u everywhere, which is studied once, before the run."""

    def __init__(self, formula: Expr, set_up: TermSetUp) -> None:
        self.law = set_up.law
        self.density = set_up.law.density
        self.mobility = Mobility(formula, self.density.name)
        self.numerical_flux = set_up.flux
        self.case = set_up.coefficients.case
        # The densities whose sum the mobility is taken of.
        self.layers = [self.case.densities.index(self.density)]

    def in_cells(self, cells: Mapping[str, Expr]) -> list[Expr]:
        m = self.mobility.at(cells[self.density.name])
        return [m] if any(part.op in COSTLY for part in walk(m)) else []

    def on_both_sides(self, axis: int, a: Expr, b: Expr) -> tuple[Expr, Expr]:
        return self.mobility.at(a), self.mobility.at(b)

    def face(self, states: FaceStates, velocity: Expr) -> Face:
        plane = states.precomputed.get(self.mobility.at(states.cells[self.density.name]))
        known = {states.b: load(plane), states.a: shift(load(plane), states.axis, -1)} if plane else {}
        viscosity, spacing = viscosity_along(states.axis), cell_width(self.case.grid, states.axis)
        return Face(states.a, states.b, velocity, viscosity, self.mobility.at, self.shape(states.data), known, spacing)

    def shape(self, data: Interval) -> Shape:
        density = self.density
        if self.numerical_flux.needs_rising_g:
            found = self.mobility.first_decrease(*(density.range or data), beyond=not density.range)
            if found is not None:
                raise CaseError(
                    f"the {self.case.scheme.flux} flux needs {density.name}*mobility never to decrease, but it does "
                    f'at {found:.4g}; use scheme.flux = "godunov", or give a `range` that ends before there'
                )
        if not self.numerical_flux.needs_shape:
            return Shape()
        low, high = min(*data, *density.range or ()), max(*data, *density.range or ())
        may_be_negative = low < 0 or self.law.stated_source is not ZERO or self.case.has_inlets
        return self.mobility.shape(low, high, may_be_negative)

    def bounds(self, measures: Measures) -> Callable[[Measured], Bounds]:
        on_interval = functools.lru_cache(512)(self.mobility.bounds)
        if not may_be_unbounded(self.mobility.g_slope, U):
            return lambda measured: on_interval(*self._interval(measured))
        at_ends = functools.lru_cache(512)(self.mobility.steepness_at_ends)
        on_faces = _range_in_use(measures, total(map(state, self.layers)), self.case.grid.axes)

        def from_maxima(measured: Measured) -> Bounds:
            whole, data = self._interval(measured), _hull(list(map(measured.range, on_faces)))
            room = _room(self.density, data)
            return _without_a_far_pole(on_interval(*whole), at_ends(*whole), on_interval(*data), room)

        return from_maxima

    def _interval(self, measured: Measured) -> Interval:
        """What holds the argument of the mobility, with 0 and the density's `range`."""
        return measured.intervals[self.layers[0]]


class _Shared(_Uniform):
    """A function of the sum of some densities. The flux of that sum is shared out as the cell it leaves is mixed."""

    def __init__(self, entry: TransportEntry, set_up: TermSetUp) -> None:
        super().__init__(entry.mobility, set_up)
        self.names = entry.shared_by
        self.layers = list(map(self.case.density_names.index, entry.shared_by))
        self.held = set_up.coefficients.at(entry.held, Place.CENTRE)

    @property
    def operands(self) -> list[Operand]:
        return [Operand(self.held, axis) for axis in self.case.grid.axes if self.held is not ZERO]

    def _summed(self, cells: Mapping[str, Expr]) -> dict[str, Expr]:
        return {self.density.name: total(cells[label] for label in self.names)}

    def in_cells(self, cells: Mapping[str, Expr]) -> list[Expr]:
        return super().in_cells(self._summed(cells))

    def on_both_sides(self, axis: int, a: Expr, b: Expr) -> tuple[Expr, Expr]:
        together = total(map(state, self.layers))
        return super().on_both_sides(axis, shift(together, axis, -1), together)

    def face(self, states: FaceStates, velocity: Expr) -> Face:
        a, b = map(total, zip(*(states.sides[label] for label in self.names)))
        return super().face(replace(states, a=a, b=b, cells=self._summed(states.cells)), velocity)

    def own_part(self, flux: Expr, face: Face, states: FaceStates, is_from_below: Expr) -> Expr:
        own, together = where(is_from_below, states.a, states.b), where(is_from_below, face.a, face.b)
        if self.held is not ZERO:
            own = maximum(own - where(is_from_below, shift(self.held, states.axis, -1), self.held), 0)
        return where(together, flux / together, 0) * own

    def _interval(self, measured: Measured) -> Interval:
        lows, highs = zip(*(measured.intervals[k] for k in self.layers))
        # A range holds for the sum too.
        most = max(*highs, self.density.range[1]) if self.density.range else math.inf
        return sum(lows), min(sum(highs), most)


class _Varying(GridMobility):
    """`sides[axis]` has the values of the mobility's parameters below and above a cell's low face."""

    def __init__(self, formula: Expr, set_up: TermSetUp) -> None:
        self.density = set_up.law.density
        self.mobility = VaryingMobility(formula, self.density.name)
        self.numerical_flux = set_up.flux
        self.coefficients = set_up.coefficients
        self.case = set_up.coefficients.case
        if set_up.flux.needs_shape and not set_up.flux.by_demand_and_supply:
            raise CaseError(
                f"density.{self.density.name}.transport: the {self.case.scheme.flux} flux needs the turning points of "
                f'{self.density.name}*mobility, so the mobility may depend on nothing else; use scheme.flux = "godunov"'
            )
        self.sides = [
            [[self._beside(part, axis, side) for part in self.mobility.parameters] for side in (-1, 0)]
            for axis in self.case.grid.axes
        ]

    def _beside(self, formula: Expr, axis: int, side: int) -> Expr:
        """A formula in the cell on one side of a face. Above first order, one of x and y is taken at the face."""
        if self.case.scheme.order == 1 or not formula.names <= {"t", *AXES}:
            return shift(self.coefficients.at(formula, Place.CENTRE), axis, side)
        moved = name(AXES[axis]) + (2 * side + 1) * BESIDE_FACE * self.case.grid.spacing[axis]
        return self.coefficients.at(substitute(formula, {AXES[axis]: moved}), FACES[axis])

    @property
    def operands(self) -> list[Operand]:
        return [Operand(value, axis) for axis, (below, above) in enumerate(self.sides) for value in (*below, *above)]

    def on_both_sides(self, axis: int, a: Expr, b: Expr) -> tuple[Expr, Expr]:
        return self.mobility.m(a, self.sides[axis][0]), self.mobility.m(b, self.sides[axis][1])

    def face(self, states: FaceStates, velocity: Expr) -> Face:
        known = dict(zip((states.a, states.b), self.on_both_sides(states.axis, states.a, states.b)))

        def on_face(u: Expr) -> Expr:
            """A state other than a and b belongs to neither side, so it gets the mean of the two mobilities."""
            return 0.5 * total(self.on_both_sides(states.axis, u, u))

        slopes = {u: self.mobility.g_slope(u, side) for u, side in zip((states.a, states.b), self.sides[states.axis])}
        viscosity, spacing = viscosity_along(states.axis), cell_width(self.case.grid, states.axis)
        return Face(states.a, states.b, velocity, viscosity, on_face, Shape(), known, spacing, slopes)

    def flux(self, face: Face, axis: int, of_term: Callable[[Face], Expr]) -> Expr:
        if not self.numerical_flux.by_demand_and_supply:
            return of_term(face)
        (below, above), jam = self.sides[axis], range_ends(self.density)[1] if self.density.range else None
        return self.mobility.flux(face.velocity, face.a, face.b, below, above, jam)

    def bounds(self, measures: Measures) -> Callable[[Measured], Bounds]:
        """Sample the bounds on each face, from 0 to the larger of its two densities, and at the range's ends."""
        k, axes, mobility = self.case.densities.index(self.density), self.case.grid.axes, self.mobility
        shares = [step / SAMPLED_STATES for step in range(1, SAMPLED_STATES + 1)]
        pairs = [(state(k), shift(state(k), axis, -1)) for axis in axes]
        ends = [(minimum(*pair), maximum(*pair)) for pair in pairs]
        from_zero = [[minimum(low, 0), *(high * share for share in shares)] for low, high in ends]
        limits = range_ends(self.density)
        whole = self._sampled(measures, from_zero, [[high, low, *limits] for low, high in ends])
        if not mobility.may_have_a_pole:
            return whole

        between = [[low, *(low + (high - low) * share for share in shares)] for low, high in ends]
        present = self._sampled(measures, between, [[] for _ in axes])
        on_faces = _range_in_use(measures, state(k), axes)
        near_zero = [
            measures.largest(maximum(0, *(abs(mobility.g_slope(number(NEAR_ZERO), side)) for side in sides)), axis)
            for axis, sides in enumerate(self.sides)
        ]

        def from_maxima(measured: Measured) -> Bounds:
            room = _room(self.density, _hull(list(map(measured.range, on_faces))))
            at_ends = max(measured[one] for one in near_zero)
            return _without_a_far_pole(whole(measured), at_ends, present(measured), room)

        return from_maxima

    def _sampled(
        self, measures: Measures, ladders: list[list[Expr]], others: list[list[Expr]]
    ) -> Callable[[Measured], Bounds]:
        """The bounds at some states of each face, listed by axis. Those of a ladder rise, and so show a valley of g."""
        mobility = self.mobility
        functions = mobility.g, mobility.g_slope, mobility.m, mobility.u_m_slope
        ranges: list[list[Range]] = [[] for _ in functions]
        valleys = []
        for axis, (sides, ladder) in enumerate(zip(self.sides, ladders)):
            for function, found in zip(functions, ranges):
                values = [function(one, side) for side in sides for one in (*others[axis], *ladder)]
                found.append(measures.range_of(values, axis))
            slopes = [[mobility.g_slope(one, side) for one in ladder] for side in sides]
            turns = [minimum(-before, after) for row in slopes for before, after in pairwise(row)]
            valleys.append(measures.largest(maximum(0, *turns), axis))

        def from_maxima(measured: Measured) -> Bounds:
            g, g_slope, m, u_m_slope = (_hull([measured.range(one) for one in found]) for found in ranges)
            bounds = Bounds(g, g_slope, m, u_m_slope, braking=max(map(abs, u_m_slope)))
            has_valley = max(measured[one] for one in valleys) > 1e-9 * bounds.steepness
            return replace(bounds, defeats_demand_and_supply=has_valley and self.numerical_flux.by_demand_and_supply)

        return from_maxima


def _range_in_use(measures: Measures, value: Expr, axes: Iterable[int]) -> list[Range]:
    """Ask for the range of a value in the cells beside the faces that are in use."""
    return [measures.range_of([shift(value, axis, -1), value], axis) for axis in axes]


def _room(density: Density, data: Interval) -> float:
    """How far the data lie below the top of the density's range; 0 if it has none."""
    return density.range[1] - data[1] if density.range else 0.0


def _without_a_far_pole(whole: Bounds, at_ends: float, present: Bounds, room: float) -> Bounds:
    """The bounds among the `present` data, if the `whole` interval, which holds 0 and the `range`, has a pole.

    `at_ends` is the steepness next to that interval's ends, where samples miss a pole as weak as a logarithm's.
    """
    if not max(whole.steepness, at_ends) > POLE_RATIO * present.steepness > 0:
        return whole
    # Where the road changes, a cell empties or fills even at a g' of 0. The chords to both ends bound how fast.
    rise = max(present.g_slope[1], min(present.mobility, whole.g_slope[1]))
    fall = max(-present.g_slope[0], min(present.flow / room, -whole.g_slope[0])) if room > 0 else -present.g_slope[0]
    return replace(present, g_slope=(-fall, rise))


def _hull(intervals: list[Interval]) -> Interval:
    return min(low for low, _ in intervals), max(high for _, high in intervals)
