"""The fluxes of one sweep at orders 1 and 2, and what all orders share: the sum over the terms, walls and inlets."""

from collections.abc import Iterable, Mapping

from nlmpi.box import HERE, around, hull
from nlmpi.formula.expr import ZERO, Expr, load, rewritten, shift, total, where
from nlmpi.formula.planes import Plane
from nlmpi.native.program import Pass
from nlmpi.schemes.cells import BEYOND, DT, cell_width, flagged, flux_plane, is_closed, state
from nlmpi.schemes.empty_cells import content_pass, is_near_cell, is_near_face
from nlmpi.schemes.equation import Equation
from nlmpi.schemes.measures import Detail, Measures, faces
from nlmpi.schemes.terms import FaceStates


class FaceFluxes:
    """Writes the passes that leave each density's fluxes in its `flux_plane`s. `values` are the densities."""

    def __init__(self, equation: Equation, measures: Measures) -> None:
        self.equation = equation
        self.measures = measures
        self.grid = equation.grid

    def passes(self, values: list[Expr], axes: tuple[int, ...], sources: list[Expr], detail: Detail) -> list[Pass]:
        """`sources` will be added after the fluxes."""
        equation = self.equation

        def if_near(mass: Expr) -> Expr | None:
            return mass if self.passes_over_empty_cells(detail) else None

        # Where a face's states are its cells' own, each cell computes its costly formulas once for all its faces.
        shared = equation.reconstruction.reach == 1 and not equation.splits_in_one_sweep
        costly = [formula for term in equation.terms if shared for formula in term.in_cells(self.by_name(values))]
        precomputed = {formula: Plane("in cells", (index,)) for index, formula in enumerate(costly)}
        neighbours = hull(*(HERE.with_span(axis, -1, 2) for axis in axes))
        passes = [Pass({plane: formula for formula, plane in precomputed.items()}, extent=neighbours)]
        if self.passes_over_empty_cells(detail):
            content = content_pass(values, around(equation.content_reach, self.grid.dimensions))
            passes = [content, passes[0].only_where(is_near_cell(axes))]
        for axis in axes:
            sides = [self._states(k, u, axis) for k, u in enumerate(values)]
            fluxes = {flux_plane(k, axis): self.flux(k, values, axis, sides, precomputed) for k in range(len(values))}
            on_faces = self._on_faces(axis)
            velocities = Pass({plane: formula for formula, plane in on_faces.items()}, extent=equation.extent(axis))
            passes.append(velocities.only_where(if_near(is_near_face(axis, equation.faces_read))))
            part = Pass(fluxes, extent=equation.rows(axis).with_span(axis, 0, 2))
            part = part.only_where(if_near(is_near_face(axis)))
            if detail:
                part = part.joined(_reading(self.measures.pass_over(faces(axis), detail), precomputed, axis, (-1, 0)))
            passes.append(_reading(part, on_faces, axis, range(-equation.faces_read, equation.faces_read + 1)))
        return passes

    def passes_over_empty_cells(self, detail: Detail) -> bool:
        return self.equation.passes_over_empty_cells and not detail

    def _on_faces(self, axis: int) -> dict[Expr, Plane]:
        """A plane for each formula that several faces need, unless a first pass has stored the velocities."""
        terms = [] if self.equation.stores_velocities else self.equation.terms
        formulas = dict.fromkeys(formula for term in terms for formula in term.on_faces(axis))
        return {formula: Plane("on several faces", (axis, index)) for index, formula in enumerate(formulas)}

    def finished(self, k: int, value: Expr) -> Expr:
        """A density's new value, as it is to be stored."""
        return value

    def by_name(self, values: list[Expr]) -> dict[str, Expr]:
        return dict(zip(self.equation.case.density_names, values))

    def moved(self, value: Expr, fluxes: Mapping[int, Plane]) -> Expr:
        """A density after the fluxes in these planes, one for each axis, have acted for DT."""
        for axis, plane in fluxes.items():
            net = self.equation.coefficients.per_volume(shift(load(plane), axis, 1) - load(plane))
            value -= DT / cell_width(self.grid, axis) * net
        return value

    def flux(
        self,
        k: int,
        values: list[Expr],
        axis: int,
        sides: list[tuple[Expr, Expr]],
        precomputed: Mapping[Expr, Plane],
        is_accurate: bool = False,
    ) -> Expr:
        """A density's flux through all that is open of this cell's low face. See FaceStates for the arguments."""
        equation, terms, names = self.equation, self.equation.balances[k].terms, self.equation.case.density_names
        cells, all_sides, data = self.by_name(values), dict(zip(names, sides)), self.measures.data[k]
        face = FaceStates(axis, *sides[k], cells, all_sides, is_accurate, data, precomputed, equation.stored)
        inside = where(is_closed(axis), 0, total(term.flux(face) for term in terms))
        flux = (inside + total(term.flux_through_walls(axis) for term in terms)) * equation.apertures[k][axis]
        below, above = equation.traps[k][axis]
        return flux if below is ZERO else where(where(flux > 0, below, above), 0, flux)

    def _states(self, k: int, u: Expr, axis: int) -> tuple[Expr, Expr]:
        a, b = self.equation.reconstruction.face_states(u, axis, is_closed(axis))
        if not (self.equation.splits_in_one_sweep and axis == 1):
            return a, b
        # Ghost rows follow their boundary condition, not the sweep along x.
        below, above = (side.kind for side in self.equation.case.boundaries[2:])
        ghost_a = {"outflow": b, "value": shift(state(k), 1, -1)}.get(below, a)
        ghost_b = {"outflow": a, "value": state(k)}.get(above, b)
        return where(shift(flagged(BEYOND), 1, -1), ghost_a, a), where(flagged(BEYOND), ghost_b, b)


def _reading(part: Pass, planes: Mapping[Expr, Plane], axis: int, offsets: Iterable[int]) -> Pass:
    """The pass, made to read some formulas from their planes, at these offsets along an axis."""
    known = {shift(formula, axis, n): shift(load(plane), axis, n) for n in offsets for formula, plane in planes.items()}
    return part.mapped(rewritten(part.formulas, known.__contains__, known.__getitem__).__getitem__) if known else part
