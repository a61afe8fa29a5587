"""The general case that a model is writing, and the pieces that both models need."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from nlmpi import limits
from nlmpi.case.grid import Grid, Storey
from nlmpi.case.parameters import build_scope, with_gradient
from nlmpi.case.positions import read_positions
from nlmpi.case.read_domain import GEOMETRY_KEYS, GRID_KEYS, read_grid, read_solids
from nlmpi.case.read_gauges import statistic_columns
from nlmpi.case.shapes import polygons_of, read_area, shapes_in
from nlmpi.case.table import Table
from nlmpi.errors import CaseError, quote
from nlmpi.formula.expr import ZERO, Expr, name, total
from nlmpi.models.notation import Vector, figure
from nlmpi.models.schedules import Schedules, formula_of_time
from nlmpi.numerics.fluxes import FLUXES

# The sections whose keys are names in formulas.
FORMULA_NAMES = "parameters", "field", "nonlocal", "density", "variable"
# The name of a gradient is two characters longer, and may have 100.
LONGEST_NAME = 98


class Draft:
    """`tables` is the general case so far, laid out as in a case file, with an `Expr` for each formula.

    `root` is the user's case, and `spacing` the larger side of a cell. The user's formulas may already use the
    variables that the model has `promised`, by name and with the key that each comes from.
    """

    def __init__(self, root: Table, promised: Mapping[str, str]) -> None:
        self.root = root
        self.promised = promised
        self.tables = defaultdict[str, Any](dict)
        root.scope = build_scope(root, 2, promised=promised)
        root.get("grid")
        self.grid = root.table("grid", GRID_KEYS)
        if "cells" in self.grid:
            self.grid.get("y")
            self.spacing = max(read_grid(self.grid).spacing)
        else:
            self.spacing = self.grid.positive("spacing", high=limits.COORDINATE)
        root.scope = build_scope(root, 2, (self.spacing, self.spacing), promised)
        self.schedules = Schedules(lambda label, rows: self.add("parameters", label, rows))
        self.storeys: list[Storey] = []
        self._sources: dict[str, Expr] = {}
        self._settings: dict[str, Expr] = {}

    def add(self, section: str, label: str, value: Any) -> Expr:
        """Define a parameter, field, variable or term, and return its name: `label`, changed if that is taken."""
        label = re.sub(r"[^A-Za-z0-9_]", "_", label)[:60]
        taken = {*self.root.scope, *(key for part in FORMULA_NAMES for key in self.tables[part])}
        taken |= {f"{key}_{axis}" for part in ("field", "nonlocal") for key in self.tables[part] for axis in "xy"}
        # Saved runs have names that end in underscores. Numbers take over where those would get too long.
        padded = (label + "_" * count for count in range(LONGEST_NAME + 1 - len(label)))
        numbered = (f"{label}_{count}" for count in itertools.count(2))
        label = next(one for one in itertools.chain(padded, numbered) if taken.isdisjoint(with_gradient(one, 2)))
        self.tables[section][label] = value
        return name(label)

    def parameter(self, label: str, formula: Expr | float) -> Expr:
        """Name a formula, so that the expanded case spells it out only once."""
        return self.add("parameters", label, formula)

    def setting(self, label: str, value: float) -> Expr:
        """Name a number that the user may set, so that another value needs no compiling."""
        if value and label not in self._settings:
            self._settings[label] = self.parameter(label, figure(value).value)
        return self._settings[label] if value else ZERO

    def vector(self, label: str, vector: Vector) -> Vector:
        return self.parameter(f"{label}_vx", vector[0]), self.parameter(f"{label}_vy", vector[1])

    @property
    def end(self) -> float:
        """The case's `time.end`."""
        return self.root.child(self.root.raw.get("time", {}), "time", None).number("end", low=0)

    @property
    def flux(self) -> str:
        """The case's `scheme.flux`. Models treat a formula as they do the default."""
        scheme = self.root.child(self.root.raw.get("scheme", {}), "scheme", None)
        return str(scheme.choice("flux", FLUXES)) if not isinstance(scheme.raw.get("flux", {}), dict) else "godunov"

    def describe_point(self, point: Sequence[float]) -> str:
        """A point of the grid for a message, in the coordinates of its storey if there are any."""
        return Grid(2, (0, 0), (self.spacing, self.spacing), (1, 1), storeys=tuple(self.storeys)).describe_point(point)

    def shapes(self, table: Table, key: str) -> list[Any]:
        """An area, checked, but as it was written."""
        read_area(table, key)
        return shapes_in(table.raw[key])

    def set_floor(self, shapes: list[Any]) -> Any:
        """Returns the floor as one Shapely shape. The grid defaults to the whole cells around it."""
        self.tables["geometry"]["floor"] = shapes
        floor = read_area(self.root.child({"floor": shapes}, "geometry", None), "floor").union
        for axis, low, high in zip("xy", floor.bounds[:2], floor.bounds[2:]):
            if high - low > limits.CELLS_AN_AXIS * self.spacing:
                self.grid.refuse("spacing", f"gives more than the limit of {limits.CELLS_AN_AXIS} cells along {axis}")
            edges = math.floor(low / self.spacing + 1e-6), math.ceil(high / self.spacing - 1e-6)
            self.tables["grid"][axis] = [float(f"{edge * self.spacing:.14g}") for edge in edges]
        return floor

    def without_walls(self, floor: Any) -> Any:
        """A Shapely shape, less the case's own `geometry.walls`."""
        walls, _ = read_solids(self.root.child(self.root.raw.get("geometry", {}), "geometry", GEOMETRY_KEYS))
        return floor - walls.union if walls else floor

    def starting_density(self, density: str, table: Table, item_mass: float, radius: float, most: float) -> Expr:
        """From `count` in an `area`, from `positions`, or from both.

        An item at a position is spread over `radius`, and no cell holds more than the density `most`.
        """
        parts = []
        if "count" in table or "area" in table:
            mass, size = table.number("count", low=0) * item_mass, read_area(table, "area").union.area
            if mass > most * size * (1 + 1e-9):
                table.refuse("count", f"the area has room for {math.floor(most * size / item_mass)} at the most")
            parts.append(self.add("field", f"{density}_start", {"area": table.raw["area"], "total": mass}))
        if "positions" in table:
            read_positions(table, "positions")
            points = {"points": table.raw["positions"], "radius": radius, "weight": item_mass, "ceiling": most}
            parts.append(self.add("field", f"{density}_positions", points))
        return total(parts)

    def inflow(self, label: str, table: Table, key: str, item_masses: dict[str, float]) -> tuple[str, Expr, Expr]:
        """The density that `key` names, the items a second of a `rate` or a `schedule`, and one item in the `area`."""
        density = table.choice(key, item_masses, *list(item_masses)[: len(item_masses) == 1])
        is_scheduled = table.one_of("rate", "schedule") == "schedule"
        rate = self.schedules.read(table, "schedule", "rate") if is_scheduled else formula_of_time(table, "rate")
        self.tables["mark"][label.replace("_", " ", 1)] = {"area": self.shapes(table, "area"), "colour": "green"}
        area = self.add("field", label, {"area": self.shapes(table, "area"), "total": item_masses[density]})
        return density, rate, area

    def add_source(self, density: str, source: Expr) -> None:
        self._sources[density] = self._sources.get(density, 0) + source

    def add_gauge(self, label: str, gauge: dict[str, Any], named_after: Table | None = None) -> None:
        if named_after and label in self.tables["gauge"]:
            raise CaseError(f"{named_after.path}: the gauge {quote(label)} counts something else; choose another name")
        self.tables["gauge"][label] = gauge

    def offer_gauge(self, label: str, gauge: dict[str, Any]) -> None:
        """Add a gauge, unless its name is taken."""
        if not self.has_column(label):
            self.tables["gauge"][label] = gauge

    def has_column(self, label: str) -> bool:
        """Whether series.csv has a column of this name, by what is known so far."""
        given = [one for section in ("gauge", "variable") for one in self.root.named_tables(section, None)]
        written = [*self.tables["gauge"], *self.tables["variable"], *statistic_columns(list(self.tables["density"]))]
        return label in {*given, *written, *self.promised}

    def source_of(self, density: str) -> dict[str, Expr]:
        """The density's `source` key, if anything acts on it."""
        return {"source": self._sources[density]} if density in self._sources else {}


def at_least_one(model: Table, key: str, keys: str) -> dict[str, Table]:
    """The named tables under `key`, which may hold `keys`. None at all is refused."""
    tables = model.named_tables(key, keys)
    if not tables:
        model.refuse(key, f"at least one is needed, such as [{model.key(key)}.main]")
    return tables


def density_tables(model: Table, key: str, keys: str) -> dict[str, Table]:
    """The named tables under `key`, at least one, whose names become those of densities."""
    tables = at_least_one(model, key, keys)
    for label in tables:
        if not label.isidentifier():
            model.refuse(key, f"the name {quote(label)} must be made of letters, digits and '_'")
    return tables


def as_wkt(shape: Any, spacing: float) -> list[str]:
    """A Shapely shape as an area of a case, without the crumbs that are far smaller than a cell."""
    import shapely

    polygons = []
    for polygon in polygons_of(shape):
        # Text loses the last digit, and the sides of a hairline may then cross.
        survives = shapely.from_wkt(polygon.wkt).is_valid
        polygons += [polygon] if survives else polygons_of(shapely.set_precision(polygon, 1e-9 * spacing))
    return [polygon.wkt for polygon in polygons if polygon.area > 1e-9 * spacing**2]
