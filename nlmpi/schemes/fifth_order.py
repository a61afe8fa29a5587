"""The fluxes of one sweep at order 5.

    edges      each cell's values on its faces                            `numerics.weno`
    fluxes     F from those, and the first-order flux L from the cells
    room       how far each cell would be from its bounds after a step with L
    limiter    H, the filtered F, drawn back towards L until it fits into that room

Each face may use an equal share of its two cells' room, so the bounds hold whatever the other faces do. On smooth
data inside the bounds, H is left as it is.
"""

import math

from nlmpi.box import around
from nlmpi.formula.expr import ONE, ZERO, Expr, load, maximum, minimum, number, shift, total, where
from nlmpi.formula.planes import Plane
from nlmpi.native.program import Pass
from nlmpi.numerics import weno
from nlmpi.schemes.cells import (
    BEYOND,
    CUT,
    DT,
    SOLID,
    cell_width,
    flagged,
    flagged_within,
    flux_plane,
    is_closed,
    range_ends,
)
from nlmpi.schemes.equation import Equation
from nlmpi.schemes.face_fluxes import FaceFluxes
from nlmpi.schemes.growth import stays_positive
from nlmpi.schemes.measures import Detail, Measures, faces
from nlmpi.schemes.scales import density_size

# As a share of a density's size: what lies further past a bound than this is no round-off.
BOUND_NOISE = 1e-13
INFINITY = number(math.inf)


def _plane(role: str, k: int, axis: int = 0) -> Plane:
    return Plane(role, (k, axis))


class FifthOrderFluxes(FaceFluxes):
    """`bounds[k]` is the density's `range`, or else from 0 up if it starts so. It may be infinite at either end."""

    def __init__(self, equation: Equation, measures: Measures) -> None:
        super().__init__(equation, measures)
        case = equation.case
        self.bounds = [
            range_ends(law.density) or [ZERO if low >= 0 and stays_positive(case, law) else -INFINITY, INFINITY]
            for law, (low, _) in zip(equation.balances, measures.data)
        ]
        self._bounded = [k for k, (low, _) in enumerate(self.bounds) if low.value > -math.inf]
        self._has_solids = bool(case.walls or case.floor) or any(side.is_closed for side in case.boundaries)
        self._has_open_sides = any(side.kind in ("outflow", "value") for side in case.boundaries)

    def passes(self, values: list[Expr], axes: tuple[int, ...], sources: list[Expr], detail: Detail) -> list[Pass]:
        passes = []
        for axis in axes:
            fluxes = self._flux_pass(values, axis)
            passes.append(self._edge_pass(values, axis))
            passes.append(fluxes.joined(self.measures.pass_over(faces(axis), detail)) if detail else fluxes)
        passes.append(self._room_pass(values, axes, sources))
        for axis in axes:
            limited = {
                flux_plane(k, axis): self._limited(k, axis, 2 * len(axes), self._trusted_share(k, values, axis))
                for k in range(len(values))
            }
            passes.append(Pass(limited, extent=faces(axis)))
        return passes

    def finished(self, k: int, value: Expr) -> Expr:
        """The new value, less any round-off past a bound, which a root in a formula would turn into NaN."""
        (low, high), noise = self.bounds[k], BOUND_NOISE * density_size(k)
        value = where((value < low) & (low - noise < value), low, value) if low.value > -math.inf else value
        return where((high < value) & (value < high + noise), high, value) if high.value < math.inf else value

    def _edge_pass(self, values: list[Expr], axis: int) -> Pass:
        stores = {}
        for k, u in enumerate(values):
            (low, high), half = self.bounds[k], 0.5 * self.equation.reconstruction.slope(u, axis, is_closed(axis))
            for role, edge, line in zip(("low edge", "high edge"), weno.edge_values(u, axis), (u - half, u + half)):
                edge = where(flagged_within(axis, SOLID | CUT, -2, 2), line, edge) if self._has_solids else edge
                edge = maximum(edge, minimum(u, low)) if low.value > -math.inf else edge
                stores[_plane(role, k, axis)] = minimum(edge, maximum(u, high)) if high.value < math.inf else edge
        return Pass(stores, extent=self.equation.extent(axis).with_span(axis, -3, 4))

    def _flux_pass(self, values: list[Expr], axis: int) -> Pass:
        edges = [
            (shift(load(_plane("high edge", k, axis)), axis, -1), load(_plane("low edge", k, axis)))
            for k in range(len(values))
        ]
        stores = {_plane("F", k, axis): self.flux(k, values, axis, edges, {}, True) for k in range(len(values))}
        in_cells = [(shift(u, axis, -1), u) for u in values]
        limited = [
            k for k in range(len(values)) if k in self._bounded or self._trusted_share(k, values, axis) is not ONE
        ]
        stores |= {_plane("L", k, axis): self.flux(k, values, axis, in_cells, {}) for k in limited}
        return Pass(stores, extent=around(1, self.grid.dimensions).with_span(axis, -2, 4))

    def _room_pass(self, values: list[Expr], axes: tuple[int, ...], sources: list[Expr]) -> Pass:
        stores = {}
        for k in self._bounded:
            safe = self.moved(values[k], {axis: _plane("L", k, axis) for axis in axes}) + DT * sources[k]
            for role, room in ("room below", safe - self.bounds[k][0]), ("room above", self.bounds[k][1] - safe):
                if role == "room below" or self.bounds[k][1].value < math.inf:
                    room = maximum(room, 0)
                    # Until its group is merged, a cut cell's value says nothing of its room.
                    room = where(flagged(CUT), 0, room) if self.equation.geometry.is_cut else room
                    stores[_plane(role, k)] = where(flagged(BEYOND), math.inf, room) if self._has_open_sides else room
        return Pass(stores, extent=around(1, self.grid.dimensions))

    def _trusted_share(self, k: int, values: list[Expr], axis: int) -> Expr:
        """The share of H - L that the terms can bear, on all the faces that go into the filter."""
        cells, reach = self.by_name(values), self.equation.reconstruction.filter_reach + 1
        return minimum(1, *(term.high_order_share(cells, axis, reach) for term in self.equation.balances[k].terms))

    def _limited(self, k: int, axis: int, sharing_faces: int, trusted: Expr) -> Expr:
        flux = load(_plane("F", k, axis))
        correction = weno.filter_correction(flux, axis)
        if self._has_solids:
            correction = where(flagged_within(axis, SOLID | CUT, -3, 2), 0, correction)
        if self._has_open_sides:
            # A velocity need not be defined beyond the domain.
            correction = where(abs(correction) < math.inf, correction, 0)
        if self.equation.case.barriers:
            open_faces = (shift(self.equation.apertures[k][axis], axis, faces) for faces in range(-2, 3))
            correction = where(minimum(*open_faces) < 1, 0, correction)
        if (trapped := total(self.equation.traps[k][axis])) is not ZERO:
            correction = where(total(shift(trapped, axis, faces) for faces in range(-2, 3)), 0, correction)
        high, safe = flux + correction, load(_plane("L", k, axis))
        if trusted is not ONE:
            high = where(trusted, safe + trusted * (high - safe), safe)
        if k not in self._bounded:
            return high

        below = load(_plane("room below", k))
        above = load(_plane("room above", k)) if self.bounds[k][1].value < math.inf else INFINITY
        share = cell_width(self.grid, axis) / sharing_faces / DT
        forward, backward = minimum(shift(below, axis, -1), above), minimum(below, shift(above, axis, -1))
        return maximum(minimum(high, safe + share * forward), safe - share * backward)
