"""The names that formulas may use: coordinates, densities, nonlocal terms, fields, variables and parameters."""

import graphlib
import math
from collections.abc import Mapping
from typing import Any

from nlmpi import limits
from nlmpi.case.schedules import read_schedule
from nlmpi.case.table import Table, blame, to_formula
from nlmpi.errors import CaseError
from nlmpi.formula.expr import Expr, adjustable, name, number
from nlmpi.formula.parser import KEYWORDS, mentioned_names, tokenize
from nlmpi.formula.timetables import timetable
from nlmpi.formula.variables import variable

PREDEFINED = "t", "x", "y", "dx", "dy"


def with_gradient(label: str, dimensions: int) -> list[str]:
    """A name and those of its derivatives, as in A, A_x and A_y."""
    return [label, f"{label}_x", f"{label}_y"][: dimensions + 1]


def section_names(root: Table, section: str, dimensions: int) -> list[str]:
    """The names of the fields or of the nonlocal terms, and those of their gradients."""
    return [label for key in root.raw.get(section, {}) for label in with_gradient(key, dimensions)]


def spatial_names(root: Table, dimensions: int) -> list[str]:
    """The names that depend on position alone."""
    return [*"xy"[:dimensions], *section_names(root, "field", dimensions)]


def build_scope(
    root: Table, dimensions: int, spacing: tuple[float, float] | None = None, promised: Mapping[str, str] | None = None
) -> dict[str, Expr]:
    """What each name stands for. Until the spacing is known, dx and dy stay names.

    `promised` has the variables that a model is going to add, each with the key that it comes from.
    """
    scope = {label: name(label) for label in PREDEFINED} | {"pi": number(math.pi)}
    if spacing:
        scope |= {"dx": adjustable(spacing[0], "dx"), "dy": adjustable(spacing[dimensions - 1], "dy")}
    owners = dict.fromkeys([*scope, *KEYWORDS], "formulas")

    def claim(label: str, key: str) -> None:
        if len(label) > 100 or not label.isidentifier() or tokenize(label)[0].text not in (label, "pi"):
            raise CaseError(f"{key}: a name is made of letters, digits and '_', and starts with a letter")
        if label in owners or tokenize(label)[0].text == "pi":
            raise CaseError(f"{key}: the name {label!r} is already used by {owners.get(label, 'formulas')}")
        owners[label] = key

    for section in "density", "nonlocal", "field":
        for label, table in root.named_tables(section, None).items():
            for spelling in with_gradient(label, 0 if section == "density" else dimensions):
                claim(spelling, table.path)
                scope[spelling] = name(spelling)

    for label, table in root.named_tables("variable", None).items():
        claim(label, table.path)
        scope[label] = variable(label)

    parameters = root.child(root.raw.get("parameters", {}), "parameters", None)
    for label in parameters.raw:
        claim(label, parameters.key(label))
    for label, key in (promised or {}).items():
        claim(label, key)
        scope[label] = variable(label)
    for label in _in_order_of_use(parameters):
        value = parameters.raw[label]
        if isinstance(value, dict) and "schedule" in value:
            rows = Table(value, parameters.key(label), "schedule", {"pi": scope["pi"]}, root.folder)
            scope[label] = timetable(*read_schedule(rows, "schedule"))
            continue
        with blame(parameters.key(label)):
            formula = to_formula(value, scope)
            scope[label] = adjustable(formula.value, "parameter", label) if formula.is_number else formula
            if isinstance(value, float) and not math.isfinite(value):
                raise CaseError(f"{value} is not finite")
    return scope


def _in_order_of_use(parameters: Table) -> list[str]:
    """The parameters' names, each after those that its formula mentions."""
    raw: dict[str, Any] = parameters.raw
    if len(raw) > limits.PARAMETERS:
        raise CaseError(f"parameters: more than the limit of {limits.PARAMETERS}")
    if sum(len(value) for value in raw.values() if isinstance(value, str)) > limits.PARAMETER_TEXT:
        raise CaseError(f"parameters: the formulas are longer than the limit of {limits.PARAMETER_TEXT} characters")
    uses = {}
    for label, value in raw.items():
        with blame(parameters.key(label)):
            uses[label] = sorted(mentioned_names(value) & raw.keys()) if isinstance(value, str) else []
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        raise CaseError(f"parameters.{cycle[0]}: circular definition: {' -> '.join(cycle[:12])}") from None
