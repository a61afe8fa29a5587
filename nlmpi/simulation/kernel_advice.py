"""Warnings about kernels that the grid does not do justice to."""

import math

import numpy as np

from nlmpi.case.grid import AXES, SIDES
from nlmpi.case.spec import Case, NonlocalTerm
from nlmpi.errors import rounded
from nlmpi.formula.expr import evaluate
from nlmpi.schemes.equation import Equation
from nlmpi.simulation.midpoint_advice import midpoint_fault

# A kernel is resolved if its weight spreads over about this many cells.
LEAST_CELLS = 3
SAMPLES = 256
# In cells: how far to either side of the domain's edge a formula is compared.
BESIDE_SIDE = 1e-4


def kernel_warnings(equation: Equation) -> list[str]:
    """About kernels that are too narrow, and about midpoint weights that the case did not ask for."""
    case, warnings = equation.case, []
    for term in (term for term in case.terms if not term.is_local):
        width, step = min(zip(_widths(term), case.grid.spacing), key=lambda pair: pair[0] / pair[1])
        if width < LEAST_CELLS * step * (1 - 1e-6):
            cells = "1 cell" if f"{width / step:.2g}" == "1" else f"{width / step:.2g} cells"
            warnings.append(
                f"nonlocal.{term.name}.kernel is only {cells} wide, so the grid does not resolve it; "
                f"grid.spacing = {rounded(width / LEAST_CELLS, math.floor):g} would"
            )
        is_midpoint_by_default = term.quadrature == "midpoint" and not term.quadrature_given
        if is_midpoint_by_default and (fault := midpoint_fault(case, term, equation.coefficients.uses_of(term))):
            warnings.append(
                f'nonlocal.{term.name}: midpoint weights {fault}; set quadrature = "exact", or "midpoint" to keep them'
            )
        if side := _side_that_is_not_heeded(case, term):
            warnings.append(
                f"nonlocal.{term.name}.of changes at boundary.{side}, but beyond an outflow side a sum goes on "
                f"with what it has in the last cell; to end the sum there, give that side {{ value = 0 }}"
            )
    return warnings


def _side_that_is_not_heeded(case: Case, term: NonlocalTerm) -> str | None:
    """An outflow side within the kernel's reach at which `of` jumps, as u*(0 < x < 1) does."""
    grid = case.grid
    for index, boundary in enumerate(case.boundaries):
        axis, is_high = divmod(index, 2)
        outwards = 1 if is_high else -1
        is_read = (
            boundary.kind == "outflow" and term.normalize != "domain" and outwards * term.support[axis][is_high] > 0
        )
        if is_read and AXES[axis] in term.of.names:
            along = grid.position(1 - axis, np.linspace(0, grid.cells[1 - axis] - 1, SAMPLES))
            edge = (grid.high if is_high else grid.low)[axis]
            across = edge + outwards * BESIDE_SIDE * grid.spacing[axis] * np.array([[-1], [1]])
            values = dict.fromkeys(term.of.names, 0.5) | {AXES[axis]: across, AXES[1 - axis]: along}
            inside, beyond = evaluate(term.of, values)
            if (abs(beyond - inside) > 0.01 * abs(inside).max()).any():
                return SIDES[index]
    return None


def _widths(term: NonlocalTerm) -> list[float]:
    """Along each axis, the width of a box with the kernel's spread: (integral of |w|)^2 / integral of w^2."""
    support = list(term.support)
    for _ in range(4):
        steps = [(high - low) / SAMPLES for low, high in support]
        axes = [low + step * (np.arange(SAMPLES) + 0.5) for (low, _), step in zip(support, steps)]
        points = np.meshgrid(*axes, indexing="ij", sparse=True)
        weight = abs(np.broadcast_to(evaluate(term.kernel, dict(zip("xy", points))), (SAMPLES,) * len(axes)))
        weight = np.where(np.isfinite(weight), weight, 0)
        if not weight.any():
            return [high - low for low, high in support]
        profiles = [np.moveaxis(weight / weight.max(), a, 0).reshape(SAMPLES, -1).sum(axis=1) for a in range(len(axes))]
        cells = [profile.sum() ** 2 / (profile**2).sum() for profile in profiles]
        if min(cells) > 8:
            break
        # Too narrow for these samples: look closer around the peak.
        support = [
            (z[p.argmax()] - 4 * n * h, z[p.argmax()] + 4 * n * h) if n <= 8 else span
            for z, p, n, h, span in zip(axes, profiles, cells, steps, support)
        ]
    return [float(count * step) for count, step in zip(cells, steps)]
