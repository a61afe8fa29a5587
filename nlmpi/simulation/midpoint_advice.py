"""Whether midpoint weights do justice to a kernel: its integral, and the order of the scheme."""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from nlmpi.case.grid import AXES, Grid, Place
from nlmpi.case.kernel_jumps import jumps
from nlmpi.case.spec import Case, NonlocalTerm
from nlmpi.convolution.exact import MOST_CELLS
from nlmpi.convolution.panels import expand, panel_integrals
from nlmpi.convolution.weights import Weights, support
from nlmpi.errors import CaseError
from nlmpi.formula.derivative import derivative
from nlmpi.formula.expr import evaluate, name
from nlmpi.schemes.coefficients import Use
from nlmpi.schemes.quadrature import sampled_weights

# The share of the integral that may be missed; also the share of the peak below which a jump does no harm.
ALLOWED = 0.01
# The kernel's true integral is found on a grid of its own, with this many cells across, and to this tolerance.
CHECKING_CELLS, CHECKING_TOLERANCE = {1: 256, 2: 8}, 1e-7
# A jump this near a face, in cells, does not cut a cell.
ON_A_FACE = 1e-3
# A singularity is measured at this distance from the origin, as a fraction of the support.
CLOSE_BY = 1e-20


def midpoint_fault(case: Case, term: NonlocalTerm, uses: list[Use]) -> str | None:
    """The first thing that midpoint weights get wrong, as the rest of a sentence about them."""
    if not uses:
        return None
    faults = _misses(case.grid, term, uses), _singularity(case, term), _cut_cells(case, term, uses)
    return next(chain(*faults), None)


def _misses(grid: Grid, term: NonlocalTerm, uses: list[Use]) -> Iterator[str]:
    """On constant data the sum should be the kernel's integral, and so should the gradient on data of slope 1."""
    if term.normalize and all(gradient is None for _, gradient in uses):
        return
    # A run need sample only the part of a vast kernel that meets the domain, and this check would sample it all.
    if support(term, grid, Place.CENTRE).size > MOST_CELLS:
        return
    spacing = tuple((high - low) / CHECKING_CELLS[grid.dimensions] for low, high in term.support)
    try:
        parts = panel_integrals(expand("", term.kernel, term.support, spacing, 1, CHECKING_TOLERANCE), spacing)
    except CaseError:
        yield "may be far off, since the kernel has no integral that can be found"
        return
    for place, gradient in uses:
        if term.normalize and gradient is None:
            continue
        ((_, weights),) = sampled_weights(grid, term, gradient, place)
        # Normalising divides by the sum of the sampled weights, which then takes the integral's part.
        integral = sampled_weights(grid, term, None, place)[0][1].total() if term.normalize else parts.sum()
        # An odd kernel's integral is 0, so errors are measured against that of its absolute value.
        size = max(abs(parts).sum(), abs(integral))
        # A few lines of a large kernel suffice to clear it, but not to blame it.
        errors = (_error(weights, integral, grid, place, gradient, whole) for whole in (False, True))
        if size and all((error := found) > ALLOWED * size for found in errors):
            what = "the kernel's integral" if gradient is None else f"{term.name}_{AXES[gradient]} on linear data"
            yield f"miss {what} by {100 * error / size:.1f}%"


def _error(weights: Weights, integral: float, grid: Grid, place: Place, gradient: int | None, whole: bool) -> float:
    """How far the weights are off on constant data; for a gradient, on a slope that is 0 at either end of them."""
    if not weights.box.size:
        return abs(integral)
    axis = gradient or 0
    if whole:
        profile = np.zeros(weights.box.shape[1 - axis])
        for band in weights.box.bands():
            profile[band.indices(axis) - weights.box.span(axis)[0]] += weights.window(band).sum(axis=axis)
    else:
        profile = weights.profile(axis)
    if gradient is None:
        return float(abs(profile.sum() - integral))
    offsets = (weights.box.indices(axis) - place.value[axis]) * grid.spacing[axis]
    return float(max(abs(profile @ (offsets - end) - integral) for end in offsets[[0, -1]]))


def _singularity(case: Case, term: NonlocalTerm) -> Iterator[str]:
    """Midpoint weights of a kernel that grows as r**-a at the origin have the order dimensions - a."""
    grid = case.grid
    if all(low <= 0 <= high for low, high in term.support):
        # An oblique ray into the support, which avoids lines of symmetry.
        ray = [(high or low) * slant for (low, high), slant in zip(term.support, (1, 1 / math.pi))]
        distances = CLOSE_BY * np.array([1, 2])
        near, far = abs(evaluate(term.kernel, {axis: z * distances for axis, z in zip(AXES, ray)}) * np.ones(2))
        # A logarithm passes for a very small power, and costs no more than a logarithm.
        if (
            near > (1 + ALLOWED) * far > 0
            and (power := round(math.log2(near / far), 1)) > grid.dimensions - case.scheme.order
        ):
            yield f"are only of order {max(grid.dimensions - power, 0):g}, since the kernel is singular"


def _cut_cells(case: Case, term: NonlocalTerm, uses: list[Use]) -> Iterator[str]:
    """A cell that a jump cuts counts wholly or not at all, which is an error of first order.

    A scheme of first order has such errors anyway, so there it matters only if it changes the kernel's width by much.
    """
    for gradient in dict.fromkeys(gradient for _, gradient in uses):
        sampled = term.kernel if gradient is None else derivative(term.kernel, name(AXES[gradient]))
        for axis in case.grid.axes:
            positions, sizes = jumps(sampled, term.support, axis)
            for place in (place for place, used in uses if used == gradient):
                from_face = positions[sizes > ALLOWED] / case.grid.spacing[axis] + place.value[axis] + 0.5
                flaw = "jump" if gradient is None else "kink"
                if case.scheme.order > 1 and (abs(from_face - from_face.round()) > ON_A_FACE).any():
                    yield f"are only of first order, since a {flaw} of the kernel cuts a cell"
                # In the plane an edge cuts cells by all shares, and those errors cancel.
                if case.grid.dimensions == 1 and (width := np.ptp(from_face) if from_face.size else 0):
                    counted = np.ptp(np.ceil(from_face - 0.5))
                    if abs(width - round(width)) > ON_A_FACE and abs(counted - width) > ALLOWED * width:
                        yield f"count {counted:g} cells for a kernel that is {width:.3g} cells wide"
