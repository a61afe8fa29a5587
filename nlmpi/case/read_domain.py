"""The grid, its boundaries and its walls."""

import dataclasses

from nlmpi import limits
from nlmpi.case.grid import AXES, SIDES, Grid
from nlmpi.case.shapes import Area, read_area, read_line
from nlmpi.case.spec import Barrier, BarrierField, Boundary, Field
from nlmpi.case.table import Table
from nlmpi.formula.expr import name

GRID_KEYS = "x y cells spacing"
GEOMETRY_KEYS = "walls floor cut_cells barrier"
BARRIER_KEYS = "line stops closed"


def read_grid(table: Table) -> Grid:
    """The grid, with no periodic axis yet."""
    axes = AXES if "y" in table else AXES[0]
    extents = [table.interval(axis) for axis in axes]
    for axis, (low, high) in zip(axes, extents):
        if max(-low, high) > limits.COORDINATE or high - low < max(1e-9 * max(-low, high), 1 / limits.COORDINATE):
            table.refuse(axis, f"must lie within the limit of {limits.COORDINATE:g}, and be wider than round-off")
    if table.one_of("cells", "spacing") == "cells":
        cells = list(table.counts("cells", len(axes), limits.CELLS_AN_AXIS))
    else:
        cells = [_cells_along(table, axis, high - low) for axis, (low, high) in zip(axes, extents)]
    return Grid.covering(extents, cells)


def _cells_along(table: Table, axis: str, length: float) -> int:
    cells = length / table.positive("spacing")
    if cells > limits.CELLS_AN_AXIS:
        table.refuse("spacing", f"gives {cells:.3g} cells along {axis}, past the limit of {limits.CELLS_AN_AXIS}")
    nearest = max(1, round(cells))
    if abs(cells - nearest) > 1e-6 * nearest:
        table.refuse(
            "spacing",
            f"does not divide the length {length:g} of grid.{axis} into whole cells ({cells:.6g}); "
            f"{length / nearest:.9g} would, or give grid.cells",
        )
    return nearest


def read_boundaries(root: Table, grid: Grid, densities: list[str]) -> tuple[Grid, tuple[Boundary, ...]]:
    """The grid with its periodic axes marked, and the boundary on each side."""
    sides = SIDES[: 2 * grid.dimensions]
    table = root.table("boundary", " ".join(["all", *sides]))
    variables = ["t", *AXES[: grid.dimensions]]
    table.get("all", "wall")
    given = {side: _boundary(table, side, variables, densities) for side in table.raw}
    boundaries = tuple(given.get(side, given["all"]) for side in sides)
    periodic = [boundary.kind == "periodic" for boundary in boundaries]
    for index, side in enumerate(sides):
        if periodic[index] and not periodic[index ^ 1]:
            table.refuse(side, f"is periodic, so boundary.{sides[index ^ 1]} must be periodic too")
    return dataclasses.replace(grid, periodic=(periodic[0], any(periodic[2:]))), boundaries


def _boundary(table: Table, side: str, variables: list[str], densities: list[str]) -> Boundary:
    if not isinstance(table.raw[side], dict):
        if isinstance(table.raw[side], int | float):
            table.refuse(side, f"a given density is written {{ value = {table.raw[side]} }}")
        return Boundary(table.choice(side, ["wall", "periodic", "outflow"]))
    inner = table.table(side, "value flux")
    kind = inner.one_of("value", "flux") or ""
    if isinstance(inner.raw[kind], dict):
        by_density = inner.table(kind, " ".join(densities))
        formulas = tuple(by_density.formula(density, variables) for density in densities)
    else:
        formulas = (inner.formula(kind, variables),) * len(densities)
    return Boundary(kind, values=formulas) if kind == "value" else Boundary(kind, fluxes=formulas)


def geometry_table(root: Table, grid: Grid) -> Table:
    table = root.child(root.raw.get("geometry", {}), "geometry", GEOMETRY_KEYS)
    given = [key for key, value in table.raw.items() if value not in ([], False)]
    if given and grid.dimensions == 1:
        table.refuse(given[0], "polygons need a two-dimensional grid")
    return table


def read_solids(table: Table) -> tuple[Area | None, Area | None]:
    """The walls, and the floor outside which everything is solid."""
    walls, floor = (read_area(table, key) if table.raw.get(key, []) != [] else None for key in ("walls", "floor"))
    return walls, floor


def read_barriers(geometry: Table, densities: list[str], fields: dict[str, Field]) -> tuple[Barrier, ...]:
    """The faces that each one closes are added to `fields`."""
    barriers = []
    for label, table in geometry.named_tables("barrier", BARRIER_KEYS).items():
        line, stops = read_line(table, "line"), table.choices("stops", densities)
        # Formulas cannot spell this name, so it is no user's.
        fields[key := f"barrier {label}"] = BarrierField(table.path, line)
        barriers.append(Barrier(label, line, stops, table.formula("closed", ["t"], 1), name(key)))
    return tuple(barriers)
