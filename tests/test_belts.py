"""Both conveyor models against simulated discs, and against what must hold on any belt."""

import math
import tomllib
from pathlib import Path

import numpy as np
import pytest
from belts.layouts import LAYOUTS, case, flow
from helpers import assert_close, finals, on_ranks, run, write_case
from pytest import approx

import nlmpi

MODELS = pytest.mark.parametrize("model", ["nonlocal", "contact"])
FOOTPRINT = math.sqrt(3) / 2 * 0.025**2


def belt(**model):
    return {
        "grid": {"spacing": 0.02},
        "conveyor": {
            "belt": {"main": {"area": {"x": [0, 2], "y": [0, 0.6]}, "speed": 0.5, "direction": 0}},
            "part": {"rho": {"diameter": 0.04, "count": 75, "area": {"x": [0.02, 0.32], "y": [0.1, 0.6]}}},
            "outlet": {"end": {"area": {"x": [1.9, 2], "y": [0, 0.6]}}},
        }
        | model,
        "time": {"end": 11},
    }


@pytest.mark.slow
@pytest.mark.parametrize("angle", [15, 30, 45, 60])
def test_a_thin_diverter_leaks_nothing_and_the_belt_empties(angle):
    line = [[0.4, 0.6], [0.4 + 0.3 / math.tan(math.radians(angle)), 0.3]]
    # A gauge follows whole faces, so at the tip it would count a little of what passes round the rail.
    short_of_the_tip = [line[0], np.average(line, axis=0, weights=[1, 4]).tolist()]
    past_the_tip = [[line[1][0], 0], line[1], short_of_the_tip[1]]
    gauges = {"through": {"line": short_of_the_tip}, "past_the_tip": {"line": past_the_tip}}
    results = run(belt(diverter={"arm": {"line": line}}), {"gauge": gauges})
    assert not results.series["through"].any()
    assert results.series["past_the_tip"][-1] == pytest.approx(75, abs=0.05)
    assert results.series["on_belts"][-1] < 0.05
    assert 0.93 < results.summary["peak"]["density"] <= 1.09 + 1e-9
    np.testing.assert_allclose(results.series["on_belts"] + results.series["end"], 75, rtol=1e-12)


@pytest.mark.slow
def test_classes_share_the_space_before_a_stop_and_feeders_keep_their_schedule():
    Path("parts.csv").write_text("x;y\n0,5;0,3\n0,51;0,3\n0,7;0,01\n")
    parts = {"small": {"diameter": 0.04, "positions": "parts.csv"}, "large": {"size": [0.08, 0.05]}}
    feeder = {"part": "large", "area": {"x": [0, 0.2], "y": [0, 0.6]}, "schedule": [[0.2, 30], [0.7, 0], [1, 10]]}
    case = belt(part=parts, feeder={"top": feeder}, guide={"stop": {"line": [[0.9, 0], [0.9, 0.6]]}})
    summary = run(case, {"time.end": 2.5}).summary
    assert summary["mass"]["small"]["initial"] == pytest.approx(3 * math.sqrt(3) / 2 * 0.04**2, rel=1e-12)
    assert summary["mass"]["large"]["added"] / 0.004 == pytest.approx(30, rel=0.002)
    assert 0.93 < summary["peak"]["density"] <= 1.09 + 1e-9
    assert summary["gauges"]["end"]["value"] == 0


@pytest.mark.slow
def test_a_curve_turns_at_its_speed():
    curve = {"curve": {"centre": [0, 0], "inner_radius": 0.7, "radius": 1.3, "angles": [180, 0]}, "speed": 0.5}
    part = {"diameter": 0.04, "count": 2, "area": {"centre": [-0.866, 0.5], "radius": 0.08}}
    results = run(belt(belt={"bend": curve}, part={"rho": part}, outlet={}), {"time.end": 2 * math.pi / 3})
    rho = results.read("rho")
    centre = (rho * results.x).sum() / rho.sum(), (rho * results.y[:, None]).sum() / rho.sum()
    assert centre == pytest.approx((0, 1), abs=0.02)


@pytest.mark.slow
def test_the_summary_of_a_steady_flow():
    summary = run(belt(), {"time.end": 5}).summary
    assert summary["time_left"]["50"] == pytest.approx((1.9 - 0.17) / 0.5, rel=0.02)
    assert summary["time_left"]["50"] < summary["time_left"]["90"] < summary["time_left"]["99"]
    assert summary["throughput"] == pytest.approx(summary["gauges"]["end"]["flow"], rel=1e-3)


def test_the_saved_expansion_is_a_general_case_that_repeats_the_run():
    case = nlmpi.load("sorter")
    Path("saved.toml").write_text(case.toml)
    assert "[conveyor" not in case.toml
    again = nlmpi.load("saved.toml")
    assert again.toml == case.toml and again.densities == case.densities


def test_the_expansion_spells_out_the_model_and_keeps_the_users_parameters():
    feeder = {"area": {"x": [0, 0.2], "y": [0, 0.6]}, "rate": "peak*sin(pi*t)^2"}
    tables = tomllib.loads(nlmpi.load(belt(feeder={"top": feeder}) | {"parameters": {"peak": 40}}).toml)
    assert tables["density"]["rho"]["source"] == "peak*sin(pi*t)**2*feeder_top*min(max((0.93 - rho)/0.05, 0), 1)"


def lane(length, load, density, speed=0.5, **model):
    """20 cm wide, with a load of discs from load[0] to load[1]."""
    part = {
        "diameter": 0.025,
        "count": density * 0.2 * (load[1] - load[0]) / FOOTPRINT,
        "area": {"x": load, "y": [0, 0.2]},
    }
    main = {"area": {"x": [0, length], "y": [0, 0.2]}, "speed": speed, "direction": 0}
    return belt(**{"model": "contact", "belt": {"main": main}, "part": {"rho": part}, "outlet": {}} | model)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "mean", "worst"), [("contact", 0.08, 0.16), ("nonlocal", 0.15, 0.25)])
def test_flows_are_close_to_those_of_the_discs(model, mean, worst):
    errors = [abs(flow(layout, model, 0.02) / layout["discs"]["flow"] - 1) for layout in LAYOUTS.values()]
    assert np.mean(errors) < mean and max(errors) < worst


@pytest.mark.slow
@MODELS
def test_units_mirrors_and_angles_do_not_matter(model):
    plain = flow(LAYOUTS["bundled"], model, 0.02)
    assert flow(LAYOUTS["bundled"], model, 0.02, scale=1000) == approx(plain, rel=0.005)
    assert flow(LAYOUTS["bundled"], model, 0.02, mirrored=True) == approx(plain, rel=0.01)
    # On an oblique grid, the gap of 14 cells may pass as if a cell wider.
    assert flow(LAYOUTS["bundled"], model, 0.02, turn=25) == approx(plain, rel=0.08)
    joint = [flow(LAYOUTS["transfer"], model, 0.02, mirrored=mirrored) for mirrored in (False, True)]
    assert joint[0] == approx(joint[1], rel=0.005)


@pytest.mark.slow
@MODELS
@pytest.mark.parametrize("turn", [0, 30])
def test_a_diverter_on_a_schedule_passes_as_much_as_a_fixed_one(model, turn):
    switched = {"conveyor.diverter.d0.schedule": [[0, 1], [1000, 0]]}
    fixed = flow(LAYOUTS["bundled"], model, 0.02, turn=turn)
    assert flow(LAYOUTS["bundled"], model, 0.02, switched, turn=turn) == approx(fixed, rel=0.05)


@pytest.mark.slow
def test_a_jam_does_not_hang_on_the_push():
    flows = [flow(LAYOUTS["heavy28"], "nonlocal", 0.02, {"conveyor.push": push}) for push in (0.42, 1.68)]
    assert flows[0] == approx(flows[1], rel=0.05)


@pytest.mark.slow
def test_a_batch_that_does_not_touch_keeps_its_shape():
    results = run(lane(6, [0.2, 0.6], 0.85), {"time.end": 10})
    exact = 0.85 * ((results.x > 5.2) & (results.x < 5.6))
    assert abs(results.read("rho") - exact).sum() < 0.15 * results.read("rho").sum()
    assert results.summary["peak"]["density"] == approx(0.85) and results.summary["jam"] is None


@pytest.mark.slow
@pytest.mark.parametrize("density", [0.7, 0.925, 1.0])
def test_a_long_jam_stays_packed(density):
    results = run(lane(21, [0.5, 20.5], density), {"time.end": 16 if density < 0.9 else 3})
    jammed = results.read("rho")[:, results.x > 7]
    assert results.summary["peak"]["density"] <= 1.02 and jammed.mean() == approx(0.95, abs=0.04)
    assert results.summary["warnings"] == []


@pytest.mark.slow
def test_a_queue_that_stops_and_crawls_passes_what_the_belt_has_moved():
    parts = {
        "diverter": {"arm": {"line": [[3.3, 0.2], [3.5, 0.1]]}},
        "outlet": {"end": {"area": {"x": [3.9, 4], "y": [0, 0.2]}}},
    }
    steady = run(lane(4, [0, 3], 0.8, 1, **parts), {"time.end": 4.2}).summary
    uneven = run(lane(4, [0, 3], 0.8, [[0, 1], [2, 0], [3, 0.2], [4, 1]], **parts), {"time.end": 6}).summary
    assert uneven["gauges"]["end"]["value"] == approx(steady["gauges"]["end"]["value"], rel=0.005)
    assert uneven["peak"]["density"] < 0.98


@pytest.mark.slow
@MODELS
def test_a_blocked_feeder_counts_what_it_turns_away(model, nlmpi_command):
    feeder = {"left": {"area": {"x": [0, 0.1], "y": [0, 0.2]}, "rate": 100}}
    printed = nlmpi_command(write_case(lane(0.6, [0, 1], 0, model=model, feeder=feeder)), "--set", "time.end=4")
    gauges = nlmpi.open_results("my").series
    assert gauges["on_belts"][-1] + gauges["left_turned_away"][-1] == approx(400, rel=1e-9)
    assert 0.9 < gauges["on_belts"][-1] * FOOTPRINT / 0.12 < 1.09
    assert "left_turned_away 1" in printed and "first jam at t = 1." in printed


@pytest.mark.slow
@MODELS
def test_classes_are_sorted_by_diverters_and_outlets(model):
    load = {"x": [0.1, 0.3], "y": [0.46, 0.58]}
    parts = {
        name: {"diameter": 0.03, "count": count, "area": load}
        for name, count in [("red", 4), ("blue", 3), ("green", 2)]
    }
    outlets = {
        "picker": {"area": {"x": [0.5, 0.505], "y": [0, 0.6]}, "part": "green"},
        "low": {"area": {"x": [1.98, 2], "y": [0, 0.35]}},
        "high": {"area": {"x": [1.98, 2], "y": [0.35, 0.6]}},
    }
    arm = {"line": [[0.7, 0.6], [1.2, 0.25]], "part": ["red"], "schedule": [[0.5, 1], [4, 0]]}
    layout = belt(model=model, part=parts, outlet=outlets, diverter={"arm": arm})
    counts = {name: gauge["value"] for name, gauge in run(layout, {"time.end": 6}).summary["gauges"].items()}
    assert [counts[name] for name in ("low_red", "high_blue", "picker_green", "on_belts")] == approx(
        [4, 3, 2, 0], abs=0.05
    )
    assert counts["picker"] + counts["low"] + counts["high"] + counts["on_belts"] == approx(9, rel=1e-12)
    withdrawn = run(layout, {"time.end": 6, "conveyor.diverter.arm.schedule": [[0, 1], [0.3, 0]]}).summary["gauges"]
    assert withdrawn["high"]["value"] == approx(7, abs=0.05)


@pytest.mark.parametrize(("tip", "words"), [(0.03, "do not fit"), (0.09, "can arch"), (0.13, None), (0, None)])
def test_a_narrow_gap_is_reported(tip, words):
    warnings = nlmpi.load(belt(diverter={"arm": {"line": [[0.5, 0.6], [1, tip]]}})).warnings
    about_gaps = [warning for warning in warnings if warning.startswith("the gap")]
    assert [words in warning and f"gap of {tip}" in warning for warning in about_gaps] == [True] * bool(words)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"conveyor.belt.main.speed": "1 - x"}, "speed: .*x"),
        ({"conveyor.belt.main.speed": [[1, 1], [0, 1]]}, "speed: the times must increase"),
        ({"conveyor.diverter.arm": {"line": [[0, 0], [1, 1]], "schedule": [[0, 2]]}}, "each value must be 0 or 1"),
        ({"conveyor.outlet.end.part": "rh"}, "there is no 'rh'; did you mean 'rho'"),
        ({"conveyor.outlet.on_belts.area": {"x": [1, 2], "y": [0, 1]}}, "counts something else"),
        ({"conveyor.model": "contact", "scheme.order": 5}, "contact: needs scheme.order 1 or 2"),
    ],
)
def test_refusals(overrides, cause):
    with pytest.raises(nlmpi.CaseError, match=cause):
        nlmpi.load(belt(), overrides)


@pytest.mark.mpi
@pytest.mark.slow
def test_contact_gives_the_same_bits_on_any_tiles_and_after_a_resume():
    layout = case(LAYOUTS["gap15"], "contact", 0.02, turn=10) | {"time": {"end": 1.6}}
    alone, (tiled,) = run(layout, {}), on_ranks(4, [(layout, {"solver.tiles": [2, 2]})])
    assert_close(finals(tiled), finals(alone), 0)
    assert nlmpi.run(nlmpi.load(layout), "broken", callback=lambda state: state.time > 1.1)["jam"]["time"] < 1
    assert nlmpi.run(nlmpi.load(layout), "broken", resume=True)["jam"] == alone.summary["jam"] == tiled.summary["jam"]
    assert_close(finals(nlmpi.open_results("broken")), finals(alone), 0)


@pytest.mark.slow
@pytest.mark.parametrize("turn", [10, 60, 135])
def test_nothing_gets_past_a_thin_outlet_on_an_oblique_belt(turn):
    c, s = math.cos(math.radians(turn)), math.sin(math.radians(turn))

    def across(start, end):
        return [[c * x - s * y, s * x + c * y] for x, y in [(start, 0), (end, 0), (end, 0.48), (start, 0.48)]]

    line = belt(
        model="contact",
        belt={"main": {"area": across(0, 2), "speed": 0.3, "direction": turn}},
        part={"rho": {"diameter": 0.066, "count": 50, "area": across(0, 0.6)}},
        outlet={"beam": {"area": across(1, 1.01)}},
    )
    assert run(line, {"grid.spacing": 0.06}).series["beam"][-1] == approx(50, abs=1e-3)
