"""The general case that a model is writing, and the pieces that both models need."""

import math
import re
from collections import defaultdict
from itertools import pairwise
from typing import Any

from nlmpi import limits
from nlmpi.case.parameters import build_scope
from nlmpi.case.positions import read_positions
from nlmpi.case.read_domain import GRID_KEYS, read_grid
from nlmpi.case.read_gauges import in_items
from nlmpi.case.shapes import read_area, shapes_in
from nlmpi.case.table import Table
from nlmpi.errors import quote


def figure(value: float) -> str:
    """A number for a formula, without the noise of its last digits."""
    return f"{value:.12g}" if value >= 0 else f"({value:.12g})"


class Draft:
    def __init__(self, root: Table) -> None:
        self.root, self.tables = root, defaultdict[str, Any](dict)
        root.scope = build_scope(root, 2)
        root.get("grid")
        self.grid = root.table("grid", GRID_KEYS)
        if "cells" in self.grid:
            self.grid.get("y")
            self.spacing = max(read_grid(self.grid).spacing)
        else:
            self.spacing = self.grid.positive("spacing", high=limits.COORDINATE)
        root.scope = build_scope(root, 2, (self.spacing, self.spacing))
        self.sources: dict[str, list[str]] = defaultdict(list)

    def add(self, section: str, name: str, value: Any) -> str:
        """Define a parameter, field or nonlocal term under a name that nothing else has."""
        name = re.sub(r"[^A-Za-z0-9_]", "_", name)[:60]
        taken = {*self.root.scope, *(key for part in self.tables.values() for key in part)}
        taken |= {f"{key}_{axis}" for part in ("field", "nonlocal") for key in self.tables[part] for axis in "xy"}
        while taken & {name, f"{name}_x", f"{name}_y"}:
            name += "_"
        self.tables[section][name] = value
        return name

    def parameter(self, name: str, formula: str | float) -> str:
        return self.add("parameters", name, formula)

    def shapes(self, table: Table, key: str) -> list[Any]:
        """An area, checked, but as it was written."""
        read_area(table, key)
        return shapes_in(table.raw[key])

    def set_floor(self, shapes: list[Any]) -> Any:
        """Returns the floor as one Shapely shape. The grid defaults to the whole cells around it."""
        self.tables["geometry"]["floor"] = shapes
        floor = read_area(self.root.child({"floor": shapes}, "geometry", None), "floor").union
        for axis, low, high in zip("xy", floor.bounds[:2], floor.bounds[2:]):
            if max(-low, high) > limits.CELLS_AN_AXIS * self.spacing:
                self.grid.refuse("spacing", f"gives more than the limit of {limits.CELLS_AN_AXIS} cells along {axis}")
            edges = math.floor(low / self.spacing + 1e-6), math.ceil(high / self.spacing - 1e-6)
            self.tables["grid"][axis] = [float(f"{edge * self.spacing:.14g}") for edge in edges]
        return floor

    def starting_density(self, name: str, table: Table, item_mass: float, radius: float, most: float) -> str:
        """From `count` in an `area`, from `positions`, or from both."""
        parts = []
        if "count" in table or "area" in table:
            mass, size = table.number("count", low=0) * item_mass, read_area(table, "area").union.area
            if mass > most * size * (1 + 1e-9):
                table.refuse("count", f"the area has room for {math.floor(most * size / item_mass)} at the most")
            parts.append(self.add("field", f"{name}_start", {"area": table.raw["area"], "total": mass}))
        if "positions" in table:
            read_positions(table, "positions")
            points = {"points": table.raw["positions"], "radius": radius, "weight": item_mass, "ceiling": most}
            parts.append(self.add("field", f"{name}_positions", points))
        return " + ".join(parts) or "0"

    def add_inflow(self, label: str, table: Table, key: str, item_masses: dict[str, float], room: str) -> str:
        """A source of `rate` items a second, or on a `schedule`. `key` names the density; returns the area's field."""
        density = table.choice(key, item_masses, *list(item_masses)[: len(item_masses) == 1])
        if table.one_of("rate", "schedule") == "schedule":
            rate = _schedule(table)
        else:
            formula = table.formula("rate", ["t"])
            rate = f"({table.raw['rate']})" if formula.names else figure(table.number("rate", low=0))
        area = self.add("field", label, {"area": self.shapes(table, "area"), "total": item_masses[density]})
        self.sources[density].append(f"+ {rate}*{area}*{room}")
        return area

    def add_sink(self, label: str, kind: str, shapes: list[Any], rate: str, item_masses: dict[str, float]) -> None:
        """Takes these densities out, and counts their items in a gauge named `label`."""
        area = self.add("field", f"{kind}_{label}", {"area": shapes})
        for density in item_masses:
            self.sources[density].append(f"- {rate}*{area}*{density}")
        self.tables["gauge"][label] = {"sink": shapes, "of": in_items(item_masses)}

    def source_of(self, density: str) -> dict[str, str]:
        return {"source": " ".join(self.sources[density]).removeprefix("+ ")} if self.sources[density] else {}

    def cell_totals(self, densities: list[str]) -> list[tuple[str, str]]:
        """For each axis, the sum of the densities in the cells on the low and the high side of a face."""
        total = self.add("nonlocal", "total", {"radius": 0, "of": " + ".join(densities)})
        return [(f"({total} - d{axis}/2*{total}_{axis})", f"({total} + d{axis}/2*{total}_{axis})") for axis in "xy"]


def at_least_one(model: Table, key: str, keys: str) -> dict[str, Table]:
    tables = model.named_tables(key, keys)
    if not tables:
        model.refuse(key, f"at least one is needed, such as [{model.key(key)}.main]")
    return tables


def density_tables(model: Table, key: str, keys: str) -> dict[str, Table]:
    tables = at_least_one(model, key, keys)
    for name in tables:
        if not name.isidentifier():
            model.refuse(key, f"the name {quote(name)} must be made of letters, digits and '_'")
    return tables


def _schedule(table: Table) -> str:
    """[[time, rate], ...]: each rate holds until the next time, and before the first there is none."""
    entries = table.get("schedule")
    if not isinstance(entries, list) or not entries:
        table.refuse("schedule", "expected [[time, rate], ...]")
    rows = Table({f"schedule[{k}]": row for k, row in enumerate(entries)}, table.path, None, table.scope, table.folder)
    times, rates = zip(*(rows.numbers(key, 2) for key in rows.raw))
    if min(rates) < 0 or any(later <= earlier for earlier, later in pairwise(times)):
        table.refuse("schedule", "the times must increase, and no rate may be negative")
    spans = [
        f"{figure(start)} <= t" + (f" < {figure(end)}" * (end < math.inf))
        for start, end in pairwise([*times, math.inf])
    ]
    return "(" + (" + ".join(f"{figure(rate)}*({span})" for rate, span in zip(rates, spans) if rate) or "0") + ")"
