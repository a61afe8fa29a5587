"""The section `mark`: areas and lines that pictures show, and that change no result."""

from nlmpi.case.grid import AXES, Grid
from nlmpi.case.shapes import read_area, read_line
from nlmpi.case.spec import Mark
from nlmpi.case.table import Table
from nlmpi.formula.expr import Expr

MARK_KEYS = "area line colour speed direction on"
MARK_COLOURS = "grey", "green", "brown"


def read_marks(root: Table, grid: Grid) -> tuple[Mark, ...]:
    return tuple(_read_mark(label, table, grid) for label, table in root.named_tables("mark", MARK_KEYS).items())


def _read_mark(label: str, table: Table, grid: Grid) -> Mark:
    kind = table.one_of("area", "line") or ""
    if grid.dimensions == 1:
        table.refuse(kind, "needs a two-dimensional grid")
    for key in "speed", "direction", "on":
        table.one_of("line", key, required=False)
    moves = "speed" in table or "direction" in table
    return Mark(
        name=label,
        area=read_area(table, kind) if kind == "area" else None,
        line=read_line(table, kind) if kind == "line" else None,
        colour=table.choice("colour", MARK_COLOURS, "grey"),
        speed=table.formula("speed", ["t"]) if moves else None,
        direction=_read_direction(table) if moves else (),
        on=table.formula("on", ["t"]) if "on" in table else None,
    )


def _read_direction(table: Table) -> tuple[Expr, ...]:
    parts = table.get("direction")
    if not isinstance(parts, list) or len(parts) != len(AXES):
        table.refuse("direction", "expected two formulas of x and y")
    vector = table.child(dict(zip(AXES, parts)), "direction", None)
    return tuple(vector.formula(axis, list(AXES)) for axis in AXES)
