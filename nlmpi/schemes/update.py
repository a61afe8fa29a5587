"""The programs that advance the densities: one Euler step along some axes, blended as the integrator says."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from nlmpi.box import HERE, Box
from nlmpi.formula.expr import ZERO, Expr, Operand, apply, load, maximum, substitute, total, where
from nlmpi.formula.graph import collector_paused
from nlmpi.formula.planes import Plane
from nlmpi.native.program import Pass, Program
from nlmpi.schemes import cells
from nlmpi.schemes.cells import (
    CUT,
    DT,
    RESTING,
    SOLID,
    WEIGHT,
    flagged,
    flux_plane,
    pending_plane,
    source_plane,
    state,
)
from nlmpi.schemes.contact import relaxation
from nlmpi.schemes.empty_cells import is_near_cell
from nlmpi.schemes.equation import Equation
from nlmpi.schemes.face_fluxes import FaceFluxes
from nlmpi.schemes.fifth_order import FifthOrderFluxes
from nlmpi.schemes.growth import tails_may_grow
from nlmpi.schemes.measures import Detail, Measures, faces
from nlmpi.schemes.scales import density_size
from nlmpi.schemes.source_error import source_errors
from nlmpi.schemes.terms import CellStates

# A density below this share of its size becomes 0: its powers would soon be denormal and slow, and its block never
# empty. Where a tail may grow, it is kept for as long as floating-point numbers can hold it.
NEGLIGIBLE, SMALLEST = 1e-24, 1e-300
# Where each empty cell saves work, the share is as large as one rounding error.
ROUNDING_ERROR = 1e-16


class Result(NamedTuple):
    """The label of a number that a stage's last sweep gives for each block. No density means all together."""

    quantity: str
    density: int | None = None


# The sum of the absolute values, which is not finite if any value is not.
SIZE = Result("size")


def peaks(densities: int) -> list[Result]:
    """The labels of the peak of each density, and of their sum if there are several."""
    each = [Result("peak", k) for k in range(densities)]
    return [*each, Result("peak")] if densities > 1 else each


class Update:
    """Writes the programs of a stage. `detail` says how much they measure of what the step depends on.

    If it `is_zoned`, cells may be RESTING. They keep their values, and what flows into them is left pending.
    """

    def __init__(
        self, equation: Equation, measures: Measures, noisy_sums: Sequence[Plane] = (), is_zoned: bool = False
    ) -> None:
        self.is_zoned = is_zoned
        self.equation = equation
        self.grid = equation.grid
        self.measures = measures
        self.noisy_sums = noisy_sums
        self.fluxes = (FifthOrderFluxes if equation.reconstruction.filter_reach else FaceFluxes)(equation, measures)
        self.keeps_tails = tails_may_grow(equation)

    def first_pass(self, detail: Detail) -> Program:
        """Stores the velocities of an equation that needs that. Having the sums, it also does the measuring."""
        equation, passes = self.equation, dict[Box, Pass]()
        for formula, extent in equation.stored_parts.items():
            part = Pass({equation.stored_planes[formula]: formula}, extent=extent)
            passes[extent] = passes[extent].joined(part) if extent in passes else part
        for extent in [*map(faces, self.grid.axes), HERE] if detail else []:
            part = self.measures.pass_over(extent, detail)
            passes[extent] = passes.pop(extent).joined(part) if extent in passes else part
        return Program(list(passes.values()), equation.scalars)

    @collector_paused()
    def sweep(self, axes: tuple[int, ...], detail: Detail) -> Program:
        """Reads the planes of the state and of earlier states, and writes the new one, the fluxes and the sources."""
        equation, last = self.equation, axes == self.equation.sweeps[-1]
        # With stored velocities, the first pass has measured already.
        in_sweep = Detail.NONE if equation.stores_velocities else detail
        values = [state(k) for k in range(len(equation.balances))]
        fluxes, passes = self.fluxes, []
        if equation.splits_in_one_sweep:
            passes = fluxes.passes(values, (0,), [ZERO] * len(values), in_sweep)
            swept = {Plane("swept", (k,)): self._moved(k, value, (0,)) for k, value in enumerate(values)}
            passes.append(Pass(swept, extent=equation.rows(0)))
            values, axes = list(map(load, swept)), (1,)
        passes += fluxes.passes(values, axes, self._sources(values, values) if last else [ZERO] * len(values), in_sweep)
        moved = [self._moved(k, value, axes) for k, value in enumerate(values)]
        if last:
            final = self._final_pass(values, moved, detail)
        else:
            final = Pass({cells.new_plane(k): self._flushed(k, value) for k, value in enumerate(moved)})
        if fluxes.passes_over_empty_cells(detail):
            final = final.only_where(is_near_cell(axes))
        if in_sweep:
            # A cell that is empty before and after the step took no part in it. That is quicker to see than its
            # neighbours are, but the state at the start of a run has no step yet.
            both = [*map(state, range(len(values))), *(final.stores[cells.new_plane(k)] for k in range(len(values)))]
            took_part = self._unless_resting(apply("ne", total(map(abs, both)), 0))
            final = final.joined(self.measures.pass_over(HERE, in_sweep, took_part if in_sweep < Detail.ALL else None))
        return Program([*passes, final], equation.scalars)

    def pressure_sweep(self) -> Program:
        """Tries the Euler step with one pressure, and writes a better one."""
        equation, axes = self.equation, self.equation.sweeps[-1]
        assert equation.case.contact is not None
        values = [state(k) for k in range(len(equation.balances))]
        passes = self.fluxes.passes(values, axes, [ZERO] * len(values), Detail.NONE)
        moved = [self._moved(k, value, axes) for k, value in enumerate(values)]
        source = total(self._sources(values, moved))
        final = relaxation(equation.case.contact, equation.coefficients, total(values), total(moved), source)
        return Program([*passes, final], equation.scalars)

    def _sources(self, values: list[Expr], moved: list[Expr]) -> list[Expr]:
        cells = [CellStates(self.fluxes.by_name(values), one, self.noisy_sums, self.equation.stored) for one in moved]
        sources = (total(term.source(cell) for term in one.terms) for one, cell in zip(self.equation.balances, cells))
        return list(map(self._unless_resting, sources))

    def _unless_resting(self, value: Expr, otherwise: Operand = 0) -> Expr:
        return where(flagged(RESTING), otherwise, value) if self.is_zoned else value

    def _final_pass(self, values: list[Expr], moved: list[Expr], detail: Detail) -> Pass:
        equation, by_name = self.equation, self.fluxes.by_name(values)
        stores, sources, results = {}, self._sources(values, moved), []
        for k, source in enumerate(sources):
            if k in equation.sourced:
                stores[source_plane(k)] = source
            if self.is_zoned:
                pending = load(pending_plane(k))
                stores[pending_plane(k)] = self._unless_resting(pending, pending + WEIGHT * (moved[k] - state(k)) / DT)
                source += pending
            new = self._flushed(k, self._blended(k, moved[k] + DT * source))
            results.append(self._unless_resting(new, state(k)))
            stores[cells.new_plane(k)] = results[-1]
        maxima = self._extremes(results, detail)
        if detail and not equation.case.time.dt:
            maxima |= source_errors(equation, by_name, [new - state(k) for k, new in enumerate(moved)], sources)
        return Pass(stores, maxima, {SIZE: total(map(abs, results)), **self._amounts(by_name, sources)})

    def _extremes(self, results: list[Expr], detail: Detail) -> dict[Hashable, Expr]:
        maxima: dict[Hashable, Expr] = {}
        for k, (new, density) in enumerate(zip(results, self.equation.case.densities)):
            if detail or density.range:
                maxima[Result("depth", k)] = -new
            if density.range and density.range[0] > 0:
                maxima[Result("depth in fluid", k)] = where(flagged(SOLID), -math.inf, -new)
        own = len(self.equation.case.own_names)
        maxima |= {Result("peak", k): new for k, new in enumerate(results)}
        maxima |= zip(peaks(own), [*results[:own], total(results[:own])])
        # A cut cell has its true value only once its group is merged.
        unseen = (CUT if self.equation.geometry.is_cut else 0) | (RESTING if self.is_zoned else 0)
        if unseen:
            return {label: where(flagged(unseen), -math.inf, value) for label, value in maxima.items()}
        return maxima

    def _amounts(self, by_name: dict[str, Expr], sources: list[Expr]) -> dict[Hashable, Expr]:
        """The gains and the losses of each source, and of each gauge that integrates a formula."""
        rates = {Result("source", k): sources[k] for k in self.equation.sourced}
        for index, formula in self.equation.integrals.items():
            rates[Result("gauge", index)] = self._unless_resting(where(flagged(SOLID), 0, substitute(formula, by_name)))
        volume = self.equation.coefficients.volume
        return {
            (label, sign): maximum(rate if sign > 0 else -rate, 0) * volume
            for label, rate in rates.items()
            for sign in (1, -1)
        }

    def _flushed(self, k: int, value: Expr) -> Expr:
        value = self.fluxes.finished(k, value)
        share = ROUNDING_ERROR if self.equation.passes_over_empty_cells else NEGLIGIBLE
        return where(abs(value) < (SMALLEST if self.keeps_tails else share * density_size(k)), 0, value)

    def _blended(self, k: int, euler: Expr) -> Expr:
        value = euler
        for slot in range(self.equation.most_blended):
            value += cells.blend_weight(slot) * (load(cells.earlier_plane(k, slot)) - euler)
        return value

    def _moved(self, k: int, value: Expr, axes: tuple[int, ...]) -> Expr:
        return self.fluxes.moved(value, {axis: flux_plane(k, axis) for axis in axes})
