"""Doors, exits, stairs and storeys, against hand calculations."""

import math
from pathlib import Path

import numpy as np
import pytest
from crowds.layouts import box, door, evacuation, room, turned
from helpers import assert_close, finals, on_ranks, run, write_case
from launching import command
from pytest import approx

import nlmpi
from nlmpi.schemes.equation import Equation
from nlmpi.schemes.face_fluxes import FaceFluxes

# People a metre and second.
IMO, WEIDMANN, SFPE = 1.2745, 1.2249, 1.4 / (4 * 0.266)
slow = pytest.mark.slow


def two_rooms(spacing=0.5, width=0.9, degrees=0, wall=0.1, low=2.05, law="imo"):
    """60 people, and a door that no key names."""
    line = turned(degrees)

    def rectangle(x0, x1, y0, y1):
        return line((x0, y0), (x1, y0), (x1, y1), (x0, y1))

    walkable = [rectangle(0, 6, 0, 5), rectangle(5, 7 + wall, low, low + width), rectangle(6 + wall, 9 + wall, 0, 5)]
    exits = {"out": {"line": line((9 + wall, 0), (9 + wall, 5))}}
    return evacuation(spacing, walkable, exits, {"p": {"count": 60, "area": rectangle(0.2, 5.8, 0.2, 4.8)}}, law=law)


def flow(case, settings=None, gauge="out"):
    return run(case, settings or {}).summary["gauges"][gauge]["flow"]


def passages(case, settings=None):
    """The width at the law's capacity of each link that is no exit."""
    loaded = nlmpi.load(case, settings)
    return sorted(link.capacities["p"] / loaded.rating.capacity for link in loaded.links if not link.is_outlet)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in range(1, 12))])
def test_any_door_passes_its_capacity_on_a_coarse_grid_and_keeps_the_bounds(seed):
    rng = np.random.default_rng(seed)
    width, wall = rng.uniform(0.6, 1.6), rng.choice([0.02, 0.1, 0.3, 1.5])
    results = run(two_rooms((0.5, 0.25)[seed % 2], width, rng.uniform(0, 90), wall, rng.choice([0, 2.1])), {})
    summary, series = results.summary, results.series
    assert summary["gauges"]["out"]["flow"] == approx(IMO * width, rel=0.05)
    assert summary["warnings"] == [] and series["p_min"].min() >= 0 and series["p_max"].max() <= 3.8 + 1e-9
    assert abs(summary["mass"]["p"]["error"]) < 1e-10


@slow
def test_a_corridor_between_empty_rooms_passes_what_one_through_solid_does():
    def passed(*rooms):
        walkable = [box(0, 6, 0, 5), box(5, 14, 2, 3.3), box(13, 16, 0, 5), *rooms]
        people = {"p": {"count": 90, "area": box(0, 6, 0, 5)}}
        return flow(evacuation(0.2, walkable, {"out": door(16, 0, 16, 5)}, people, law="weidmann"))

    assert passed(box(6.2, 12.8, 0, 1.9), box(6.2, 12.8, 3.4, 5)) == approx(passed(), rel=0.03)
    assert passed() == approx(1.3 * WEIDMANN, rel=0.08)


@pytest.mark.parametrize(
    ("degrees", "spacing", "width", "wall"),
    [(27, 0.5, 1.1, 0.05), *(pytest.param(*one, marks=slow) for one in [(45, 0.5, 1.3, 0.15), (8, 0.25, 0.9, 0.01)])],
)
def test_so_does_one_whose_thin_walls_run_across_a_coarse_grid(degrees, spacing, width, wall):
    def passed(*rooms):
        line, parts = turned(degrees), [(0, 5, 0, 5), (4, 14, 2, 2 + width), (13, 16, 0, 5), *rooms]
        walkable = [line((x0, y0), (x1, y0), (x1, y1), (x0, y1)) for x0, x1, y0, y1 in parts]
        exits, people = {"out": {"line": line((16, 0), (16, 5))}}, {"p": {"count": 60, "area": walkable[0]}}
        summary = run(evacuation(spacing, walkable, exits, people, law="weidmann"), {}).summary
        assert summary["warnings"] == []
        return summary["gauges"]["out"]["flow"]

    between_rooms = passed((5.2, 12.8, 0, 2 - wall), (5.2, 12.8, 2 + width + wall, 5))
    assert between_rooms == approx(passed(), rel=0.05) and between_rooms > 0.85 * width * WEIDMANN


@slow
def test_passing_over_empty_cells_changes_no_bit(monkeypatch):
    case = two_rooms(0.25, degrees=20)
    case["crowd"]["group"]["p"]["count"] = 8
    case["crowd"]["entrance"] = {"side": {"area": box(0.5, 1, 2, 3), "group": "p", "rate": "t > 5"}}
    settings = {"time.end": 15, "time.until": "t > 20"}
    assert Equation(nlmpi.load(case, settings)).passes_over_empty_cells
    quick = run(case, settings)
    quick_people, quick_count = quick.read("p"), quick.series["out"]
    monkeypatch.setattr(FaceFluxes, "passes_over_empty_cells", lambda self, detail: False)
    thorough = run(case, settings)
    assert np.array_equal(quick_people, thorough.read("p"), equal_nan=True)
    assert np.array_equal(quick_count, thorough.series["out"]) and quick_count[-1] > 7


@pytest.mark.parametrize(
    ("walkable", "widths"),
    [
        # A bend, a junction, and a slim column are no bottlenecks.
        ([box(0, 9, 0, 2), box(0, 2, 0, 9)], []),
        ([box(0, 9, 0, 2), box(4, 6, 0, 9)], []),
        ("POLYGON ((0 0, 9 0, 9 4, 0 4, 0 0), (4 2, 4.2 2, 4.2 2.2, 4 2.2, 4 2))", []),
        # Two doors that face each other across a narrow corridor, and two that share a post.
        ([box(0, 9, 0, 1), box(0, 8, 1.1, 5), box(0, 8, -4, -0.1), box(3, 3.8, -1, 2)], [0.8, 0.8]),
        ([box(0, 4, 0, 5), box(4.2, 9, 0, 5), box(3, 5, 1, 1.7), box(3, 5, 1.8, 2.4)], [0.6, 0.7]),
    ],
)
def test_the_narrow_passages_of_a_plan(walkable, widths):
    found = passages(evacuation(0.5, walkable, {"out": door(9, 0, 9, 1)}, {"p": {}}))
    assert [width for width in found if width < 0.99 or not widths] == approx(widths, abs=1e-4)


@pytest.mark.parametrize(
    "line", [(6.05, 2.05, 6.05, 2.95), (6, 1, 6, 4), (5.99, 1.9, 5.99, 3.1), (6.1, 2.06, 6.1, 2.94)], ids=str
)
def test_a_turnstile_passes_its_flow_however_it_is_drawn(line):
    gate = run(two_rooms(), {"crowd.door.gate": door(*line) | {"flow": 0.5}}).summary["gauges"]
    assert (gate["gate"]["flow"], gate["out"]["flow"]) == approx((0.5, 0.5), rel=0.01)
    assert gate["gate"]["value"] == approx(60, abs=0.3) and gate["gate"]["last"] == approx(119, abs=1.5)
    assert gate["gate"]["width"] == approx(0.9, abs=0.021) and gate["gate"]["capacity"] == approx(0.5)


@slow
def test_two_streams_share_a_door_and_both_count():
    case = two_rooms(0.25)
    case["crowd"]["exit"]["back"] = door(0, 0, 0, 5)
    case["crowd"]["group"]["p"] |= {"count": 30, "exits": "out"}
    case["crowd"]["group"]["q"] = {"count": 30, "area": box(6.2, 9, 0, 5), "exits": "back"}
    gate = run(case, {"crowd.door.gate": door(6.05, 2, 6.05, 3)}).summary["gauges"]["gate"]
    assert gate["value"] == approx(60, abs=0.3) and 0.7 < gate["flow"] / (0.9 * IMO) < 1 + 1e-3


@slow
@pytest.mark.parametrize("key", ["crowd.door.gate", "geometry.barrier.gate"])
def test_people_wait_before_the_only_door_and_take_another_if_there_is_one(key):
    shut = {key: door(6.05, 2, 6.05, 3) | {"closed": "t < 30"}, "gauge.before.region": box(4, 6, 0, 5)}
    waiting, plain = run(two_rooms(), shut), run(two_rooms(), {}).summary["evacuation_time"]
    early = waiting.series["time"] <= 30
    assert waiting.series["out"][early].max() == 0 and waiting.series["before"][early].max() > 35
    assert waiting.summary["evacuation_time"] == approx(plain + 30, abs=1)
    case = two_rooms()
    case["crowd"]["walkable"].append(box(5, 7, 4.1, 5))
    series = run(case, shut | {"crowd.door.other": door(6.05, 4, 6.05, 5)}).series
    assert np.interp(30, series["time"], series["other"]) == approx(30 * 0.9 * IMO, rel=0.08)


@slow
@pytest.mark.parametrize("key", ["crowd.exit.door", "crowd.door.lock", "geometry.barrier.lock"])
@pytest.mark.parametrize("beyond", [[], [box(6, 6.2, 2, 3), box(6.2, 9, 0, 5)]], ids=["edge", "floor beyond"])
def test_nobody_passes_an_exit_that_has_closed(key, beyond):
    settings = {"crowd.walkable": [box(0, 6, 0, 5), *beyond], "crowd.law": "imo", "crowd.exit.far": door(0, 2, 0, 3)}
    settings |= {key: door(6, 2, 6, 3) | {"closed": "t >= 10"}, "gauge.beyond.region": box(6.2, 9, 0, 5)}
    results = run(room(spacing=0.25), settings)
    gauges = results.summary["gauges"]
    assert gauges["door"]["value"] == approx(10 * IMO, rel=0.02) and results.summary["evacuation_time"]
    assert results.series["beyond"].max() == 0


@slow
def test_a_barrier_that_stops_one_group_gives_that_its_own_route():
    case = two_rooms()
    case["crowd"]["walkable"].append(box(5, 7, 4.1, 5))
    case["crowd"]["group"]["q"] = {"count": 10, "area": box(4, 5, 1, 4)}
    settings = {"geometry.barrier.staff": door(6.05, 2, 6.05, 3) | {"stops": "q"}}
    settings["gauge.round"] = door(6.05, 4, 6.05, 6) | {"of": "q"}
    assert run(case, settings).summary["gauges"]["round"]["value"] == approx(10, abs=0.3)


@pytest.mark.parametrize(
    ("walkable", "exit", "width"),
    [
        ([box(6, 6.2, 2.1, 2.9)], door(6, 1.5, 6, 3.5), 0.8),
        ([box(6, 6.1, 2.1, 2.9), box(6.1, 6.5, 1.9, 3.1)], door(6.5, 1.9, 6.5, 3.1), 0.8),
        ([], {"area": box(5.9, 6, 2, 3)}, 1),
        ([], {"area": box(5.8, 6.2, 2, 3)}, 1),
        ([], {"area": box(5.5, 5.6, 2, 3)}, 1),
        ([box(6, 6.2, 2.1, 2.9)], {"area": box(6.2, 10, 0, 5)}, 0.8),
    ],
)
@pytest.mark.filterwarnings("ignore:.*along a wall")
def test_an_exit_gains_no_width_by_how_it_is_drawn(walkable, exit, width):
    settings = {"crowd.walkable": [box(0, 6, 0, 5), *walkable], "crowd.exit.door": exit, "crowd.law": "imo"}
    gauge = run(room(spacing=0.5), settings).summary["gauges"]["door"]
    assert gauge["width"] == approx(width, abs=1e-3) and gauge["flow"] == approx(width * IMO, rel=0.03)


@slow
def test_one_opening_passes_its_capacity_once():
    assert nlmpi.load(room(), {"crowd.exit.more": door(6, 2.5, 6, 4)}).rating.widths == approx({"door": 1, "more": 1})
    people = {"count": 30, "area": box(0, 6, 0, 5)}
    groups = {"p": people | {"exits": "door"}, "q": people | {"exits": "again"}}
    summary = run(room(), {"crowd.exit.again": door(6, 2, 6, 3), "crowd.group": groups, "crowd.law": "imo"}).summary
    assert summary["throughput"] == approx(IMO, rel=0.01) and summary["gauges"]["again"]["value"] == approx(30, abs=0.3)


@slow
@pytest.mark.parametrize("spacing", [0.5, 0.2])
def test_a_short_slow_zone_keeps_its_effect(spacing):
    people, zone = {"p": {"count": 50, "area": box(-8, 5, 0, 2)}}, {"mat": {"speed": 0.3, "area": box(5.1, 5.3, 0, 2)}}
    case = evacuation(spacing, box(-8, 8, 0, 2), {"out": door(8, 0, 8, 2)}, people, law="weidmann", zone=zone)
    assert flow(case) == approx(2 * WEIDMANN * 0.3 / 1.34, rel=0.02)


@slow
def test_a_crack_is_closed_and_listed():
    case = two_rooms(0.25)
    plain = run(case, {}).summary["evacuation_time"]
    case["crowd"]["walkable"] += [box(5, 7, 4.5, 4.501), box(5, 7, 0.3, 0.55)]
    summary = run(case, {}).summary
    assert summary["evacuation_time"] == approx(plain, rel=0.005) and "0.001 m at x = 6" in summary["warnings"][0]
    assert "closed gap" in (listed := command(0, "check", str(write_case(case)))) and "0.25 m wide, at x = 6" in listed
    assert passages(case, {"crowd.narrowest": 0.2}) == approx([0.25, 0.9], abs=1e-4)


@pytest.mark.filterwarnings("ignore:.*nobody fits")
@slow
def test_nobody_starts_in_a_pocket_behind_furniture():
    summary = run(room(spacing=0.5), {"geometry.walls": {"centre": [1.2, 1.2], "radius": 1}}).summary
    assert summary["evacuation_time"] and summary["mass"]["p"]["initial"] == approx(60)


@slow
def test_another_density_still_moves_through_a_door():
    smoke = {"initial": "x < 6", "transport": [{"velocity": [1, 0]}]}
    settings = {"density.smoke": smoke, "gauge.smoke": door(7, 0, 7, 5) | {"of": "smoke"}, "time": {"end": 5}}
    summary = run(two_rooms(), settings).summary
    assert summary["gauges"]["smoke"]["value"] > 2 and "density.smoke moves too" in summary["warnings"][0]


def test_boundary_layers_come_off_every_passage():
    assert passages(two_rooms(law="sfpe")) == approx([0.6], abs=1e-4)
    assert passages(two_rooms(), {"crowd.boundary_layer": 0.2}) == approx([0.5], abs=1e-4)
    assert nlmpi.load(room(), {"crowd.law": "sfpe"}).rating.capacities == {"door": approx(0.7 * SFPE, rel=1e-4)}


def test_a_case_that_names_no_law_is_told():
    case = room()
    del case["crowd"]["law"]
    assert "in a hurry" in nlmpi.load(case).warnings[0] and nlmpi.load(room()).warnings == ()


def test_a_passage_that_the_grid_cannot_hold_is_named():
    def warnings(degrees, spacing):
        line = turned(degrees)
        parts = (0, 4, 0, 4), (3, 12, 2, 2.9), (4.2, 12, 0, 1.9), (5, 6, 1, 2.5)
        walkable = [line((x0, y0), (x1, y0), (x1, y1), (x0, y1)) for x0, x1, y0, y1 in parts]
        return nlmpi.load(
            evacuation(spacing, walkable, {"out": {"line": line((12, 2), (12, 2.9))}}, {"p": {}})
        ).warnings

    assert "too coarse for the corridor of 0.9 m at x = 1.87" in warnings(40, 0.5)[0]
    assert warnings(0, 0.5) == warnings(40, 0.4) == ()


def end(storey, line):
    return {"storey": storey, "line": line}


def tower(floors=2, people=30, spacing=0.5):
    """Each floor has a room and a landing, and a stair of 1.1 m down to the next."""
    landing = box(6.2, 8.6, 0, 2.4)
    storeys = {"s0": {"walkable": landing}}
    crowd = {"law": "sfpe", "storey": storeys, "stair": {}, "group": {}}
    for k in range(1, floors + 1):
        storeys[f"s{k}"] = {"walkable": [box(0, 6, 0, 5), box(6, 6.2, 0.7, 1.7), landing]}
        crowd["group"][f"g{k}"] = {"storey": f"s{k}", "count": people, "area": box(0, 6, 0, 5)}
        ends = [end(f"s{k}", [[8.6, 0], [8.6, 1.1]]), end(f"s{k - 1}", [[8.6, 1.3], [8.6, 2.4]])]
        crowd["stair"][f"f{k}"] = {"ends": ends, "length": 8}
    crowd["exit"] = {"street": end("s0", [[6.2, 0], [6.2, 2.4]])}
    return {"grid": {"spacing": spacing}, "crowd": crowd, "time": {"end": 300, "until": "inside < 0.05"}}


@slow
def test_a_stair_limits_the_flow_and_the_tables_add_up():
    gauges = {
        "gauge.door": end("s2", [[6.1, -50], [6.1, 50]]),
        "gauge.room": {"storey": "s1", "region": box(0, 99, 0, 99)},
    }
    results = run(tower(), gauges)
    summary, counts = results.summary, {key: one["value"] for key, one in results.summary["gauges"].items()}
    assert summary["gauges"]["f1"]["capacity"] == approx(0.8 * 0.77 * SFPE, rel=1e-4)
    assert summary["gauges"]["f1"]["flow"] == approx(0.8 * 0.77 * SFPE, rel=0.03)
    assert [counts[key] for key in ("f2", "f1", "street", "door", "left_s1")] == approx([30, 60, 60, 30, 60], abs=0.06)
    assert results.series["room"] == approx(results.series["on_s1"]) and summary["warnings"] == []
    times, series = [summary["storeys"][f"s{k}"]["clearing_time"] for k in (2, 1, 0)], results.series
    assert times[0] == approx(series["time"][series["on_s2"] > 0.5][-1], abs=0.5 + series["time"][1])
    assert times[0] < times[1] < times[2] == approx(summary["evacuation_time"], abs=0.05)
    upper = results.storey("s2")
    assert (upper.x[0], upper.y[0]) == approx((0.25, 0.25)) and upper.read("g2", 0).sum() * 0.25 == approx(30, rel=0.02)


@pytest.mark.parametrize(
    ("spacing", "settings", "door_flow"),
    [
        (0.5, {}, 0.7 * SFPE),
        pytest.param(0.25, {"crowd.door.d": end("s1", [[6.1, 0], [6.1, 2]]) | {"flow": 0.6}}, 0.6, marks=slow),
    ],
)
def test_two_queues_share_the_stair_below_a_landing_by_what_they_could_pass(spacing, settings, door_flow):
    series, stair_flow = run(tower(2, 60, spacing), settings | {"time.end": 80}).series, 0.8 * 0.77 * SFPE
    from_above, down = (np.diff(np.interp([50, 80], series["time"], series[key])).item() / 30 for key in ("f2", "f1"))
    assert down == approx(stair_flow, rel=0.01)
    assert from_above / down == approx(stair_flow / (stair_flow + door_flow), abs=0.02)


@slow
def test_a_stream_that_climbs_through_a_full_landing_locks_nothing():
    case = tower(2, 40)
    case["crowd"]["exit"]["roof"] = end("s2", [[0, 0], [0, 2]])
    for group in case["crowd"]["group"].values():
        group["exits"] = "street"
    case["crowd"]["group"]["up"] = {"storey": "s0", "count": 8, "area": box(6.2, 8.6, 0, 2.4), "exits": "roof"}
    results = run(case, {})
    assert results.summary["evacuation_time"] < 1.6 * 88 / (0.8 * 0.77 * SFPE)
    assert results.summary["warnings"] == [] and results.series["up_min"].min() >= 0


@slow
@pytest.mark.parametrize(("start", "goal"), [("upper", "ground"), ("ground", "upper")])
@pytest.mark.parametrize(("speed", "seconds"), [({"speed": 0.5}, 20), ({}, 10 / 0.77)])
def test_a_walk_along_a_stair_either_way(start, goal, speed, seconds):
    line = turned(30)
    floor, landing = line((0, 0), (12, 0), (12, 2), (0, 2)), line((12, 0), (12, 2))
    crowd = {
        "law": "weidmann",
        "storey": {"upper": {"walkable": floor}, "ground": {"walkable": floor}},
        "stair": {"main": {"ends": [end("upper", landing), end("ground", landing)], "length": 10, **speed}},
        "group": {"p": {"storey": start, "positions": line((2, 1)), "speed": 1}},
        "exit": {"out": end(goal, line((0, 0), (0, 2)))},
    }
    summary = run({"grid": {"spacing": 0.25}, "crowd": crowd, "time": {"end": 60}}, {}).summary
    assert summary["time_left"]["50"] == approx(10 + seconds + 12, rel=0.04)


@pytest.mark.mpi
@slow
def test_a_building_has_the_same_bits_on_any_tiles_and_after_a_resume():
    settings = {"time.end": 20, "solver.convolution": "direct", "crowd.routing": "quickest"}
    settings["crowd.door.fire"] = end("s1", [[6.1, 0], [6.1, 2]]) | {"closed": "t > 5 and t < 12"}
    alone, case = run(tower(), settings), nlmpi.load(tower(), settings)
    (tiled,) = on_ranks(4, [(tower(), settings | {"solver.tiles": [2, 2]})])
    assert nlmpi.run(case, "run", callback=lambda state: state.time > 7)["status"] == "stopped"
    nlmpi.run(case, "run", resume=True)
    for other in tiled, nlmpi.open_results("run"):
        assert_close(finals(other), finals(alone), 0)
        assert_close(other.series, alone.series, 1e-10)


@slow
def test_the_commands_list_stairs_and_storeys_and_refine_a_building():
    path = str(write_case(tower(1, 10)))
    printed = command(0, path)
    assert "stair f1" in printed and "storey s1" in printed and "last (s)" in printed
    command(0, "report", "my")
    assert ">stair f1</td>" in Path("my/report.html").read_text()
    assert "evacuation_time = " in command(0, "converge", path, "--measure", "evacuation_time", "--levels", "3")


@pytest.mark.parametrize(
    ("case", "settings", "message"),
    [
        (tower, {"crowd.exit.street.storey": "s00"}, "did you mean 's0'"),
        (tower, {"crowd.group.g1": {"count": 1, "area": box(0, 1, 0, 1)}}, "g1.storey: this key is required"),
        (tower, {"crowd.group.g1.area": box(30, 31, 0, 1)}, "lies outside storey s1"),
        (tower, {"crowd.stair.f1.ends[0].line": [[8, 0], [8, 1]]}, "must lie on an edge of its floor, but crosses"),
        (tower, {"crowd.stair.f1.ends[0].line": [[9, 0], [9, 1]]}, "but misses the floor"),
        (tower, {"crowd.stair.f2.ends[1].storey": "s2"}, "no way out from the occupied area at .* on storey s2"),
        (tower, {"crowd.stair.f1.ends[0].line": [[8.6, 0], [8.6, 0.2]]}, "f1: is 0.2 m wide"),
        (tower, {"gauge.g.point": [1, 1]}, "gauge.g.storey: this key is required"),
        (tower, {"geometry.walls": box(0, 1, 0, 1)}, "use crowd.storey.NAME.walls"),
        (room, {"crowd.exit.door.storey": "s0"}, "needs storeys"),
        (room, {"crowd.exit.again": door(6, 2, 6, 3)}, "lies on the exit 'door'"),
        (room, {"crowd.exit.door.closed": True}, "no way out"),
        (room, {"crowd.exit.door.flow": -1}, "must be at least 0"),
        (room, {"geometry.barrier.lock": door(6, 1, 6, 4)}, "no way out"),
        (room, {"crowd.door.gate": door(7, 1, 7, 2)}, "crosses no part of the walkable area"),
        (lambda: two_rooms(width=0.1), {}, "no way out"),
        (room, {"crowd.walkable": [box(0, 5.9, 0, 5), box(5, 6, 2.4, 2.6)]}, "no way out"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*nobody fits")
def test_a_fault_in_a_building_is_named(case, settings, message):
    with pytest.raises(nlmpi.CaseError, match=message):
        nlmpi.run(nlmpi.load(case(), settings))


def test_the_laws_have_their_formulas():
    densities = np.array([0.3, 0.54, 1, 2, 3])
    laws = {
        "sfpe": 1.4 * (1 - 0.266 * np.maximum(densities, 0.54)),
        "calm": [1.382 * (1 - math.exp(-2.806 * (1 / one - 1 / 4.372))) for one in densities],
    }
    for law, speeds in laws.items():
        people = {"p": {"count": 1, "area": box(0, 1, 0, 1)}}
        case = evacuation(1, box(0, 40, 0, 5), {"out": door(40, 0, 40, 5)}, people, 0.01, law=law, avoidance=0)
        settings = {"parameters.steps": "0.3*(y < 1) + 0.54*(y > 1)*(y < 2) + (y > 2) + (y > 3) + (y > 4)"}
        settings |= {"density.p.initial": "steps"} | {f"gauge.g{k}": door(20, k, 20, k + 1) for k in range(5)}
        gauges = run(case, settings).summary["gauges"]
        assert [gauges[f"g{k}"]["value"] / 0.01 for k in range(5)] == approx(densities * speeds, rel=0.002)
