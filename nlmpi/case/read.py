"""A whole general case: from the tables of its file to a `Case`."""

import itertools
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w

from nlmpi import limits
from nlmpi.case.evaluation_order import evaluation_order
from nlmpi.case.grid import Grid
from nlmpi.case.links import read_crossing, read_crossing_routes, read_links
from nlmpi.case.marks import read_marks
from nlmpi.case.parameters import build_scope, section_names, spatial_names, with_gradient
from nlmpi.case.queues import with_queues
from nlmpi.case.read_domain import GRID_KEYS, geometry_table, read_barriers, read_boundaries, read_grid, read_solids
from nlmpi.case.read_equation import DENSITY_KEYS, read_contact, read_density, read_scheme
from nlmpi.case.read_fields import fixed_names, mouths_fields, read_fields
from nlmpi.case.read_flux import settled_scheme
from nlmpi.case.read_gauges import read_gauges, read_rating, statistic_columns
from nlmpi.case.read_nonlocal import read_terms
from nlmpi.case.read_storeys import with_storeys
from nlmpi.case.read_variables import at_start, formulas_of_time, read_variables
from nlmpi.case.saved import RESOLVED_HEADER
from nlmpi.case.spec import Case, Density, Field, NonlocalTerm, Output, Solver, Time, moving_fields
from nlmpi.case.table import Table, blame
from nlmpi.case.variables import Variable
from nlmpi.errors import CaseError
from nlmpi.formula.expr import Expr, name
from nlmpi.formula.variables import variables_in, with_values

SECTIONS = """title notes units grid parameters boundary geometry field variable nonlocal density contact link crossing
gauge mark rating storey scheme time output solver"""
TIME_KEYS = "end dt cfl until refine flexible"
OUTPUT_KEYS = "every series_steps checkpoint_seconds picture jam_density full_packing mean_over maps fields"
SOLVER_KEYS = "convolution tolerance tiles ranks latency bandwidth"
METHODS = "direct", "local-fft", "fft"


def read_case(raw: dict[str, Any], name: str, folder: Path) -> Case:
    """Validate `raw` and fill in its defaults. Paths in it start from `folder`."""
    root = Table(raw, "", SECTIONS, {}, folder)
    root.get("grid")
    dimensions = 2 if "y" in root.table("grid", GRID_KEYS) else 1
    root.scope = build_scope(root, dimensions)
    grid = read_grid(root.table("grid", GRID_KEYS))
    root.scope = scope = build_scope(root, dimensions, grid.spacing)

    density_tables = root.named_tables("density", DENSITY_KEYS)
    if not density_tables:
        raise CaseError("density: the case needs at least one, such as [density.rho]")
    names = list(density_tables)
    of_time = formulas_of_time(root, grid)
    root.scope = {label: with_values(formula, of_time) for label, formula in scope.items()}
    density_tables = root.named_tables("density", DENSITY_KEYS)
    variables = {label: one for label, one in read_variables(root, grid).items() if label not in of_time}
    variable_columns = {label: root.scope[label] for label in root.raw.get("variable", {})}
    grid, boundaries = read_boundaries(root, with_storeys(root, grid), names)
    geometry = geometry_table(root, grid)
    walls, floor = read_solids(geometry)
    scheme = read_scheme(root.table("scheme", "flux viscosity splitting order theta limiter"), grid)
    cut_cells = "cut_cells" in geometry and geometry.flag("cut_cells", False)
    links, routes = read_links(root, names, cut_cells and bool(walls or floor)), read_crossing_routes(root, names)
    fields = read_fields(root, grid, links, routes)
    crossing = read_crossing(root, routes, [*names, "t", *fixed_names(fields)])
    fields |= mouths_fields(links)
    densities = tuple(read_density(key, table, root, grid, scheme, fields) for key, table in density_tables.items())
    densities = tuple(_with_initial_values(density, variables) for density in densities)
    terms, contact = read_terms(root, grid, densities, scheme), read_contact(root, grid, densities, scheme)
    _check_sums_of_routes(root, terms, fields)
    densities, boundaries = with_queues(root, grid, densities, boundaries)
    barriers = read_barriers(geometry, names, fields)
    gauges = read_gauges(root, grid, densities)
    columns = statistic_columns(names) + [gauge.name for gauge in gauges]
    for label in variable_columns.keys() & columns:
        root.refuse(f"variable.{label}", "series.csv already has a column of this name")
    time = _read_time(root.table("time", TIME_KEYS), columns)
    scheme = settled_scheme(root.table("scheme", None), scheme, densities, terms, time)
    output = _read_output(root.table("output", OUTPUT_KEYS), grid, time, _read_output_fields(root, grid))
    solver = _read_solver(root.table("solver", SOLVER_KEYS), grid)
    title = root.text("title") if "title" in root else name
    units = root.child(raw.get("units", {}), "units", "length time density amount")
    notes = root.child(raw.get("notes", {}), "notes", None)
    return Case(
        name=name,
        title=title,
        notes={label: notes.paragraph(label) for label in notes.raw},
        units={key: units.text(key) for key in units.raw},
        marks=read_marks(root, grid),
        rating=read_rating(root),
        variables=variables,
        variable_columns=variable_columns,
        evaluation_order=evaluation_order(variables, terms, boundaries),
        toml=RESOLVED_HEADER + tomli_w.dumps(raw),
        resolved=raw,
        scope=scope,
        grid=grid,
        boundaries=boundaries,
        walls=walls,
        floor=floor,
        cut_cells=cut_cells,
        barriers=barriers,
        links=links,
        crossing=crossing,
        contact=contact,
        fields=fields,
        terms=terms,
        densities=densities,
        gauges=gauges,
        scheme=scheme,
        time=time,
        output=output,
        solver=solver,
    )


def _with_initial_values(density: Density, variables: dict[str, Variable]) -> Density:
    with blame(f"density.{density.name}.initial"):
        return replace(density, initial=at_start(density.initial, variables))


def _read_output_fields(root: Table, grid: Grid) -> dict[str, Expr]:
    output = root.table("output", OUTPUT_KEYS)
    table = output.child(output.raw.get("fields", {}), "fields", None)
    if len(table.raw) > limits.NAMED_TABLES:
        output.refuse("fields", f"has more than the limit of {limits.NAMED_TABLES} entries")
    for label in table.raw:
        if not (label.isascii() and label.isidentifier()) or label in (*root.raw["density"], "x", "y", "time"):
            table.refuse(
                label, "a field's name is made of a-z, digits and '_', and is not that of a density or an axis"
            )
    allowed = [*root.raw["density"], "t", *spatial_names(root, grid.dimensions)]
    allowed += section_names(root, "nonlocal", grid.dimensions)
    return {label: table.formula(label, allowed) for label in table.raw}


def _check_sums_of_routes(root: Table, terms: tuple[NonlocalTerm, ...], fields: dict[str, Field]) -> None:
    for key, term in itertools.product(moving_fields(fields), terms):
        if term.stated_of.names.intersection(with_gradient(key, 2)):
            root.refuse(f"nonlocal.{term.name}.of", f"cannot use {key}, which changes during the run")


def _read_time(table: Table, columns: list[str]) -> Time:
    end, until = table.number("end", low=0), None
    if "until" in table:
        variables = ["t", *filter(str.isidentifier, columns)]
        scope = {**table.scope, **{label: name(label) for label in variables}}
        until = Table(table.raw, table.path, None, scope, table.folder).formula("until", variables)
        until = with_values(until, {label: name(label) for label in variables_in(until)})
    refine = table.number("refine", low=1, high=1e6) if "refine" in table else 1.0
    if table.one_of("dt", "cfl", required=False) != "dt":
        return Time(end, None, table.positive("cfl", 0.9, high=1), until, refine)
    dt = table.positive("dt")
    if end / dt > limits.STEPS:
        table.refuse("dt", f"needs {end / dt:.3g} steps to reach time.end, past the limit of {limits.STEPS:.0e}")
    return Time(end, dt, 1.0, until, is_flexible="flexible" in table and table.flag("flexible", False))


def _read_output(table: Table, grid: Grid, time: Time, fields: dict[str, Expr]) -> Output:
    every = table.positive("every") if "every" in table else None
    if every and time.end / every >= limits.SNAPSHOTS:
        table.refuse("every", f"gives {time.end / every:.3g} snapshots, past the limit of {limits.SNAPSHOTS}")
    maps = "maps" in table and table.flag("maps", False)
    if maps and "jam_density" not in table:
        table.refuse("maps", "needs output.jam_density")
    mean_over = table.number("mean_over", low=0) if "mean_over" in table else 0.0
    if (cells := mean_over / min(grid.spacing[: grid.dimensions])) > limits.CELLS_ACROSS_A_MEAN:
        limit = limits.CELLS_ACROSS_A_MEAN
        table.refuse("mean_over", f"spans {cells:.4g} cells, past the limit of {limit}; lower it, or set it to 0")
    return Output(
        every=every,
        series_steps=table.count("series_steps", 20, limits.STEPS),
        checkpoint_seconds=table.positive("checkpoint_seconds", 1800),
        picture=table.flag("picture", False),
        jam_density=table.positive("jam_density") if "jam_density" in table else None,
        full_packing=table.positive("full_packing") if "full_packing" in table else None,
        mean_over=mean_over,
        maps=maps,
        fields=fields,
    )


def _read_solver(table: Table, grid: Grid) -> Solver:
    tiles = None
    if "tiles" in table:
        entries = 2 if grid.dimensions == 2 or (isinstance(table.raw["tiles"], list) and table.raw["tiles"][1:]) else 1
        counts = table.counts("tiles", entries, limits.CELLS_AN_AXIS)
        tiles = counts[0], (*counts, 1)[1]
        if tiles[0] > grid.cells[0] or tiles[1] > grid.cells[1]:
            table.refuse("tiles", f"{list(tiles)} is more than the grid's {list(grid.cells)} cells")
    return Solver(
        convolution=table.choice("convolution", ("auto", *METHODS), "auto"),
        tolerance=table.number("tolerance", 0, 0, 0.1),
        tiles=tiles,
        ranks=table.choice("ranks", ("auto", "all"), "auto"),
        latency=table.number("latency", low=0) if "latency" in table else None,
        bandwidth=table.positive("bandwidth") if "bandwidth" in table else None,
    )
