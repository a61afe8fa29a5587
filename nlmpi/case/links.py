"""Links: passages that join two places of the floor and pass a limited flow. docs/geometry.md has the keys."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from nlmpi.box import Array
from nlmpi.case.shapes import Area, read_area, read_doorways, read_line
from nlmpi.case.table import Table
from nlmpi.formula.expr import ZERO, Expr, name

LINK_KEYS = "line ends outlet area beyond capacity flow closed junction"
END_NAMES = "first", "second"
CROSSING_KEYS = "demand supply room route"
LINK_STATES = "running", "starved", "stopped"
Value = TypeVar("Value")


@dataclass(frozen=True)
class Link:
    """Each of its two `ends` is a straight line, with the floor on its left. Those of a slit are one line, both ways.

    An outlet has only one end, and what passes it leaves the grid. For gauges, it does so at the line `beyond`.
    Or it has no end, but an `area`, in which all that enters waits until the link takes it off the grid.

    `capacities` has the greatest flow of each density on its own. `flow` caps the items of all together, and a density
    cannot pass while its entry of `closed` is not 0. Those are formulas of t.

    `junctions` has the name of the junction at each end that lies in one.
    """

    name: str
    ends: tuple[Array, ...]
    is_slit: bool
    beyond: Array | None
    capacities: dict[str, float]
    flow: Expr | None
    closed: dict[str, Expr]
    junctions: dict[int, str]
    area: Area | None = None

    @property
    def is_outlet(self) -> bool:
        return len(self.ends) < 2

    @property
    def middle(self) -> Array:
        """A point of it, for messages."""
        return np.array(self.area.union.representative_point().coords[0]) if self.area else self.ends[0].mean(axis=0)

    def mouths_on(self, side: int) -> Expr:
        """The name of an area's MouthsField for one side of the faces."""
        return name(f"link {self.name} on side {side}")

    @property
    def users(self) -> tuple[str, ...]:
        """The densities to which it is not closed for good."""
        return tuple(label for label, closed in self.closed.items() if not (closed.is_number and closed.value))

    def counted_at(self, end: int) -> Array:
        """The line at which gauges see the mass pass an end."""
        return self.ends[0 if self.is_slit else end] if self.beyond is None else self.beyond

    @property
    def formulas(self) -> list[Expr]:
        return list(dict.fromkeys([*self.closed.values(), *([] if self.flow is None else [self.flow])]))

    @property
    def is_constant(self) -> bool:
        return all(formula.is_number for formula in self.formulas)


@dataclass(frozen=True)
class Crossing:
    """What the cell beside a link can send and take. These are flows for each unit of width, and `room` is a density.

    Only the densities that have a demand use links, and only where their route does, if they have one.
    """

    demands: dict[str, Expr]
    supply: Expr
    room: Expr
    routes: dict[str, str]

    @property
    def formulas(self) -> dict[str, Expr]:
        """All of them by their keys: the demands, the supply and the room, in that order."""
        demands = {f"crossing.demand.{label}": formula for label, formula in self.demands.items()}
        return demands | {"crossing.supply": self.supply, "crossing.room": self.room}


def read_links(root: Table, densities: list[str], has_cut_cells: bool) -> tuple[Link, ...]:
    tables = root.named_tables("link", LINK_KEYS)
    for table in tables.values():
        if "line" in table and not has_cut_cells:
            table.refuse("line", "needs geometry.cut_cells = true, and a floor or walls")
        if "y" not in root.raw["grid"]:
            root.refuse("link", "needs a two-dimensional grid")
    return tuple(_read_link(label, table, densities) for label, table in tables.items())


def _read_link(label: str, table: Table, densities: list[str]) -> Link:
    key = table.one_of("line", "ends", "outlet", "area") or ""
    ends: tuple[Array, ...]
    if key == "area":
        ends = ()
    elif key == "line":
        line = read_line(table, key)
        ends = line, line[::-1]
    elif key == "outlet":
        ends = (read_line(table, key),)
    elif len(ends := read_doorways(table, key)) != 2:
        table.refuse(key, f"expected two lines, not {len(ends)}")
    table.one_of("line", "ends", "area", "beyond", required=False)
    beyond = read_line(table, "beyond") if "beyond" in table else None
    if any(len(line) != 2 for line in (*ends, *([] if beyond is None else [beyond]))):
        table.refuse(key, "a link's line is straight, so it has two points")
    return Link(
        name=label,
        ends=ends,
        is_slit=key == "line",
        beyond=beyond,
        capacities=_by_density(table, "capacity", densities, math.inf, lambda one, key: one.number(key, low=0)),
        flow=_read_flow(table),
        closed=_by_density(table, "closed", densities, ZERO, lambda one, key: one.formula(key, ["t"])),
        junctions=_read_junctions(table, len(ends)) if "junction" in table else {},
        area=read_area(table, key) if key == "area" else None,
    )


def _read_junctions(table: Table, ends: int) -> dict[int, str]:
    if ends < 2:
        table.refuse("junction", "nothing comes onto the floor by an outlet or an area")
    names = table.table("junction", " ".join(END_NAMES))
    return {end: names.text(key) for end, key in enumerate(END_NAMES) if key in names}


def _read_flow(table: Table) -> Expr | None:
    """The formula of t under the key `flow`, if there is one."""
    if "flow" not in table:
        return None
    flow = table.formula("flow", ["t"])
    if flow.is_number:
        table.number("flow", low=0)
    return flow


def _by_density(
    table: Table, key: str, densities: list[str], default: Value, read: Callable[[Table, str], Value]
) -> dict[str, Value]:
    """A key has one value for all densities, or a table with that of each."""
    if not isinstance(table.raw.get(key), dict):
        return dict.fromkeys(densities, read(table, key) if key in table else default)
    inner = table.table(key, " ".join(densities))
    return {label: read(inner, label) if label in inner else default for label in densities}


def _needs_crossing(root: Table) -> bool:
    """Links that are areas take whatever lies in them, so they can do without the section."""
    links = root.raw.get("link", {}).values()
    return bool(links) and ("crossing" in root or not all("area" in link for link in links))


def read_crossing_routes(root: Table, densities: list[str]) -> dict[str, str]:
    """The name of the route that each density follows through links. It is needed before the fields can be read."""
    if not _needs_crossing(root):
        return {}
    table = root.table("crossing", CROSSING_KEYS)
    routes = table.table("route", " ".join(densities))
    fields = root.named_tables("field", None)
    for label in table.table("demand", " ".join(densities)).raw:
        if (route := routes.text(label)) not in fields or "distance_to" not in fields[route]:
            routes.refuse(label, "expected the name of a field with `distance_to`")
    return {label: routes.text(label) for label in densities if label in table.raw["demand"]}


def read_crossing(root: Table, routes: Mapping[str, str], allowed: list[str]) -> Crossing | None:
    """`allowed` has the names that its formulas may use."""
    if not root.raw.get("link"):
        return None
    if not _needs_crossing(root):
        return Crossing(dict.fromkeys(root.raw["density"], ZERO), ZERO, ZERO, {})
    table = root.table("crossing", CROSSING_KEYS)
    if not routes:
        table.refuse("demand", "is needed for at least one density, or nothing passes any link")
    demands = {label: table.table("demand", None).formula(label, allowed) for label in routes}
    return Crossing(demands, table.formula("supply", allowed), table.formula("room", allowed), dict(routes))
