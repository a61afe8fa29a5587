"""The densities and the scheme."""

from nlmpi.case.contact import CONTACT_KEYS, Contact
from nlmpi.case.grid import Grid
from nlmpi.case.parameters import section_names, spatial_names
from nlmpi.case.read_fields import read_array
from nlmpi.case.read_flux import read_flux
from nlmpi.case.shapes import read_area
from nlmpi.case.spec import AreaField, Density, Field, Scheme, TransportEntry
from nlmpi.case.table import Table
from nlmpi.formula.expr import ONE, ZERO, by_value, name
from nlmpi.numerics.reconstructions import LIMITERS, ORDERS

DENSITY_KEYS = "initial sampling range transport flux diffusion source drain arrivals item_mass"
TRANSPORT_KEYS = "mobility velocity shared_by held speed_limits"


def _viscosity(table: Table, grid: Grid) -> tuple[float, ...]:
    """One value for all axes, or one for each."""
    if not isinstance(table.raw["viscosity"], list):
        return (table.number("viscosity", low=0),)
    values = table.numbers("viscosity", grid.dimensions)
    if min(values) < 0:
        table.refuse("viscosity", f"must be at least 0, not {min(values):g}")
    return values


def _order(table: Table) -> int:
    if (order := table.number("order", 1)) not in ORDERS:
        table.refuse("order", f"must be one of {', '.join(map(str, ORDERS))}, not {order:g}")
    return int(order)


def read_scheme(table: Table, grid: Grid) -> Scheme:
    is_given = "flux" in table
    flux, formula = read_flux(table)
    return Scheme(
        flux=flux,
        flux_given=is_given,
        flux_formula=formula,
        viscosity=_viscosity(table, grid) if "viscosity" in table else None,
        splitting=table.flag("splitting", False),
        order=_order(table),
        theta=table.number("theta", 1.5, 1, 2),
        limiter=table.choice("limiter", LIMITERS) if "limiter" in table else "minmod",
    )


def read_density(
    label: str, table: Table, root: Table, grid: Grid, scheme: Scheme, fields: dict[str, Field]
) -> Density:
    """An initial state that comes from a file is added to `fields`. A formula of one still has its t."""
    spatial = spatial_names(root, grid.dimensions)
    moving = ["t", *spatial, *section_names(root, "nonlocal", grid.dimensions)]
    if isinstance(table.get("initial"), dict):
        initial = name(table.key("initial"))
        fields[initial.value] = read_array(table.table("initial", "file dataset given"), grid, label)
    else:
        initial = table.formula("initial", ["t", *spatial])

    has_other_terms = any(key in table for key in ("source", "diffusion", "arrivals"))
    general = table.one_of("transport", "flux", required=not has_other_terms) == "flux"
    transport = tuple(
        _read_transport(label, entry, root, grid, moving) for entry in table.listed_tables("transport", TRANSPORT_KEYS)
    )
    drain = name(table.key("drain")) if "drain" in table else ZERO
    if "drain" in table:
        if grid.dimensions == 1:
            table.refuse("drain", "needs a two-dimensional grid")
        fields[drain.value] = AreaField(table.key("drain"), read_area(table, "drain"), None, whole_cells=True)
    return Density(
        name=label,
        initial=initial,
        averaged=table.choice("sampling", ("centre", "center", "average"), "centre") == "average",
        range=table.interval("range") if "range" in table else None,
        transport=transport,
        flux=table.formulas("flux", grid.dimensions, [*root.raw["density"], *moving]) if general else (),
        diffusion=table.formula("diffusion", [*root.raw["density"], "t", *spatial]) if "diffusion" in table else ZERO,
        source=table.formula("source", [*root.raw["density"], *moving]) if "source" in table else ZERO,
        drain=drain,
        item_mass=table.positive("item_mass", 1),
    )


def _read_transport(density: str, entry: Table, root: Table, grid: Grid, moving: list[str]) -> TransportEntry:
    shared_by = entry.choices("shared_by", list(root.raw["density"])) if "shared_by" in entry else (density,)
    if density not in shared_by:
        entry.refuse("shared_by", f"must list {density} itself")
    given = ["t", *spatial_names(root, grid.dimensions)]
    held = entry.formula("held", given) if "held" in entry else ZERO
    is_shared = len(shared_by) > 1 or held is not ZERO
    mobility = entry.formula("mobility", [density] if is_shared else [*root.raw["density"], *given], 1)
    velocity = entry.formulas("velocity", grid.dimensions, [*root.raw["density"], *moving])
    limits = entry.formulas("speed_limits", 2) if "speed_limits" in entry else ()
    if any(limit.value <= 0 for limit in limits):
        entry.refuse("speed_limits", "must be above 0")
    return TransportEntry(mobility, velocity, shared_by * is_shared, held, limits)


def read_contact(root: Table, grid: Grid, densities: tuple[Density, ...], scheme: Scheme) -> Contact | None:
    """The pressure acts on plain upwind transport, so any other is refused."""
    if "contact" not in root:
        return None
    table, known = root.table("contact", CONTACT_KEYS), ["t", *spatial_names(root, grid.dimensions)]
    for density in densities:
        entries = density.transport
        is_plain = len(entries) == 1 and by_value(entries[0].mobility) is ONE and density.diffusion is ZERO
        is_plain = is_plain and entries[0].held is ZERO and "arrivals" not in root.raw["density"][density.name]
        if not is_plain or not all(
            one.names <= {*known, *root.raw["density"]} for one in (*entries[0].velocity, density.source)
        ):
            root.refuse(
                "contact",
                f"density.{density.name} must have one `transport` entry, and no mobility, held part, diffusion, "
                "arrivals or nonlocal term",
            )
    if scheme.order > 2 or scheme.splitting or scheme.numerical_flux.viscous:
        root.refuse("contact", "needs scheme.order 1 or 2, no splitting, and an upwind flux such as godunov")
    packed = table.formula("packed", spatial_names(root, grid.dimensions))
    if packed.is_number:
        table.positive("packed")
    friction = table.number("friction", low=0, high=1) if "friction" in table else 0.0
    has_coulomb_drag = "drag" in table and table.choice("drag", ("viscous", "coulomb")) == "coulomb"
    return Contact(packed, table.formula("speed", known), has_coulomb_drag, friction)
