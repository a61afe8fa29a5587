"""The densities, their nonlocal terms, and the scheme."""

from nlmpi.case.grid import AXES, Grid
from nlmpi.case.parameters import with_gradient
from nlmpi.case.read_fields import read_array
from nlmpi.case.spec import Density, Field, Interval, NonlocalTerm, Scheme, Transport
from nlmpi.case.table import Table
from nlmpi.formula.expr import ONE, ZERO, name, substitute

FLUXES = "godunov", "roe", "hilliges-weidlich", "local-lax-friedrichs", "lax-friedrichs", "lax-friedrichs-cell"
GENERAL_FLUXES = "lax-friedrichs", "lax-friedrichs-cell"
TERM_KEYS = "kernel radius support of normalize outside quadrature"
DENSITY_KEYS = "initial sampling range transport flux source item_mass"
FARTHEST_OFFSET = 1 << 30


def read_scheme(table: Table) -> Scheme:
    return Scheme(
        flux=table.choice("flux", FLUXES, "godunov"),
        viscosity=table.number("viscosity", low=0) if "viscosity" in table else None,
        splitting=table.flag("splitting", False),
        order=table.count("order", 1, 2),
        theta=table.number("theta", 1.5, 1, 2),
    )


def read_term(label: str, table: Table, grid: Grid, densities: list[str]) -> NonlocalTerm:
    extent = table.one_of("radius", "support")
    if extent == "radius":
        radius = table.number("radius", low=0)
        support: tuple[Interval, ...] = ((-radius, radius),) * grid.dimensions
    else:
        support = _support(table, grid.dimensions)
    if any(max(-low, high) > FARTHEST_OFFSET * step for (low, high), step in zip(support, grid.spacing)):
        table.refuse(extent or "", f"reaches past the limit of {FARTHEST_OFFSET} cells")
    local = extent == "radius" and radius == 0
    return NonlocalTerm(
        name=label,
        # The local limit has no kernel; the formula usually divides by the radius.
        kernel=ONE if local else table.formula("kernel", list(AXES[: grid.dimensions])),
        support=support,
        closed=extent == "radius",
        of=table.formula("of", densities, " + ".join(densities)),
        normalize=table.choice("normalize", (False, True, "domain"), False),
        outside=table.number("outside", 0),
        quadrature=table.choice("quadrature", ("midpoint", "gauss-lobatto"), "midpoint"),
    )


def _support(table: Table, dimensions: int) -> tuple[Interval, ...]:
    value = table.get("support")
    if dimensions == 1 and isinstance(value, list) and len(value) == 2 and not isinstance(value[0], list):
        value = [value]
    if not isinstance(value, list) or len(value) != dimensions:
        table.refuse("support", "expected " + ("[[x0, x1]]" if dimensions == 1 else "[[x0, x1], [y0, y1]]"))
    by_axis = table.child(dict(zip(AXES, value)), "support", None)
    return tuple(by_axis.interval(axis) for axis in by_axis.raw)


def read_density(
    label: str, table: Table, root: Table, grid: Grid, scheme: Scheme, fields: dict[str, Field]
) -> Density:
    """An initial state that comes from a file is added to `fields`."""

    def variables(section: str) -> list[str]:
        return [variable for key in root.raw.get(section, {}) for variable in with_gradient(key, grid.dimensions)]

    spatial = [*AXES[: grid.dimensions], *variables("field")]
    moving = ["t", *spatial, *variables("nonlocal")]
    if isinstance(table.get("initial"), dict):
        initial = name(table.key("initial"))
        fields[initial.value] = read_array(table.table("initial", "file dataset"), grid, label)
    else:
        initial = substitute(table.formula("initial", ["t", *spatial]), {"t": 0})

    general = table.one_of("transport", "flux", required="source" not in table) == "flux"
    if general and scheme.flux not in GENERAL_FLUXES:
        table.refuse("flux", f"needs scheme.flux = {' or '.join(GENERAL_FLUXES)}; {scheme.flux} takes `transport`")
    transport = tuple(
        Transport(term.formula("mobility", [label], 1), term.formulas("velocity", grid.dimensions, moving))
        for term in table.listed_tables("transport", "mobility velocity")
    )
    return Density(
        name=label,
        initial=initial,
        averaged=table.choice("sampling", ("centre", "center", "average"), "centre") == "average",
        range=table.interval("range") if "range" in table else None,
        transport=transport,
        flux=table.formulas("flux", grid.dimensions, [label, *moving]) if general else (),
        source=table.formula("source", [*root.raw["density"], *moving]) if "source" in table else ZERO,
        item_mass=table.positive("item_mass", 1),
    )
