"""From a nonlocal term's integral to weighted sums over cells."""

import itertools
import math
from dataclasses import replace

from nlmpi import limits
from nlmpi.box import Box
from nlmpi.case.grid import AXES, Grid, Place
from nlmpi.case.spec import Case, Interval, NonlocalTerm
from nlmpi.convolution.exact import ExactKernel
from nlmpi.convolution.weights import SampledWeights, Weights, local_weights, support
from nlmpi.errors import CaseError
from nlmpi.formula.derivative import derivative
from nlmpi.formula.expr import ZERO, Expr, name, substitute

# A point within each cell, as its offset from the centre in cells.
Node = tuple[float, float]
CENTRE: Node = 0.0, 0.0

# For the rules that sample the kernel: nodes along one axis, and their weights.
QUADRATURES = {"midpoint": [(0.0, 1.0)], "gauss-lobatto": [(-0.5, 1 / 6), (0.0, 2 / 3), (0.5, 1 / 6)]}


class Quadrature:
    """The weights of a case's terms. Terms, places and gradients that have the same kernel share its integrals."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self._kernels: dict[tuple[Expr, tuple[Interval, ...]], ExactKernel] = {}

    def weights(self, term: NonlocalTerm, gradient: int | None, place: Place) -> list[tuple[Node, Weights]]:
        """The nodes within each cell, and the weights that go with each, for a term or its gradient along an axis."""
        if term.is_local:
            order = self.case.scheme.order if term.quadrature == "exact" else 1
            return [(CENTRE, local_weights(self.case.grid, place, gradient, order))]
        if term.quadrature == "exact":
            return self._exact(term, gradient, place)
        sampled = sampled_weights(self.case.grid, term, gradient, place)
        if term.normalize is True:
            weight = math.fsum(weights.total() for _, weights in sampled_weights(self.case.grid, term, None, place))
            if not weight:
                raise CaseError(
                    f"nonlocal.{term.name}.normalize: the weights add up to 0; is the kernel narrower than a cell?"
                )
            sampled = [(node, replace(weights, scale=weights.scale / weight)) for node, weights in sampled]
        useful = [(node, weights.within(_useful_offsets(self.case, term, weights.box))) for node, weights in sampled]
        return [(node, weights) for node, weights in useful if weights.box.size and weights.formula is not ZERO]

    def _exact(self, term: NonlocalTerm, gradient: int | None, place: Place) -> list[tuple[Node, Weights]]:
        case, shape = self.case, (term.kernel, term.support)
        if shape not in self._kernels:
            self._kernels[shape] = ExactKernel(f"nonlocal.{term.name}.kernel", *shape, case.grid, case.scheme.order)
        kernel = self._kernels[shape]
        weights = kernel.weights(place, gradient)
        if term.normalize is True:
            if not kernel.integral:
                raise CaseError(f"nonlocal.{term.name}.normalize: the kernel's integral is 0")
            weights = replace(weights, values=weights.values / kernel.integral)
        weights = weights.within(_useful_offsets(case, term, weights.box))
        return [(CENTRE, weights)] if weights.values.any() else []


def spilling_sides(case: Case, term: NonlocalTerm) -> tuple[bool, ...]:
    """For each side of the domain, whether what the term sums can be other than 0 beyond it."""

    def spills(kind: str, values: tuple[Expr, ...]) -> bool:
        if kind == "value":
            return substitute(term.stated_of, dict(zip(case.density_names, values))) is not ZERO
        return kind == "outflow" or (kind in ("wall", "flux") and term.outside != 0)

    return tuple(term.normalize != "domain" and spills(side.kind, side.values) for side in case.boundaries)


def sampled_weights(
    grid: Grid, term: NonlocalTerm, gradient: int | None, place: Place
) -> list[tuple[Node, SampledWeights]]:
    """The kernel, or minus its derivative, at the nodes of the cells in its support. Nothing is normalised yet."""
    key, box = f"nonlocal.{term.name}.kernel", support(term, grid, place)
    if box.size > limits.KERNEL_CELLS:
        raise CaseError(f"{key}: covers {box.size:.3g} cells, past the limit of {limits.KERNEL_CELLS:.0e}")
    kernel = term.kernel
    if gradient is not None:
        kernel, key = -derivative(kernel, name(AXES[gradient])), f"{key}: its derivative along {AXES[gradient]}"
    rules = [QUADRATURES[term.quadrature if axis in grid.axes else "midpoint"] for axis in (0, 1)]
    sampled = []
    for (x, wx), (y, wy) in itertools.product(*rules):
        shift = x - place.value[0], y - place.value[1]
        sampled.append(((x, y), SampledWeights(box, key, kernel, grid.spacing, shift, wx * wy * grid.cell_area)))
    return sampled


def _useful_offsets(case: Case, term: NonlocalTerm, offsets: Box) -> Box:
    """Where the field is zero beyond the domain, a kernel need reach no further than across it."""
    grid = case.grid
    if not any(spilling_sides(case, term)):
        for axis in grid.axes:
            if not grid.periodic[axis]:
                offsets = offsets.with_span(axis, -grid.cells[axis], grid.cells[axis] + 1)
    return offsets
