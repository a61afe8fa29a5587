"""A building's floor as it is drawn, and how wide a line across it is for those who pass."""

import math
from collections.abc import Collection
from itertools import pairwise
from typing import Any

import numpy as np

from nlmpi.box import Array
from nlmpi.case.shapes import polygons_of
from nlmpi.case.table import Table
from nlmpi.formula.expr import ONE, ZERO, Expr
from nlmpi.geometry.geometry import CRACK
from nlmpi.models.buildings.passages import Passage
from nlmpi.models.buildings.zones import Zones
from nlmpi.models.draft import Draft, as_wkt
from nlmpi.models.notation import figure
from nlmpi.models.schedules import formula_of_time
from nlmpi.models.speed_laws import Law
from nlmpi.readers.inputs import current_inputs

# In metres: nobody fits through less.
NARROWEST = 0.3
# In metres: half the thickness of a wall that closes a gap, and how far that goes past the gap's ends.
PLUG = 1e-3
# In square metres: a smaller piece of floor behind closed gaps is a pocket, such as behind furniture, and no room.
POCKET = 2.0


class FloorPlan:
    """`floor` is all that is open, as a Shapely shape, and `drawn_floor` that before any gap was closed.

    A row of `closed_gaps` has x, y and a width.
    """

    def __init__(
        self, draft: Draft, model: Table, floor: Any, law: Law, zones: Zones, speeds: dict[str, float | None]
    ) -> None:
        """`speeds` has each group's own free speed, if it has one."""
        self.draft = draft
        self.law = law
        self.zones = zones
        self.speeds = speeds
        self.boundary_layer = model.number("boundary_layer", law.boundary_layer, low=0)
        # A gap that its boundary layers fill passes nobody either.
        self.narrowest = max(model.number("narrowest", NARROWEST, low=0), 2 * self.boundary_layer + 2e-6)
        self.closed_gaps: list[list[float]] = []
        self.can_be_cut = _can_be_cut(draft.root, speeds)
        crack = CRACK * draft.spacing
        joined = floor.buffer(crack, join_style="mitre").buffer(-crack, join_style="mitre")
        self.floor = self.drawn_floor = draft.without_walls(joined.simplify(crack / 100))

    def is_too_narrow(self, width: Any) -> Any:
        return width < self.narrowest - 1e-6

    def note_closed(self, place: Array, width: float) -> None:
        self.closed_gaps.append([*np.round(place, 6).tolist(), float(f"{width:.4g}")])

    def close_gaps(self, lines: Array, openings: Any) -> None:
        """Put a wall across each of some gaps, and list them. The shape `openings` covers the exits and stairs.

        What nobody can then stand in becomes wall too, and so does a pocket that nobody could have got into.
        """
        import shapely

        plugs = self.plugs(lines)
        all_plugs, slivers = shapely.union_all(plugs), []
        for piece in polygons_of(self.floor - all_plugs):
            is_pocket = piece.area < POCKET and piece.dwithin(all_plugs, PLUG) and not piece.intersects(openings)
            slivers += [piece] if is_pocket or piece.buffer(-0.499 * self.narrowest).is_empty else []
        walls = shapely.union_all([*plugs, *(piece.buffer(PLUG / 100, join_style="mitre") for piece in slivers)])
        tree, widths = shapely.STRtree(plugs), np.hypot(*(lines[:, 1] - lines[:, 0]).T)
        for wall in polygons_of(walls):
            if (inside := np.sort(tree.query(wall, "intersects"))).size:
                narrowest = inside[widths[inside].argmin()]
                self.note_closed(lines[narrowest].mean(axis=0), widths[narrowest])
        self.add_walls(walls)

    @staticmethod
    def plugs(lines: Array) -> Any:
        """A thin wall along each of some straight lines, as Shapely shapes."""
        import shapely

        return shapely.buffer(shapely.linestrings(lines.reshape(-1, 2, 2)), PLUG, cap_style="square")

    def add_walls(self, walls: Any) -> None:
        if shapes := as_wkt(walls, self.draft.spacing):
            self.draft.tables["geometry"].setdefault("walls", []).extend(shapes)
            self.floor -= walls

    def passages(self, lines: list[Array], has_layers: bool = True, **more: Any) -> list[Passage]:
        """A passage for each straight piece of some lines. Each line loses a boundary layer at both its ends."""
        found = []
        for line in lines:
            clear_share = max(1 - 2 * self.boundary_layer * has_layers / length_of(line), 0)
            for piece in map(np.array, pairwise(line)):
                width = math.dist(*piece)
                speeds = {own: self.zones.speed_on(piece, own, self.law) for own in set(self.speeds.values())}
                flow = clear_share * width * self.law.greatest_flow
                capacities = {group: flow * speeds[own] for group, own in self.speeds.items()}
                closed = dict.fromkeys(self.speeds, ZERO)
                found.append(Passage(piece, width, capacities, closed, **more))
        return found


def _can_be_cut(root: Table, groups: Collection[str]) -> bool:
    """Whether links may cut the floor unasked. They need cut cells, and would stop any other density that moves."""
    geometry = root.child(dict(root.table("geometry", None).raw), "geometry", None)
    others = [table for label, table in root.named_tables("density", None).items() if label not in groups]
    movers = [table.path for table in others if table.raw.keys() & {"transport", "flux", "diffusion"}]
    reasons = [f"{path} moves too" for path in movers] + ["geometry.cut_cells is off"] * (
        not geometry.flag("cut_cells", True)
    )
    if reasons:
        current_inputs().warnings.append(
            f"{reasons[0]}, so narrow passages pass what the grid gives them, and routes and exits ignore barriers"
        )
    return not reasons


def length_of(line: Array) -> float:
    return float(np.hypot(*np.diff(line, axis=0).T).sum())


def read_closed(table: Table, default: Expr = ZERO) -> Expr:
    """The formula under `closed`, which may also be true or false."""
    if "closed" not in table:
        return default
    if isinstance(table.raw["closed"], bool):
        return figure(table.raw["closed"])
    formula = table.formula("closed", ["t"])
    return formula_of_time(table, "closed") if formula.names else figure(formula.value != 0)


def apply_controls(table: Table, passages: list[Passage]) -> None:
    """Give the passages of a door or an exit its `closed`, and by their widths its `flow`."""
    closed, whole = read_closed(table), sum(one.width for one in passages)
    flow = formula_of_time(table, "flow") if "flow" in table else None
    for one in passages:
        one.closed = dict.fromkeys(one.closed, ONE if flow is ZERO else closed)
        one.flow = None if flow is None else figure(one.width / whole) * flow
