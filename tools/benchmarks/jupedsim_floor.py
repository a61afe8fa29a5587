"""A floor under JuPedSim's collision-free speed model, at its defaults:  python jupedsim_floor.py CASE

The case has a WKT file as its floor, groups in rectangles, and exits that are straight lines.
Prints the time at which it ended, and how many people were left. JuPedSim may have its own environment.
"""

import sys
import tomllib
from pathlib import Path
from typing import Any

import jupedsim
import numpy as np
import shapely
from jupedsim_peer import DOOR_DEPTH, rectangle

# In metres: JuPedSim's default radius, and how far people start from a wall and at least from each other.
RADIUS, FROM_WALLS, APART = 0.2, 0.21, 0.41
# So many random points are tried for each person.
TRIES = 1000


def without_narrow_gaps(floor: shapely.Geometry) -> shapely.Polygon:
    """JuPedSim's routes also lead through gaps that a body does not fit through, and people then stay there."""
    core = max(shapely.get_parts(floor.buffer(-RADIUS, join_style="mitre")), key=lambda part: part.area)
    return core.buffer(RADIUS - 1e-3, join_style="mitre").simplify(1e-3)


def places(group: dict[str, Any], floor: shapely.Geometry) -> np.ndarray:
    """Random points that keep apart. A lattice would miss the narrow floor between rows of seats."""
    area = rectangle(group["area"]) & floor.buffer(-FROM_WALLS)
    points = np.random.default_rng(0).uniform(area.bounds[:2], area.bounds[2:], (TRIES * group["count"], 2))
    taken = np.zeros((0, 2))
    for point in points[shapely.contains_xy(area, points)]:
        if len(taken) < group["count"] and (np.hypot(*(taken - point).T) > APART).all():
            taken = np.vstack([taken, point])
    if len(taken) < group["count"]:
        raise ValueError(f"only {len(taken)} of {group['count']} people fit in {group['area']}")
    return taken


def prepared(crowd: dict[str, Any], folder: Path) -> jupedsim.Simulation:
    """Each person heads for the exit with the shortest walk, as in nlmpi."""
    plan = shapely.from_wkt((folder / crowd["walkable"]["file"]).read_text(encoding="utf-8"))
    floor = without_narrow_gaps(shapely.union_all(plan))
    simulation = jupedsim.Simulation(model=jupedsim.CollisionFreeSpeedModel(), geometry=floor)
    doors = [shapely.LineString(exit["line"]) for exit in crowd["exit"].values()]
    strips = [(door.buffer(DOOR_DEPTH, cap_style="flat") & floor).convex_hull for door in doors]
    stages = [simulation.add_exit_stage(strip) for strip in strips]
    journeys = [simulation.add_journey(jupedsim.JourneyDescription([stage])) for stage in stages]
    routes, goals = jupedsim.RoutingEngine(floor), [strip.centroid.coords[0] for strip in strips]
    for point in (tuple(point) for group in crowd["group"].values() for point in places(group, floor)):
        nearest = np.argmin([shapely.LineString(routes.compute_waypoints(point, goal)).length for goal in goals])
        simulation.add_agent(
            jupedsim.CollisionFreeSpeedModelAgentParameters(
                position=point, journey_id=journeys[nearest], stage_id=stages[nearest]
            )
        )
    return simulation


if __name__ == "__main__":
    path = Path(sys.argv[1])
    case = tomllib.loads(path.read_text(encoding="utf-8"))
    running = prepared(case["crowd"], path.parent)
    while running.agent_count() and running.elapsed_time() < case["time"]["end"]:
        running.iterate()
    print(running.elapsed_time(), running.agent_count())
