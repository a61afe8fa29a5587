"""The crowd model against measurements, its own laws, and what must hold in any building."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from calibrate import EXPERIMENTS, flow
from crowd_tests import FREE_CORRIDORS
from crowds.layouts import box, corner, corridor, door, evacuation, gate, inner_door, room, steady_speed, two_way
from crowds.standards import STANDARDS
from helpers import assert_close, finals, on_ranks, run, write_case
from launching import command
from pytest import approx

import nlmpi

HURRIED = 1.34 * 4 * 0.6**1.5


def door_flow(case, settings=None):
    summary = run(case, settings or {}).summary
    assert summary["warnings"] == [] and summary["evacuation_time"]
    return summary["gauges"]["door"]["flow"]


@pytest.mark.parametrize(
    "drawing",
    [
        {},
        {"inside": 0.003},
        {"inside": -0.01},
        {"width": 0.83, "shift": 0.07},
        {"degrees": 30},
        {"width": 0.3, "spacing": 0.5},
    ],
    ids=str,
)
@pytest.mark.slow
def test_a_door_passes_the_capacity_of_its_width(drawing):
    assert door_flow(room(**drawing)) == approx(HURRIED * drawing.get("width", 1), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("thickness", [0.02, 0.08, 0.3])
def test_a_gap_in_a_wall_hardly_depends_on_its_angle(thickness):
    turned = [
        door_flow(inner_door(thickness, degrees, shift)) for degrees, shift in [(10, 0.065), (30, 0.035), (45, 0)]
    ]
    assert turned == approx([door_flow(inner_door(thickness, 0, 0))] * 3, rel=0.07)


def test_a_door_counts_only_where_there_is_floor():
    walls = {"geometry.walls": box(5, 7, 2.7, 4), "crowd.exit.door": door(6, -1, 6, 3)}
    assert nlmpi.load(room(), walls).rating.widths == {"door": approx(2.7)}
    assert nlmpi.load(room(), {"crowd.exit.door": {"area": box(5.9, 6, 2, 3)}}).rating.widths["door"] == approx(1)


@pytest.mark.slow
def test_doors_that_share_a_cell_share_its_count():
    exits = {"door": door(6, 2, 6, 2.5), "other": door(6, 2.5, 6, 3)}
    series = run(room(), {"crowd.exit": exits}).series
    assert series["door"] + series["other"] + series["inside"] == approx(60, abs=1e-9)
    assert series["door"] == approx(series["other"], abs=1e-6)


@pytest.mark.parametrize(
    ("law", "capacity", "jam"),
    [
        ("hurried", HURRIED, 10),
        ("Weidmann", 1.2249, 5.4),
        ("imo", 1.2745, 3.8),
        ("1.2*(1 - density/4)", 1.2, 4),
        ("1.34*(1 - exp(-1.913*(1/density - 1/5.4)))", 1.2249, 5.4),
        ("sqrt(1 - density/3)", 2 / math.sqrt(3), 3),
        ("max(1 - density/pi, 0)", math.pi / 4, math.pi),
        (1, 9, 10),
    ],
)
def test_a_law_has_its_capacity_and_jam_density(law, capacity, jam):
    case = nlmpi.load(room(), {"crowd.law": law})
    assert case.rating.capacity == approx(capacity, rel=1e-3) and case.densities[0].range == approx((0, jam))


@pytest.mark.slow
@pytest.mark.parametrize("law", ["weidmann", "imo", "1.2*sqrt(1 - density/4)*(1 - density/4)"])
def test_a_door_follows_the_law(law):
    assert door_flow(room(), {"crowd.law": law}) == approx(nlmpi.load(room(), {"crowd.law": law}).rating.capacity, 0.03)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"crowd.law": "weidman"}, "did you mean 'weidmann'"),
        ({"crowd.law": "ln(5/density)"}, "finite speed above 0 at density 0"),
        ({"crowd.law": "1 - density/4", "parameters.density": 1}, "one of the case's own names"),
        ({"crowd.group.p.delay": [5, 2]}, "in that order"),
        ({"crowd.exit.inside": door(0, 1, 0, 2)}, "counts something else"),
        ({"crowd.exit.door": door(9, 1, 9, 2)}, "does not touch the walkable area"),
        ({"crowd.walkable": [box(0, 2.96, 0, 5), box(3.04, 6, 0, 5)]}, "no way out from the occupied area at x = 0.3"),
        ({"time.until": "insde < 1"}, "did you mean 'inside'"),
    ],
)
def test_a_fault_in_a_building_is_named(settings, message):
    with pytest.raises(nlmpi.CaseError, match=message):
        nlmpi.run(nlmpi.load(room(), settings), "run")
    assert not Path("run").exists()


def test_a_plan_in_millimetres_is_flagged_even_if_it_is_too_large_to_run():
    case = evacuation(0.1, box(0, 60_000, 0, 50_000), {"door": door(0, 2000, 0, 3000)}, {"p": {}})
    with pytest.warns(RuntimeWarning, match="seems to be in millimetres"), pytest.raises(nlmpi.CaseError):
        nlmpi.run(nlmpi.load(case))


@pytest.mark.slow
@pytest.mark.parametrize("share", [0, 0.4])
def test_splitting_a_group_changes_nothing(share):
    whole, people = run(room(), {"time.end": 10}), room()["crowd"]["group"]["p"]
    groups = {"p": people | {"count": 60 * (1 - share)}, "q": people | {"count": 60 * share}}
    split = run(room(), {"time.end": 10, "crowd.group": groups})
    assert split.read("p") + split.read("q") == approx(whole.read("p"), abs=1e-6)


@pytest.mark.slow
def test_arrivals_that_find_no_room_wait_and_are_counted():
    entrance = {"area": box(0.5, 1.5, 2, 3), "schedule": [[0, 12], [10, 0], [70, 1], [75, 0]]}
    settings = {"crowd.group.p": {}, "crowd.entrance.stairs": entrance, "time": {"end": 65}}
    early, whole = run(room(), settings), run(room(), settings | {"time": {"end": 90}})
    assert early.densities == ["p"] and early.series["waiting"].max() > 20
    assert early.summary["evacuation_time"] is None and early.summary["remaining"]["more_to_come"]
    series = whole.series
    arrived = np.interp(series["time"], [0, 10, 70, 75], [0, 120, 120, 125])
    assert series["inside"] + series["waiting"] + series["door"] == approx(arrived, abs=1e-6)
    assert whole.summary["evacuation_time"] == approx(75 + 5 / 1.34, abs=1) and whole.summary["peak"]["density"] <= 10


@pytest.mark.slow
def test_people_stand_until_their_time_has_come():
    prompt, late = run(room(), {}), run(room(), {"crowd.group.p.delay": 7, "output.every": 7})
    assert (late.read("p", 1) == late.read("p", 0)).all()
    assert late.summary["evacuation_time"] == approx(prompt.summary["evacuation_time"] + 7, abs=0.1)


@pytest.mark.slow
def test_the_slowest_zone_counts_and_no_group_is_hurried_by_one():
    def median(**zones):
        people = {"p": {"count": 0.01, "area": box(0, 2, 0, 2), "speed": 1}}
        case = evacuation(0.2, box(0, 20, 0, 2), {"end": door(20, 0, 20, 2)}, people, zone=zones) | {
            "time": {"end": 50}
        }
        return run(case, {}).summary["time_left"]["50"]

    stairs, ramp = {"area": box(8.05, 12.05, 0, 2), "speed": 0.5}, {"area": box(10, 16, 0, 2), "speed": 1.2}
    assert median(stairs=stairs, ramp=ramp) - median() == approx(4, abs=0.1)


@pytest.mark.slow
def test_the_defaults_give_the_measured_bottlenecks_and_a_flow_that_follows_the_width():
    assert flow(run(gate(), {})) == approx(EXPERIMENTS["gate"].flow, rel=0.08)
    settings = {"grid.spacing": 0.2, "time.until": "inside < 1", "output.every": 100}
    three, five = (flow(run("bottleneck", settings | {"parameters.width": width})) for width in (3, 5))
    assert three == approx(EXPERIMENTS["bottleneck"].flow, rel=0.05) and five / three == approx(5 / 3, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", FREE_CORRIDORS)
def test_measured_corridors_have_their_speed_and_no_stripes(name):
    people, _, speed = FREE_CORRIDORS[name]
    results = run(corridor(1.8, people), {})
    assert steady_speed(results, people) == approx(speed, rel=0.15)
    assert np.ptp(results.read("p")[:, 50]) < 0.01


@pytest.mark.slow
def test_a_corner_does_not_jam():
    bent, straight = (steady_speed(run(layout(2.4, 3.4), {}), 3.4) for layout in (corner, corridor))
    assert 0.85 * straight < bent < straight


@pytest.mark.slow
def test_counterflow_forms_lanes_on_the_right():
    results = run(two_way(3.6, 5), {})
    eastward, westward = (results.read(name)[:, 40:60] for name in "pq")
    assert abs(eastward - westward).sum() / (eastward + westward).sum() > 0.9
    assert eastward[:9].sum() > 9 * eastward[9:].sum() and results.series["waiting"][-1] < 0.1


@pytest.mark.slow
def test_two_jams_that_face_each_other_do_not_lock():
    exits = {"east": door(4, 0, 4, 0.6), "west": door(0, 0, 0, 0.6)}
    groups = {
        "p": {"count": 12, "area": box(0, 2, 0, 0.6), "exits": "east"},
        "q": {"count": 12, "area": box(2, 4, 0, 0.6), "exits": "west"},
    }
    summary = run(evacuation(0.2, box(0, 4, 0, 0.6), exits, groups, keep_right=0), {}).summary
    assert summary["evacuation_time"] < 60 and summary["peak"]["density"] <= 10 + 1e-9 and summary["warnings"] == []


@pytest.mark.slow
@pytest.mark.parametrize("number", ["RiMEA 1", "Both 5", "RiMEA 13"])
def test_a_standard_test(number):
    (standard,) = (one for one in STANDARDS if one.name.replace(",", ":").startswith(f"{number}:"))
    assert standard.perform().passes


@pytest.mark.slow
def test_a_field_of_view_heeds_those_ahead_more_than_those_behind_and_no_wall():
    def sidestep(initial, view, row=40):
        """At x = 4.05, heading east."""
        settings = {"crowd.field_of_view": view, "crowd.walkable": box(0, 11, 0, 8), "time.end": 0.01}
        settings |= {"crowd.exit.door": door(11, 0, 11, 8), "density.rho.initial": initial}
        settings["density.probe"] = {"initial": 0, "source": "rho_wishy"}
        return run("room", settings).read("probe")[row, 40]

    knots = [f"abs(x - {x}) < 0.11 and abs(y - 4.35) < 0.11" for x in (4.35, 3.75)]
    ahead, behind = (sidestep(knot, 180) for knot in knots)
    assert ahead < 4 * behind < 0
    assert (ahead + behind) / 2 == approx(sidestep(knots[0], 360), rel=1e-6)
    assert sidestep(2, 180, row=1) == approx(0, abs=1e-9)


TWO_EXITS = evacuation(
    0.25,
    "POLYGON ((0 0, 20 0, 20 10, 0 10, 0 0), (9 3, 11 3.5, 10 7, 9 3))",
    {"near": door(0, 4.6, 0, 5.6), "far": door(20, 4.6, 20, 5.6)},
    {"p": {"count": 200, "area": box(1, 8, 0, 10)}},
    routing="quickest",
) | {"solver": {"convolution": "direct"}}


@pytest.mark.slow
def test_people_turn_to_an_emptier_exit():
    shortest, quickest = (run(TWO_EXITS, {"crowd.routing": way}).summary for way in ("shortest", "quickest"))
    assert shortest["gauges"]["far"]["value"] < 5 < 70 < quickest["gauges"]["far"]["value"]
    assert quickest["evacuation_time"] < 0.75 * shortest["evacuation_time"] and quickest["warnings"] == []


@pytest.mark.mpi
@pytest.mark.slow
def test_quickest_routes_queues_and_maps_have_the_same_bits_on_any_tiles_and_after_a_resume():
    settings = {"crowd.entrance.lift": {"area": box(3, 4, 4.5, 5.5), "rate": 9}, "time.end": 9}
    alone, case = run(TWO_EXITS, settings), nlmpi.load(TWO_EXITS, settings)
    (tiled,) = on_ranks(4, [(TWO_EXITS, settings | {"solver.tiles": [2, 2]})])
    assert nlmpi.run(case, "run", callback=lambda state: state.time > 5.1)["status"] == "stopped"
    nlmpi.run(case, "run", resume=True)
    for other in tiled, nlmpi.open_results("run"):
        assert_close(finals(other), finals(alone), 0)
        assert_close(other.series, alone.series, 1e-10)
        assert_close(other.maps, alone.maps, 1e-12)
    assert alone.series["waiting"][-1] > 1


def test_the_maps_hold_each_cells_highest_density_and_its_time_in_a_queue():
    rows = []
    case = nlmpi.load(room(), {"time.end": 6, "output.series_steps": 1, "output.mean_over": 0})
    nlmpi.run(case, "run", callback=lambda state: rows.append((state.time, state["p"].copy())))
    results, (times, densities) = nlmpi.open_results("run"), map(np.array, zip(*rows))
    assert (results.maps["highest_density"] == np.maximum(densities.max(axis=0), results.read("p", 0))).all()
    assert results.maps["time_congested"] == approx(np.tensordot(np.diff(times, prepend=0), densities >= 4, 1))
    assert results.maps["time_congested"].max() > 3


@pytest.mark.slow
def test_the_commands_tell_an_engineer_what_happened():
    path = str(write_case(room()))
    assert "exit door    1 m wide, 2.49 people/s" in command(0, "check", path)
    printed = command(0, path, "--set", "time.end=10", "output.picture=true")
    assert "hurried, capacity 2.49 people/m/s" in printed and Path("my/maps.png").exists()
    assert re.search(r"not evacuated: 3\d\.?\d? still inside, densest \(.*\) at x = 5\.", printed)
    assert "evacuated in 2" in command(0, path, "--resume")
    summary = nlmpi.open_results("my").summary
    assert summary["law"] == {"name": "hurried", "capacity": approx(HURRIED, rel=1e-5)}
    assert summary["time"] == approx(summary["evacuation_time"], abs=0.5) == nlmpi.open_results("my").times[-1]
    assert "finished at t = 2" in command(0, path, "--resume")
    assert nlmpi.open_results("my").summary["steps"] == summary["steps"]


@pytest.mark.mpi
@pytest.mark.slow
def test_a_trajectory_file_reaches_all_ranks():
    Path("people.csv").write_text("id,time,x,y\n1,0,1,1\n1,1,2,1\n2,1,3,2.5\n")
    write_case(room())
    settings = 'crowd.group.p={ positions = "people.csv" }', "solver.tiles=[2, 1]", "time.until=t > 9"
    assert "inside 0, door 2" in command(2, "my.toml", "--set", *settings)
