"""Floors that the tests and the manual share, each as the tables of a case."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import nlmpi

Tables = dict[str, Any]


def box(x0: float, x1: float, y0: float, y1: float) -> Tables:
    return {"x": [x0, x1], "y": [y0, y1]}


def door(x0: float, y0: float, x1: float, y1: float) -> Tables:
    return {"line": [[x0, y0], [x1, y1]]}


def evacuation(spacing: float, walkable: Any, exits: Tables, groups: Tables, end: float = 600, **crowd: Any) -> Tables:
    """It ends once all are out."""
    return {
        "grid": {"spacing": spacing},
        "crowd": {"walkable": walkable, "exit": exits, "group": groups, "law": "hurried", **crowd},
        "time": {"end": end, "until": "inside < 0.3"},
        "output": {"series_steps": 5},
    }


def stair(first: str, first_end: Tables, second: str, second_end: Tables, length: float, **more: Any) -> Tables:
    return {"ends": [first_end | {"storey": first}, second_end | {"storey": second}], "length": length, **more}


def building(spacing: float, floors: Tables, stairs: Tables, exits: Tables, groups: Tables, **crowd: Any) -> Tables:
    """An evacuation of several storeys. `floors` has the walkable area of each."""
    storeys = {name: {"walkable": floor} for name, floor in floors.items()}
    case = evacuation(spacing, None, exits, groups, storey=storeys, stair=stairs, **crowd)
    del case["crowd"]["walkable"]
    return case


def turned(degrees: float) -> Callable[..., list[list[float]]]:
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return lambda *points: [[cos * x - sin * y, sin * x + cos * y] for x, y in points]


def room(width: float = 1, degrees: float = 0, shift: float = 0, inside: float = 0, spacing: float = 0.2) -> Tables:
    """60 people on 6 by 5 m. The door is `shift` off the middle of a short wall, and drawn so far `inside` it."""
    line, low = turned(degrees), 2.5 + shift - width / 2
    people = {"count": 60, "area": line((0.2, 0.2), (5.8, 0.2), (5.8, 4.8), (0.2, 4.8))}
    exits = {"door": {"line": line((6 - inside, low), (6 - inside, low + width))}}
    return evacuation(spacing, line((0, 0), (6, 0), (6, 5), (0, 5)), exits, {"p": people})


def inner_door(thickness: float, degrees: float, shift: float, spacing: float = 0.1) -> Tables:
    """The same room, with a gap of 1 m that leads to an open space."""
    line, far = turned(degrees), 6 + thickness
    parts = (0, 6, 0, 5), (5.9, far + 0.1, 2 + shift, 3 + shift), (far, 8, 0, 5)
    walkable = [line((x0, y0), (x1, y0), (x1, y1), (x0, y1)) for x0, x1, y0, y1 in parts]
    return evacuation(spacing, walkable, {"door": {"line": line((8, 0), (8, 5))}}, room(1, degrees)["crowd"]["group"])


def _fed(case: Tables, entrances: Tables, measured: Tables) -> Tables:
    case["crowd"]["entrance"] = entrances
    return case | {"time": {"end": 70}, "gauge": {"measured": {"region": measured}}}


def corridor(width: float, flow: float, spacing: float = 0.2) -> Tables:
    """Fed with so many people a second. The gauge `measured` covers 2 m of it, here and in the next two."""
    case = evacuation(spacing, box(0, 20, 0, width), {"end": door(20, 0, 20, width)}, {"p": {}})
    return _fed(case, {"start": {"area": box(0.5, 1.5, 0, width), "rate": flow}}, box(10, 12, 0, width))


def corner(width: float, flow: float, spacing: float = 0.2) -> Tables:
    """It is measured just before the bend."""
    walkable = [box(-8, width, 0, width), box(0, width, 0, 8)]
    case = evacuation(spacing, walkable, {"end": door(0, 8, width, 8)}, {"p": {}})
    return _fed(case, {"start": {"area": box(-8, -7, 0, width), "rate": flow}}, box(-2, 0, 0, width))


def two_way(width: float, flow: float, spacing: float = 0.2) -> Tables:
    exits = {"end": door(20, 0, 20, width), "back": door(0, 0, 0, width)}
    case = evacuation(spacing, box(0, 20, 0, width), exits, {"p": {"exits": "end"}, "q": {"exits": "back"}})
    starts = {"p": box(1, 2, 0, width), "q": box(18, 19, 0, width)}
    entrances = {group: {"group": group, "area": area, "rate": flow / 2} for group, area in starts.items()}
    return _fed(case, entrances, box(9, 11, 0, width))


def steady_speed(results: nlmpi.Results, flow: float) -> float:
    """In the 2 m that are `measured`, over the last 20 s."""
    series = results.series
    return float(2 * flow / np.mean(series["measured"][series["time"] > series["time"][-1] - 20]))


def gate(positions: Path | None = None) -> Tables:
    """75 people before a gate of 0.5 m; without their measured positions, spread evenly."""
    people = {"positions": positions} if positions else {"count": 75, "area": box(-2.5, 2.5, 0.2, 5.2)}
    passage = [[-0.4, 0], [-0.25, -0.15], [-0.25, -1.1], [0.25, -1.1], [0.25, -0.15], [0.4, 0]]
    walkable = [box(-2.8, 2.8, 0, 6.7), passage, box(-2.8, 2.8, -3, -1.1)]
    gauges = {"passed": door(-1, 0, 1, 0), "before": {"region": box(-0.4, 0.4, 0.5, 1.3), "of": "rho/0.64"}}
    return evacuation(0.1, walkable, {"out": {"area": box(-2.8, 2.8, -3, -2.5)}}, {"rho": people}) | {"gauge": gauges}
