"""The RiMEA (version 3) and IMO (MSC.1/Circ.1238, annex 3) tests that apply to a continuum.

A guideline often asks for a behaviour and gives no figure. Then the bound in `accepts` is our reading, marked by *.
So is a plan that we drew from a test's description.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from papers.runs import run

import nlmpi
from crowds.layouts import Tables, box, building, door, evacuation, stair


class Outcome(NamedTuple):
    figure: str
    passes: bool


class Standard(NamedTuple):
    name: str
    accepts: str
    perform: Callable[[], Outcome]


def _run(case: Tables, **gauges: Tables) -> nlmpi.Results:
    return run(case | {"gauge": gauges}, {})


def _when(results: nlmpi.Results, gauge: str, count: float) -> float:
    series = results.series
    return float(np.interp(count, np.maximum.accumulate(series[gauge]), series["time"], right=np.nan))


def _walker(length: float, low: float, high: float, **crowd: Any) -> Outcome:
    """From one line to another, for the middle of one person."""
    walkable, person = box(-4, length + 2, 0, 2), {"p": {"positions": [[-2, 1]]}}
    case = evacuation(0.1, walkable, {"end": door(length + 2, 0, length + 2, 2)}, person, **crowd)
    results = _run(case, start=door(0, -1, 0, 3), finish=door(length, -1, length, 3))
    seconds = _when(results, "finish", 0.5) - _when(results, "start", 0.5)
    return Outcome(f"{seconds:.1f} s", low <= seconds <= high)


def _on(storey: str, table: Tables) -> Tables:
    return table | {"storey": storey}


def _walker_on_a_stair(start: str, goal: str, speed: float) -> Outcome:
    """From one end of a stair of 10 m to the other, for the middle of one person. A stair has one speed both ways."""
    floors = {"lower": box(-4, 0, 0, 2), "upper": box(10, 14, 0, 2)}
    stairs = {"flight": stair("lower", door(0, 0, 0, 2), "upper", door(10, 0, 10, 2), 10, speed=speed)}
    middles, far_ends = {"lower": -2, "upper": 12}, {"lower": door(-4, 0, -4, 2), "upper": door(14, 0, 14, 2)}
    person = {"p": _on(start, {"positions": [[middles[start], 1]]})}
    results = _run(building(0.1, floors, stairs, {"end": _on(goal, far_ends[goal])}, person))
    seconds = _when(results, "flight", 0.5) - _when(results, f"left_{start}", 0.5)
    return Outcome(f"{seconds:.1f} s", abs(seconds * speed / 10 - 1) <= 0.05)


def _speed_against_density() -> Outcome:
    gaps = []
    for density in 0.5, 1, 2, 3, 4, 5:
        people = {"p": {"count": 600 * density, "area": box(0, 60, 0, 10)}}
        case = evacuation(0.25, box(0, 60, 0, 10), {"end": door(60, 0, 60, 10)}, people, 12, law="weidmann")
        speed = _run(case, passed=door(30, -1, 30, 11)).series["passed"][-1] / 120 / density
        gaps.append(abs(speed / (1.34 * (1 - math.exp(-1.913 * (1 / density - 1 / 5.4)))) - 1))
    return Outcome(f"within {max(gaps):.1%} from 0.5 to 5 people/m²", max(gaps) < 0.05)


def _door_flow(law: str) -> Outcome:
    people = {"p": {"count": 100, "area": box(0, 8, 0, 5)}}
    flow = _run(evacuation(0.1, box(0, 8, 0, 5), {"door": door(8, 2, 8, 3)}, people, law=law)).summary["throughput"]
    return Outcome(f"{flow:.2f} people/s", flow <= 1.33)


def _response_times() -> Outcome:
    def times(delay: Any) -> np.ndarray:
        people = {"p": {"count": 10, "area": box(0, 8, 0, 5), "delay": delay}}
        results = _run(evacuation(0.2, box(0, 8, 0, 5), {"door": door(8, 0, 8, 5)}, people))
        return np.array([_when(results, "door", count) for count in range(1, 10)])

    spread = times([10, 100])
    gap = abs(spread - np.linspace(10, 100, 11)[1:-1] - times(0)[4]).max()
    return Outcome(f"each leaves within {gap:.1f} s of their start plus the walk", gap < 1)


def _round_a_corner() -> Outcome:
    walkable, people = [box(0, 12, 0, 2), box(10, 12, 0, 12)], {"p": {"count": 20, "area": box(0, 6, 0, 2)}}
    results = _run(evacuation(0.1, walkable, {"end": door(10, 12, 12, 12)}, people), bend=door(12, 0, 10, 2))
    passed = abs(results.series["bend"][-1])
    return Outcome(f"{passed:.2f} of 20 pass the bend", abs(passed - 20) < 0.01)


def _three_storeys() -> Outcome:
    """Each storey has ten rooms of four people along a corridor, which ends at the stair. The free speed is varied."""
    rooms = [box(3 * k + 0.1, 3 * k + 2.9, y, y + 2.8) for k in range(5) for y in (0, 5.2)]
    floor = [box(0, 18, 3, 5), box(15.2, 18, 3, 7.4), *rooms, *(box(3 * k + 1, 3 * k + 2, 2.8, 5.2) for k in range(5))]
    floors = {f"s{k}": floor for k in range(3)}
    down, up = door(18, 3, 18, 5), door(18, 5.4, 18, 7.4)
    stairs = {f"flight{k}": stair(f"s{k}", down, f"s{k - 1}", up, 9) for k in (1, 2)}
    people = {f"on{name}": _on(name, {"count": 40, "area": rooms}) for name in floors}
    exits = {"street": _on("s0", door(16, 3, 17, 3))}
    times = [
        _run(building(0.25, floors, stairs, exits, people, speed=speed)).summary["evacuation_time"]
        for speed in (0.5, 0.75, 1, 1.25)
    ]
    return Outcome(", ".join(f"{time:.0f}" for time in times) + " s", bool((np.diff(times) < 0).all()))


def _counterflow() -> Outcome:
    walkable, times = [box(0, 10, 0, 10), box(10, 20, 4, 6), box(20, 30, 0, 10)], []
    exits = {"east": {"area": box(29, 30, 0, 10)}, "west": {"area": box(0, 1, 0, 10)}}
    for against in 0, 10, 50, 100:
        groups = {
            "p": {"count": 100, "area": box(1, 4, 0, 10), "exits": "east"},
            "q": {"count": against, "area": box(26, 29, 0, 10), "exits": "west"},
        }
        times.append(_when(_run(evacuation(0.2, walkable, exits, groups)), "east", 99.5))
    return Outcome(", ".join(f"{time:.0f}" for time in times) + " s", bool((np.diff(times) > 0).all()))


def _large_room() -> Outcome:
    doors = {f"door_{x}_{y}": door(x, y, x + 1, y) for y in (0, 20) for x in (7, 22)}
    people = {"p": {"count": 1000, "area": box(2, 28, 2, 18)}}
    four, two = (
        _run(evacuation(0.25, box(0, 30, 0, 20), exits, people)).summary["evacuation_time"]
        for exits in (doors, dict(list(doors.items())[:2]))
    )
    return Outcome(f"{four:.0f} s and {two:.0f} s", 1.8 <= two / four <= 2.2)


def _allocated_exits() -> Outcome:
    """Twelve cabins along a corridor. The first four on each side go to the main exit."""
    cabins = [box(3 * k + 0.05, 3 * k + 2.95, y, y + 4.9) for k in range(6) for y in (0, 6.3)]
    doorways = [box(3 * k + 1, 3 * k + 1.9, 4.8, 6.4) for k in range(6)]
    exits = {"main": door(0, 5, 0, 6.2), "secondary": door(18, 5, 18, 6.2)}
    groups = {
        "p": {"count": 15, "area": cabins[:8], "exits": "main"},
        "q": {"count": 8, "area": cabins[8:], "exits": "secondary"},
    }
    series = _run(evacuation(0.15, [box(0, 18, 5, 6.2), *cabins, *doorways], exits, groups)).series
    counts = series["main"][-1], series["secondary"][-1]
    return Outcome("{:.0f} and {:.0f}".format(*counts), bool(np.allclose(counts, (15, 8), atol=0.5)))


def _choice_of_exit(routing: str) -> Outcome:
    exits, people = (
        {"near": door(17, 20, 18, 20), "far": door(23, 20, 24, 20)},
        {"count": 1000, "area": box(0, 15, 0, 20)},
    )
    far = _run(evacuation(0.25, box(0, 30, 0, 20), exits, {"p": people}, routing=routing)).series["far"][-1]
    return Outcome(f"{far:.0f} of 1000", 10 < far < 500)


def _two_bottlenecks() -> Outcome:
    walkable = [box(0, 10, 0, 10), box(10, 15, 4.5, 5.5), box(15, 25, 0, 10)]
    case = evacuation(0.1, walkable, {"end": door(25, 4.5, 25, 5.5)}, {"p": {"count": 150, "area": box(0, 5, 0, 10)}})
    series = _run(case, first={"region": box(8, 10, 4, 6)}, second={"region": box(23, 25, 4, 6)}).series
    first, second = (series[gauge].max() / 4 for gauge in ("first", "second"))
    return Outcome(f"{first:.1f} and {second:.1f} people/m²", first > 4 > second)


def _queues_at_a_stair() -> Outcome:
    """A room, a corridor of 12 m, and a stair of 3 m that leads up to the exit."""
    floors = {"lower": [box(0, 8, 0, 5), box(8, 20, 1.5, 3.5)], "upper": box(23, 25, 1.5, 3.5)}
    stairs = {"up": stair("lower", door(20, 1.5, 20, 3.5), "upper", door(23, 1.5, 23, 3.5), 3, speed=0.6)}
    people = {"p": _on("lower", {"count": 150, "area": box(0, 8, 0, 5)})}
    case = building(0.1, floors, stairs, {"top": _on("upper", door(25, 1.5, 25, 3.5))}, people)
    gauges = {name: _on("lower", {"region": box(x, x + 2, 1.5, 3.5)}) for name, x in (("first", 6), ("second", 18))}
    series = _run(case, **gauges).series
    first, second = (series[gauge].max() / 4 for gauge in gauges)
    return Outcome(f"{first:.1f} and {second:.1f} people/m²", min(first, second) > 4)


def _choice_of_route(routing: str) -> Outcome:
    """Start and goal are on one storey. The way round on it is twice that by the storey above."""
    ring = [box(0, 2, 0, 18), box(0, 22, 16, 18), box(20, 22, 0, 18), box(-6, 4, 0, 4), box(18, 24, 0, 4)]
    stairs = {
        "up": stair("lower", door(4, 0, 4, 1.2), "upper", door(7, 0, 7, 1.2), 5),
        "down": stair("upper", door(15, 0, 15, 1.2), "lower", door(18, 0, 18, 1.2), 5),
    }
    exits = {"goal": _on("lower", door(24, 0, 24, 4))}
    people = {"p": _on("lower", {"count": 100, "area": box(-6, 2, 0, 4)})}
    case = building(0.25, {"lower": ring, "upper": box(7, 15, 0, 2)}, stairs, exits, people, routing=routing)
    series = _run(case, level=_on("lower", door(11, 15, 11, 19))).series
    short, long = series["down"][-1], abs(series["level"][-1])
    is_expected = long < 1 if routing == "shortest" else min(short, long) > 1
    return Outcome(f"{short:.0f} by the stairs, {long:.0f} on the level", is_expected and abs(short + long - 100) < 1)


def _large_corner(routing: str) -> Outcome:
    def last(walkable: Any, exit: Tables) -> float:
        case = evacuation(
            0.25, walkable, {"end": exit}, {"p": {"count": 500, "area": box(0, 20, 0, 6)}}, routing=routing
        )
        return float(_run(case).summary["evacuation_time"])

    short, long = (last(box(0, 20, 0, length), door(0, length, 20, length)) for length in (44, 75.5))
    bent = last([box(0, 20, 0, 54), box(20, 30, 34, 54)], door(30, 34, 30, 54))
    return Outcome(f"{bent:.0f} s, against {short:.0f} and {long:.0f} s", short < bent < long)


_with = functools.partial
_BETWEEN_STRAIGHT_ROUTES = "a time between those of a short and a long straight route"
STANDARDS = [
    Standard("RiMEA 1: walk 40 m at 1.33 m/s", "26 to 34 s", _with(_walker, 40, 26, 34, speed=1.33)),
    Standard("IMO 1: walk 40 m at 1 m/s, `imo`", "40 s ± 5%*", _with(_walker, 40, 38, 42, speed=1, law="imo")),
    Standard(
        "Both 2: walk 10 m up a stair at 0.6 m/s", "16.7 s ± 5%*", _with(_walker_on_a_stair, "lower", "upper", 0.6)
    ),
    Standard(
        "Both 3: walk 10 m down a stair at 0.7 m/s", "14.3 s ± 5%*", _with(_walker_on_a_stair, "upper", "lower", 0.7)
    ),
    Standard("RiMEA 4: fundamental diagram, `weidmann`", "the law's speed ± 5%*", _speed_against_density),
    Standard("IMO 4: flow through a door of 1 m", "at most 1.33 people/s", _with(_door_flow, "hurried")),
    Standard("IMO 4 with `imo`", "at most 1.33 people/s", _with(_door_flow, "imo")),
    Standard("IMO 4 with `sfpe`", "at most 1.33 people/s", _with(_door_flow, "sfpe")),
    Standard("Both 5: pre-movement times from 10 to 100 s", "people start on time ± 1 s*", _response_times),
    Standard("Both 6: 20 people round a corner", "nobody passes through a wall", _round_a_corner),
    Standard("RiMEA 8: three storeys* at 0.5, 0.75, 1 and 1.25 m/s", "the evacuation times fall*", _three_storeys),
    Standard("IMO 8: 100 people against a counterflow of 0, 10, 50 and 100", "the times rise", _counterflow),
    Standard("Both 9: 1000 people, with four exits and with two", "twice the time ± 10%*", _large_room),
    Standard("Both 10: assigned exits", "15 and 8 people use them", _allocated_exits),
    Standard("RiMEA 11: a second, farther exit", "1 to 50%* use it", _with(_choice_of_exit, "shortest")),
    Standard("RiMEA 11 with `quickest`", "1 to 50%* use it", _with(_choice_of_exit, "quickest")),
    Standard("RiMEA 12: two bottlenecks", "a queue (over 4 people/m²*) at the first only", _two_bottlenecks),
    Standard("RiMEA 13, IMO 11: a door, then a stair", "queues (over 4 people/m²*) at both", _queues_at_a_stair),
    Standard(
        "RiMEA 14: a short route by stairs, or a long level one*",
        "all take the short route*",
        _with(_choice_of_route, "shortest"),
    ),
    Standard("RiMEA 14 with `quickest`", "both routes are used*", _with(_choice_of_route, "quickest")),
    Standard("RiMEA 15: 500 people round a corner", _BETWEEN_STRAIGHT_ROUTES, _with(_large_corner, "shortest")),
    Standard("RiMEA 15 with `quickest`", _BETWEEN_STRAIGHT_ROUTES, _with(_large_corner, "quickest")),
]
