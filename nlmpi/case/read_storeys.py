"""The layout of a building, whose storeys and stairs lie side by side on the one grid."""

import dataclasses
import itertools

from nlmpi import limits
from nlmpi.case.grid import AXES, Grid, Storey
from nlmpi.case.table import CONTROL, Table

STOREY_KEYS = "x y shift stair"
# How far from a grid line, in cells, an edge still counts as on it.
SLACK = 1e-4


def with_storeys(root: Table, grid: Grid) -> Grid:
    """The grid with the storeys of the tables [storey.NAME], in their order."""
    tables = root.named_tables("storey", STOREY_KEYS)
    if tables and grid.dimensions == 1:
        root.refuse("storey", "storeys need a two-dimensional grid")
    for label in tables:
        if not label.strip() or CONTROL.search(label):
            root.table("storey", None).refuse(label, "a storey's name cannot be blank or hold a control character")
    storeys = tuple(_read_storey(label, table, grid) for label, table in tables.items())
    for first, second in itertools.combinations(storeys, 2):
        if first.cells(grid).overlap(second.cells(grid)).size:
            tables[second.name].refuse("shift", f"puts it over {first.title}; storeys lie side by side on the grid")
    return dataclasses.replace(grid, storeys=storeys)


def _read_storey(label: str, table: Table, grid: Grid) -> Storey:
    (x0, x1), (y0, y1) = table.interval("x"), table.interval("y")
    table.get("shift", [0, 0])
    shift = table.numbers("shift", 2)
    storey = Storey(label, (x0, y0), (x1, y1), (shift[0], shift[1]), table.flag("stair", False))
    for axis, key in enumerate(AXES):
        spacing = grid.spacing[axis]
        if abs(shift[axis]) > limits.COORDINATE or not _is_whole(shift[axis] / spacing):
            table.refuse("shift", f"must be whole cells of {spacing:g} along {key}, not {shift[axis]:g}")
        edges = [edge + shift[axis] for edge in (storey.low[axis], storey.high[axis])]
        low, high = ((edge - grid.low[axis]) / spacing for edge in edges)
        if low < -SLACK or high > grid.cells[axis] + SLACK:
            table.refuse(
                key,
                f"with its shift it spans [{edges[0]:.12g}, {edges[1]:.12g}], "
                f"which is not within grid.{key} = [{grid.low[axis]:.12g}, {grid.high[axis]:.12g}]",
            )
        if not (_is_whole(low) and _is_whole(high)) or round(low) == round(high):
            table.refuse(key, f"its edges must lie on two grid lines, which are {spacing:g} apart")
    return storey


def _is_whole(cells: float) -> bool:
    return abs(cells - round(cells)) <= SLACK
