"""The nonlocal terms of a case."""

import math
from dataclasses import replace

import numpy as np

from nlmpi.case.coupling import momenta
from nlmpi.case.grid import AXES, Grid
from nlmpi.case.kernel_jumps import jumps
from nlmpi.case.parameters import spatial_names, with_gradient
from nlmpi.case.spec import Density, Interval, NonlocalTerm, Scheme
from nlmpi.case.table import Table
from nlmpi.formula.expr import ONE, Expr, adjustable, evaluate, substitute
from nlmpi.readers.inputs import current_inputs

TERM_KEYS = "kernel radius support of normalize outside quadrature delay records"
FARTHEST_OFFSET = 1 << 30
QUADRATURES = "midpoint", "gauss-lobatto", "exact"
# The highest order of scheme that midpoint weights can serve.
MIDPOINT_ORDER = 2
# As a fraction of the kernel's peak.
NEGLIGIBLE_JUMP = 1e-3
KERNEL_SAMPLES = 64
LEAST_RECORDS, MOST_RECORDS = 48, 10_000


def read_terms(root: Table, grid: Grid, densities: tuple[Density, ...], scheme: Scheme) -> tuple[NonlocalTerm, ...]:
    """The densities' formulas and the scheme decide the default quadrature of each term."""
    tables = root.named_tables("nonlocal", TERM_KEYS)
    names = [density.name for density in densities]
    allowed = [*names, "t", *spatial_names(root, grid.dimensions)]
    integrands = {}
    for label, table in tables.items():
        if "of" not in table and (carried := momenta(densities)):
            current_inputs().warnings.append(
                f"{table.key('of')} is by default the sum {' + '.join(names)}, although the equation takes "
                f"{carried[0]} for a momentum and not for a mass; say what {label} should sum"
            )
        integrands[label] = table.formula("of", allowed, " + ".join(names))
        allowed = allowed + with_gradient(label, grid.dimensions)
    terms: list[NonlocalTerm] = []
    for label, table in tables.items():
        term = _read_term(label, table, grid, densities, scheme, integrands)
        terms.append(_with_delay(_with_inner_terms(term, terms, grid), table, grid, scheme))
    return tuple(terms)


def _with_inner_terms(term: NonlocalTerm, earlier: list[NonlocalTerm], grid: Grid) -> NonlocalTerm:
    """Give a term that sums others its estimate. On smooth data a gradient is about a value over the kernel's width."""
    estimates = {}
    for inner in earlier:
        value, *gradient = with_gradient(inner.name, grid.dimensions)
        if term.of.names.intersection([value, *gradient]):
            estimates[value] = adjustable(_weight(inner), "weight", value) * inner.of
            for label, (low, high), spacing in zip(gradient, inner.support, grid.spacing):
                estimates[label] = estimates[value] * adjustable(2 / max(high - low, spacing), "slope", label)
    return replace(term, of=substitute(term.of, estimates), nested_of=term.of) if estimates else term


def _weight(term: NonlocalTerm) -> float:
    """Roughly the integral of the kernel's magnitude."""
    if term.is_local or term.normalize:
        return 1.0
    shares = (np.arange(KERNEL_SAMPLES) + 0.5) / KERNEL_SAMPLES
    lines = np.meshgrid(*(low + shares * (high - low) for low, high in term.support))
    values = np.nan_to_num(evaluate(term.kernel, dict(zip(AXES, lines))), posinf=0, neginf=0)
    return float(np.mean(abs(values))) * math.prod(high - low for low, high in term.support)


def _with_delay(term: NonlocalTerm, table: Table, grid: Grid, scheme: Scheme) -> NonlocalTerm:
    delay = table.number("delay", low=0) if "delay" in table else 0.0
    if not delay:
        return term
    # Interpolation in time is of twice the scheme's order, or at order 5 of the sixth. Its error then falls as the
    # scheme's does.
    cells = max(grid.cells)
    enough = 2 * math.sqrt(cells) if scheme.order <= 2 else cells ** (5 / 6) / 2
    default = min(max(math.ceil(enough), LEAST_RECORDS), MOST_RECORDS)
    # The default is not written back, so that it follows a change of grid.
    records = table.count("records", default, MOST_RECORDS) if "records" in table else default
    return replace(term, delay=delay, records=records)


def _read_term(
    label: str, table: Table, grid: Grid, densities: tuple[Density, ...], scheme: Scheme, integrands: dict[str, Expr]
) -> NonlocalTerm:
    extent = table.one_of("radius", "support")
    if extent == "radius":
        radius = table.number("radius", low=0)
        support: tuple[Interval, ...] = ((-radius, radius),) * grid.dimensions
    else:
        support = _support(table, grid.dimensions)
    if any(max(-low, high) > FARTHEST_OFFSET * step for (low, high), step in zip(support, grid.spacing)):
        table.refuse(extent or "", f"reaches past the limit of {FARTHEST_OFFSET} cells")
    local = extent == "radius" and radius == 0
    # The local limit has no kernel; the formula usually divides by the radius.
    kernel = ONE if local else table.formula("kernel", list(AXES[: grid.dimensions]))
    given = "quadrature" in table
    # The derivative of a formula knows nothing of its jumps, so sampling it would give a wrong gradient.
    has_gradient = not local and _uses_gradient(label, grid, densities)
    # Another term sums this one at the cell centres, where a kernel's ends cut cells in half.
    is_inner = any(formula.names.intersection(with_gradient(label, 2)) for formula in integrands.values())
    exact = scheme.order > MIDPOINT_ORDER or is_inner or (has_gradient and not given and _has_jump(kernel, support))
    return NonlocalTerm(
        name=label,
        kernel=kernel,
        support=support,
        closed=extent == "radius",
        of=integrands[label],
        normalize=table.choice("normalize", (False, True, "domain"), False),
        outside=table.number("outside", 0),
        quadrature_given=given,
        quadrature=table.choice("quadrature", QUADRATURES, "exact" if exact else "midpoint"),
    )


def _uses_gradient(label: str, grid: Grid, densities: tuple[Density, ...]) -> bool:
    gradient = with_gradient(label, grid.dimensions)[1:]
    for density in densities:
        velocities = (velocity for entry in density.transport for velocity in entry.velocity)
        if any(formula.names.intersection(gradient) for formula in (*velocities, *density.flux, density.source)):
            return True
    return False


def _has_jump(kernel: Expr, support: tuple[Interval, ...]) -> bool:
    return any(jumps(kernel, support, axis).sizes.max() > NEGLIGIBLE_JUMP for axis in range(len(support)))


def _support(table: Table, dimensions: int) -> tuple[Interval, ...]:
    value = table.get("support")
    if dimensions == 1 and isinstance(value, list) and len(value) == 2 and not isinstance(value[0], list):
        value = [value]
    if not isinstance(value, list) or len(value) != dimensions:
        table.refuse("support", "expected " + ("[[x0, x1]]" if dimensions == 1 else "[[x0, x1], [y0, y1]]"))
    by_axis = table.child(dict(zip(AXES, value)), "support", None)
    return tuple(by_axis.interval(axis) for axis in by_axis.raw)
