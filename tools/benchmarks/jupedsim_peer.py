"""The hall under JuPedSim's collision-free speed model, at its defaults:  python jupedsim_peer.py CASE STEP END

Prints the seconds of stepping, and the time at which it ended. JuPedSim may have its own environment.
"""

import sys
import tomllib
from pathlib import Path
from time import perf_counter
from typing import Any

import jupedsim
import numpy as np
import shapely

# In metres. A door's line becomes a strip of this depth, which a person's centre can reach.
DOOR_DEPTH = 0.5


def rectangle(table: dict[str, Any]) -> shapely.Polygon:
    return shapely.box(table["x"][0], table["y"][0], table["x"][1], table["y"][1])


def prepared(case: dict[str, Any], step: float) -> jupedsim.Simulation:
    """People stand on a jittered lattice, and each heads for the exit that is nearest as the crow flies."""
    crowd, walls = case["crowd"], shapely.union_all([rectangle(wall) for wall in case["geometry"]["walls"]])
    floor, doors = rectangle(crowd["walkable"]) - walls, []
    for exit in crowd["exit"].values():
        doors += [shapely.LineString(exit["line"])] if "line" in exit else map(rectangle, exit["area"])
    simulation = jupedsim.Simulation(model=jupedsim.CollisionFreeSpeedModel(), geometry=floor, dt=step)
    strips = [door.buffer(DOOR_DEPTH, cap_style="flat").envelope & floor for door in doors]
    stages = [simulation.add_exit_stage(strip) for strip in strips]
    journeys = [simulation.add_journey(jupedsim.JourneyDescription([stage])) for stage in stages]

    (group,), random = crowd["group"].values(), np.random.default_rng(0)
    area = rectangle(group["area"]) - walls.buffer(0.5)
    pitch, (x0, y0, x1, y1) = 0.95 * (area.area / group["count"]) ** 0.5, area.bounds
    lattice = np.mgrid[x0:x1:pitch, y0:y1:pitch].reshape(2, -1).T
    lattice = lattice[shapely.contains_xy(area, lattice)]
    for point in random.permutation(lattice)[: group["count"]] + random.uniform(-0.2, 0.2, (group["count"], 2)):
        nearest = int(shapely.distance(shapely.Point(point), doors).argmin())
        simulation.add_agent(
            jupedsim.CollisionFreeSpeedModelAgentParameters(
                position=tuple(point), journey_id=journeys[nearest], stage_id=stages[nearest]
            )
        )
    return simulation


if __name__ == "__main__":
    running = prepared(tomllib.loads(Path(sys.argv[1]).read_text(encoding="utf-8")), float(sys.argv[2]))
    began = perf_counter()
    while running.agent_count() and running.elapsed_time() < float(sys.argv[3]) - 1e-9:
        running.iterate()
    print(perf_counter() - began, running.elapsed_time(), running.agent_count())
