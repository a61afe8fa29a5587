"""The section `variable`."""

import contextlib
import graphlib
from collections.abc import Mapping

from nlmpi import limits
from nlmpi.box import Array
from nlmpi.case.grid import AXES, Grid
from nlmpi.case.parameters import section_names, spatial_names
from nlmpi.case.random_stops import STOP_KEYS, read_stops
from nlmpi.case.schedules import read_schedule
from nlmpi.case.table import Table, blame
from nlmpi.case.variables import Computed, Evolving, Measurand, Switch, Variable
from nlmpi.errors import CaseError
from nlmpi.formula.expr import Expr, evaluate, substitute
from nlmpi.formula.parser import Functions
from nlmpi.formula.timetables import interpolated_table
from nlmpi.formula.variables import variable, variables_in, with_values
from nlmpi.readers.series import read_series

VARIABLE_KEYS = f"initial rate value on off table {STOP_KEYS}"


def formulas_of_time(root: Table, grid: Grid) -> dict[str, Expr]:
    """The variables that depend on t alone. Their formulas can take their places, as those of parameters do."""
    variables = read_variables(root, grid)
    uses = {label: variables_in(one.value) for label, one in variables.items() if isinstance(one, Computed)}
    known: dict[str, Expr] = {}
    for label in in_order(uses):
        if isinstance(one := variables[label], Computed) and uses[label] <= known.keys():
            known[label] = with_values(one.value, known)
    return known


def read_variables(root: Table, grid: Grid) -> dict[str, Variable]:
    """The case's own variables, and then one for each call of `integral` and `at` in them."""
    measurements: dict[str, Variable] = {}
    functions = _measuring_functions(root, grid, measurements)
    tables = root.named_tables("variable", VARIABLE_KEYS)
    return {label: _read_variable(label, table, root, functions) for label, table in tables.items()} | measurements


def in_order(uses: Mapping[str, set[str]]) -> list[str]:
    """The labels, each after those that it uses. A circle is refused."""
    try:
        return list(graphlib.TopologicalSorter({label: sorted(used) for label, used in uses.items()}).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        raise CaseError(
            f"variable: circular definition: {' -> '.join(cycle[:12])}; give one of them a `rate` in place of a `value`"
        ) from None


def at_start(formula: Expr, variables: Mapping[str, Variable]) -> Expr:
    """A formula at t = 0, before there are any densities to measure."""
    values: dict[str, Expr | float] = {}
    for label in variables_in(formula):
        one = variables[label]
        if isinstance(one, Measurand):
            raise CaseError(f"cannot use {label}, which needs the densities")
        values[label] = at_start(one.value, variables) if isinstance(one, Computed) else getattr(one, "initial", 0.0)
    return substitute(with_values(formula, values), {"t": 0})


def starting_values(variables: Mapping[str, Variable]) -> dict[str, float]:
    """Those of the variables that do not need the densities. A switch counts as off."""
    values = {}
    for label in variables:
        with contextlib.suppress(CaseError):
            values[label] = float(evaluate(at_start(variable(label), variables), {}))
    return values


def _read_variable(label: str, table: Table, root: Table, functions: Functions) -> Variable:
    def formula(key: str) -> Expr:
        return table.formula(key, ["t"], functions=functions)

    form = table.one_of("rate", "value", "on", "table", "mtbf", required=False)
    if not form and table.raw.keys() <= {"initial"}:
        forms = "`initial` and `rate`, or `value`, or `on` and `off`, or `table`, or `mtbf` and `mttr`"
        raise CaseError(f"{table.path}: give {forms}")
    for key, needs in ("initial", "rate"), ("off", "on"), ("mttr", "mtbf"), ("seed", "mtbf"):
        if key in table and needs not in table:
            table.refuse(key, f"needs {table.key(needs)}")
    if form == "mtbf":
        end = root.child(root.raw.get("time", {}), "time", None).number("end", low=0)
        return Computed(read_stops(table, label, end))
    if form == "rate":
        return Evolving(table.number("initial"), formula("rate"))
    if form == "on":
        return Switch(formula("on"), table.formula("off", ["t"], 0, functions))
    return Computed(formula("value") if form == "value" else interpolated_table(*_rows(label, table, root)))


def _rows(label: str, table: Table, root: Table) -> tuple[Array, Array]:
    if not isinstance(table.raw["table"], dict):
        return read_schedule(table, "table")
    source = table.table("table", "file")
    path, units = source.file("file"), root.child(root.raw.get("units", {}), "units", None)
    with blame(source.key("file")):
        times, values = read_series(path, label, units.text("time") if "time" in units else None)
        if (times[1:] <= times[:-1]).any():
            raise CaseError(f"the times in {path} must increase")
    return times, values


def _measuring_functions(root: Table, grid: Grid, found: dict[str, Variable]) -> Functions:
    """`integral` and `at`, which add a variable to those `found`."""
    dimensions = grid.dimensions
    in_cells = {"t", *root.raw.get("density", {}), *spatial_names(root, dimensions)}
    in_cells.update(section_names(root, "nonlocal", dimensions))

    def measured(function: str, of: Expr, *point: Expr) -> Expr:
        if stray := sorted(of.names - in_cells):
            raise CaseError(f"{function}() cannot use {stray[0]} on this grid")
        if stray := sorted({label for coordinate in point for label in coordinate.names} - {"t"}):
            raise CaseError(f"the point of at() depends on {stray[0]}, but it may use only t and variables")
        for axis, coordinate in enumerate(point):
            is_inside = not coordinate.is_number or grid.low[axis] <= coordinate.value <= grid.high[axis]
            if not is_inside:
                raise CaseError(f"the point of at() lies outside the grid, at {AXES[axis]} = {coordinate.value:g}")
        label = f"{function}({', '.join(map(str, (of, *point)))})"
        if len(found) >= limits.NAMED_TABLES or len(label) > limits.FORMULA_LENGTH:
            raise CaseError(
                f"more than the limit of {limits.NAMED_TABLES} calls of integral() and at(), or too long a one"
            )
        found[label] = Measurand(of, point)
        return variable(label)

    def integral(of: Expr) -> Expr:
        return measured("integral", of)

    def on_a_line(of: Expr, x: Expr) -> Expr:
        return measured("at", of, x)

    def in_the_plane(of: Expr, x: Expr, y: Expr) -> Expr:
        return measured("at", of, x, y)

    return {"integral": integral, "at": on_a_line if dimensions == 1 else in_the_plane}
