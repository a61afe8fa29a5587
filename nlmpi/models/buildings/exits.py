"""Where people leave. A door is a line that passes the capacity times its length. An area takes all who enter."""

from typing import Any, NamedTuple

from nlmpi.box import Array
from nlmpi.case.shapes import polygons_of, read_area, read_doorways
from nlmpi.case.table import Table
from nlmpi.errors import quote
from nlmpi.geometry.geometry import CRACK
from nlmpi.models.buildings.exit_lines import across_floor, beside_floor, front_of_thin_area, open_outline
from nlmpi.models.buildings.passages import DRAWING_ERROR, NARROW, Passage
from nlmpi.models.buildings.plan import FloorPlan, apply_controls, length_of
from nlmpi.models.buildings.series import uncovered
from nlmpi.readers.inputs import current_inputs

EXIT_KEYS = "area line flow closed storey"
# No building has only exits wider than this, unless its plan is in centimetres or millimetres.
WIDEST_DOOR = 50.0
# An area is thin if it is no deeper than so many metres, or so many cells.
THIN, THIN_CELLS = 0.6, 2


class Exit(NamedTuple):
    """A door with `passages`, or an area with `shapes`. `width` is the length along which people can enter it."""

    passages: list[Passage]
    shapes: list[Any]
    width: float


def read_exits(plan: FloorPlan, tables: dict[str, Table], goals: dict[str, tuple[str, ...]]) -> dict[str, Exit]:
    """`goals` has the exits of each group."""
    exits: dict[str, Exit] = {}
    for label, table in tables.items():
        lines, shapes = (_door(plan, table), []) if "line" in table else _area(plan, table)
        if shapes:
            exits[label] = Exit([], shapes, sum(map(length_of, lines)))
            continue
        for line in lines:
            if plan.is_too_narrow(length_of(line)):
                plan.note_closed(line.mean(axis=0), length_of(line))
        passages = plan.passages(
            [line for line in lines if not plan.is_too_narrow(length_of(line))], exits=frozenset([label])
        )
        for other in exits:
            if any(label in goal and other in goal for goal in goals.values()):
                passages = _without_shared_parts(passages, table, other, exits[other].passages)
        apply_controls(table, passages)
        for one in passages:
            one.leavers = frozenset(group for group, goal in goals.items() if label in goal)
        exits[label] = Exit(passages, [], sum(one.width for one in passages))
    _warn_of_units(min(one.width for one in exits.values()))
    return exits


def _warn_of_units(narrowest: float) -> None:
    if narrowest > WIDEST_DOOR:
        unit, factor = ("millimetres", 1000) if narrowest > 10 * WIDEST_DOOR else ("centimetres", 100)
        current_inputs().warnings.append(
            f"crowd: the narrowest exit is {narrowest:.4g} m wide, so the plan seems to be in {unit}; lengths are in "
            f"metres, so divide them by {factor}"
        )


def _door(plan: FloorPlan, table: Table) -> list[Array]:
    """The parts of an exit's lines that count."""
    spacing, lines, touches = plan.draft.spacing, [], False
    for line in read_doorways(table, "line"):
        for margin in min(DRAWING_ERROR, spacing), spacing:
            parts = beside_floor(line, plan.floor, margin)
            # The line may touch only what closed gaps have taken from the floor.
            if parts or beside_floor(line, plan.drawn_floor, margin):
                break
        else:
            continue
        touches = True
        across = across_floor(line, plan.floor)
        drawn, open_width = (sum(map(length_of, some)) for some in (parts, across))
        if across and drawn - open_width > 4 * DRAWING_ERROR:
            current_inputs().warnings.append(
                f"{table.key('line')}: {drawn - open_width:.3g} m of it lie along a wall, so only the "
                f"{open_width:.3g} m that cross the floor count"
            )
            parts = across
        lines += parts
    if not touches:
        table.refuse("line", "does not touch the walkable area")
    return lines


def _area(plan: FloorPlan, table: Table) -> tuple[list[Array], list[Any]]:
    """The lines by which an area is entered, and its shapes unless those lines are to be a door in its place.

    They are if the grid would blur their width, or if their flow is limited.
    """
    spacing, area = plan.draft.spacing, read_area(table, "area").union & plan.floor
    if not area.area:
        table.refuse("area", "lies inside a wall")
    depth, lines = max(THIN, THIN_CELLS * spacing), []
    is_door = "flow" in table or "closed" in table or plan.boundary_layer > 0
    for part in (part for part in polygons_of(area) if part.area):
        outline = open_outline(part, plan.floor, CRACK * spacing)
        is_thin = bool(outline) and part.buffer(-0.501 * depth).is_empty
        lines += front_of_thin_area(part, outline, depth) if is_thin else outline
        is_door |= is_thin
    if lines and (is_door or max(map(length_of, lines)) < NARROW):
        return lines, []
    for key in {"flow", "closed"} & table.raw.keys():
        table.refuse(key, "needs an area that people enter from the rest of the floor, or a line")
    return lines or [_outline(area)], plan.draft.shapes(table, "area")


def _outline(area: Any) -> Array:
    import shapely

    return shapely.get_coordinates(area.convex_hull)


def _without_shared_parts(passages: list[Passage], table: Table, other: str, earlier: list[Passage]) -> list[Passage]:
    """One opening passes its capacity once, however many exits are drawn on it."""
    width, key = sum(one.width for one in passages), "line" if "line" in table else "area"
    for one in earlier:
        passages = uncovered(passages, one)
    if width and not passages:
        table.refuse(key, f"lies on the exit {quote(other)}, and one opening is one exit; remove one of the two")
    if (shared := width - sum(one.width for one in passages)) > 1e-9:
        current_inputs().warnings.append(
            f"{table.key(key)}: {shared:.3g} m of it lie on the exit {quote(other)}, and count only for that"
        )
    return passages
