"""Draw nlmpi/cases/office.dxf, the plan of the bundled case `office`. Lengths are in metres."""

from pathlib import Path

import shapely
from ezdxf.addons import r12writer

PLAN = Path(__file__).parents[1] / "nlmpi" / "cases" / "office.dxf"
LENGTH, DEPTH, WALL = 26.0, 12.0, 0.15
# The corridor lies between these two values of y. The landings of the stairs lie north of it.
SOUTH, NORTH, LANDING = 5.1, 6.9, 9.5
STAIRWELL, FLIGHT, DOOR = 2.6, 1.2, 0.9

Line = list[tuple[float, float]]


def across(x: float, y: float, width: float) -> Line:
    return [(x, y), (x + width, y)]


def wall_with_doors(y: float, doors: list[float]) -> shapely.Geometry:
    """A wall along the corridor, with a door that starts at each x."""
    openings = [shapely.box(x, 0, x + DOOR, DEPTH) for x in doors]
    return shapely.box(0, y, LENGTH, y + WALL) - shapely.union_all(openings)


def walls(partitions: list[float], doors: list[float]) -> shapely.Geometry:
    """The storeys differ in the rooms south of the corridor. North of it, each has two rooms between the stairs."""
    northern = [STAIRWELL, 16.0, LENGTH - STAIRWELL - WALL]
    return shapely.union_all(
        [
            wall_with_doors(SOUTH - WALL, doors),
            wall_with_doors(NORTH, [0.85, 5.0, 13.0, 19.0, LENGTH - 0.85 - DOOR]),
            *(shapely.box(x, 0, x + WALL, SOUTH) for x in partitions),
            *(shapely.box(x, NORTH, x + WALL, DEPTH) for x in northern),
        ]
    )


def areas() -> dict[str, shapely.Geometry]:
    wells = [shapely.box(x, LANDING, x + STAIRWELL, DEPTH) for x in (0, LENGTH - STAIRWELL)]
    return {
        "floor": shapely.box(0, 0, LENGTH, DEPTH) - shapely.union_all(wells),
        "ground_walls": walls([8.0, 20.0], [3.5, 14.5, 22.5]),
        "upper_walls": walls([5.0, 10.0, 16.0, 21.0], [3.5, 8.5, 11.0, 16.7, 21.7]),
    }


def lines() -> dict[str, Line]:
    """A stair leaves a landing by its `down` line, and reaches the landing below by its `up` line."""
    return {
        "front_exit": [(0, SOUTH + 0.2), (0, NORTH - 0.2)],
        "back_exit": [(LENGTH, SOUTH + 0.35), (LENGTH, NORTH - 0.35)],
        "canteen_door": across(14.5, SOUTH - WALL / 2, DOOR),
        "west_door": across(0.85, NORTH + WALL / 2, DOOR),
        "east_door": across(LENGTH - 0.85 - DOOR, NORTH + WALL / 2, DOOR),
        "west_down": across(0, LANDING, FLIGHT),
        "west_up": across(STAIRWELL - FLIGHT, LANDING, FLIGHT),
        "east_down": across(LENGTH - FLIGHT, LANDING, FLIGHT),
        "east_up": across(LENGTH - STAIRWELL, LANDING, FLIGHT),
    }


def write_plan(path: Path) -> None:
    """This writer leaves out the header, so the file has no date or name, and is the same each time."""
    with r12writer(path) as plan:
        for layer, area in areas().items():
            for ring in shapely.get_rings(shapely.get_parts(area.simplify(0).normalize())):
                plan.add_polyline_2d(ring.coords[:-1], closed=True, layer=layer)
        for layer, line in lines().items():
            plan.add_line(*line, layer=layer)


if __name__ == "__main__":
    write_plan(PLAN)
