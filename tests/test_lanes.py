"""Narrow lanes and gaps against geometry, and the warnings about arches and outlets that nothing reaches."""

import math
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_close, finals, on_ranks, run
from pytest import approx

import nlmpi
from nlmpi.models.conveyors.lanes import lane_density
from nlmpi.models.conveyors.ways import PartSize

CAN = 0.066
MODELS = pytest.mark.parametrize("model", ["nonlocal", "contact"])


def box(x0, x1, y0, y1, turn=0):
    return turned([[x0, y0], [x1, y0], [x1, y1], [x0, y1]], turn)


def turned(points, degrees):
    c, s = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return [[c * x - s * y, s * x + c * y] for x, y in points]


def belt(area, direction=0, speed=1):
    return {"area": area, "speed": speed, "direction": direction}


def line(width=0.4, turn=0, **keys):
    """2 m at 1 m/s, fed with more cans than a single file carries."""
    conveyor = {
        "model": "contact",
        "belt": {"main": belt(box(0, 2, 0, width, turn), turn)},
        "part": {"cans": {"diameter": CAN}},
        "feeder": {"filler": {"area": box(0, 0.2, 0, width, turn), "rate": 40}},
        "outlet": {"out": {"area": box(1.88, 2, 0, width, turn)}},
    }
    return {"grid": {"spacing": 0.02}, "time": {"end": 8}, "conveyor": conveyor | keys}


def curve(width):
    bend = {"curve": {"centre": [0, 0], "inner_radius": 0.6, "radius": 0.6 + width, "angles": [0, 180]}, "speed": 1}
    feeder, outlet = {"area": box(0.5, 0.8, 0, 0.2), "rate": 40}, {"area": box(-0.8, -0.5, 0, 0.1)}
    return line(belt={"bend": bend}, feeder={"filler": feeder}, outlet={"out": outlet})


def single_filer(width):
    return line(belt={"main": belt([[0, 0], [2, 0], [2, width], [1.4, width], [0.4, 0.4], [0, 0.4]])})


def arm(tip, **keys):
    return {"arm": {"line": [[0.5, 0.4], [1, tip]], **keys}}


def zigzag(width):
    """Cans a metre that touch, and stand at alternate rails."""
    return 1 / math.sqrt(CAN**2 - (width - CAN) ** 2)


def steady_flow(case):
    series = run(case, {"time.end": 4.5}).series
    return np.diff(np.interp([3.5, 4.5], series["time"], series["out"]))[0]


def expanded(case):
    return tomllib.loads(nlmpi.load(case).toml)


def warnings_of(case):
    return "\n".join(nlmpi.load(case).warnings)


@pytest.mark.parametrize(
    ("diameters", "per_diameter"), [(1, 1), (1.6, 1.25), (1 + 3**0.5 / 2, 2), (2.466025, 6 / 2.6), (3.332051, 12 / 3.6)]
)
def test_discs_in_a_lane(diameters, per_diameter):
    """Rows that are staggered by 0.6 diameters stand 0.8 apart along the lane."""
    density = lane_density(PartSize(1, 1, is_disc=True), np.array([diameters]), 0.93)[0]
    assert density * diameters / (3**0.5 / 2) == approx(per_diameter, rel=1e-5)


@pytest.mark.parametrize(("width", "filled"), [(4, 4), (5, 4), (7, 6), (9, 8), (11, 10)])
def test_boxes_in_a_lane(width, filled):
    assert lane_density(PartSize(4, 6, is_disc=False), np.array([width]), 0.93)[0] == approx(filled / width)


@pytest.mark.parametrize("diverter", [{}, arm(0.2), arm(0), {"arm": {"line": [[0.2, 0.4], [1.8, 0.32]]}}])
def test_corners_and_wedges_are_no_lanes(diverter):
    tables = expanded(line(diverter=diverter))
    assert float(tables["contact"]["packed"]) == 0.93
    assert not any("narrow" in label for label in tables["geometry"].get("barrier", {}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "width"),
    [
        (line(CAN), CAN),
        (line(0.1), 0.1),
        (line(0.07) | {"grid": {"spacing": 0.1}}, 0.07),
        (line(0.085, turn=30), 0.085),
        (line(0.115, turn=-100), 0.115),
        (curve(0.09), 0.09),
        (single_filer(0.09), 0.09),
        (line(guide={"filer": {"line": [[0.4, 0.4], [1.3, 0.09], [1.8, 0.09]]}}), 0.09),
    ],
    ids=["snug", "zigzag", "within a cell", "oblique", "backwards", "curve", "taper", "guide"],
)
def test_a_single_file_passes_what_geometry_allows(case, width):
    assert steady_flow(case) == approx(zigzag(width), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("width", "spacing"), [(0.1, 0.05), (0.1, 0.06), (0.11, 0.05)])
def test_a_long_queue_does_not_choke_the_mouth_of_a_lane(width, spacing):
    """On these grids a merged cell lies partly in the lane, and partly in the funnel that packs more tightly."""
    case = line(guide={"filer": {"line": [[0.5, 0.4], [1.3, width], [2, width]]}})
    series = run(case, {"grid.spacing": spacing}).series
    assert np.diff(np.interp([4, 5, 6, 7, 8], series["time"], series["out"])) == approx(zigzag(width), rel=0.03)


@pytest.mark.slow
def test_a_single_file_in_the_nonlocal_model():
    case = single_filer(0.1) | {"grid": {"spacing": 0.04}}
    case["conveyor"]["model"] = "nonlocal"
    assert steady_flow(case) == approx(zigzag(0.1), rel=0.05)


@pytest.mark.slow
def test_a_guide_between_grid_lines_shares_a_load_by_the_widths_of_its_lanes():
    load = {"diameter": 0.02, "count": 100, "area": box(0, 0.6, 0, 0.4)}
    outlets = {"low": {"area": box(1.8, 2, 0, 0.17)}, "high": {"area": box(1.8, 2, 0.17, 0.4)}}
    case = line(part={"cans": load}, feeder={}, outlet=outlets, guide={"rail": {"line": [[1, 0.17], [2, 0.17]]}})
    series = run(case, {"grid.spacing": 0.05, "time.end": 3}).series
    assert (series["low"][-1], series["high"][-1]) == approx((42.5, 57.5), rel=0.005)


@pytest.mark.slow
def test_a_queue_with_friction_counts_as_a_jam():
    gate = {"gate": {"line": [[1, 0], [1, 0.4]], "schedule": [[0, 1], [9, 0]]}}
    summary = run(line(friction=0.4, diverter=gate), {"grid.spacing": 0.05, "time.end": 2}).summary
    assert summary["peak"]["density"] < 0.93 and summary["jam"]["x"] == approx(1, abs=0.15)


@pytest.mark.slow
def test_boxes_that_fit_only_lengthwise_pass_end_to_end():
    assert steady_flow(line(0.08, part={"cans": {"size": [0.1, 0.06]}})) == approx(10, rel=0.03)


@pytest.mark.slow
def test_a_class_that_is_never_fed_does_not_loosen_a_lane():
    case = line(0.12, part={"cans": {"diameter": CAN}, "jars": {"diameter": 0.08}})
    case["conveyor"]["feeder"]["filler"]["part"] = "cans"
    assert steady_flow(case) == approx(zigzag(0.12), rel=0.05)


@pytest.mark.slow
@MODELS
@pytest.mark.parametrize(
    "case",
    [
        line(0.04),
        curve(0.05),
        single_filer(0.06),
        line(diverter=arm(0.06)),
        line(diverter=arm(0.06, schedule=[[0, 1], [100, 0]])),
        line(diverter=arm(0.08, thickness=0.04)),
    ],
    ids=["belt", "curve", "taper", "diverter", "switched", "thick"],
)
def test_nothing_passes_what_is_too_narrow_and_nothing_is_lost(case, model):
    results = run(case, {"conveyor.model": model, "time.end": 3})
    assert results.series["out"][-1] == 0 and "gap" in warnings_of(case)
    assert results.series["on_belts"][-1] + results.series["filler_turned_away"][-1] == approx(120, rel=1e-6)


@pytest.mark.slow
def test_the_gap_of_a_switched_diverter_opens_with_it():
    series = run(line(diverter=arm(0.06, schedule=[[0, 1], [3, 0]])), {}).series
    assert np.interp(3, series["time"], series["out"]) == 0 and series["out"][-1] > 200


def sieve(turn, width, is_lane):
    """Cans and peas before a gap that only the peas fit."""
    load = {"count": 8, "area": box(0.1, 0.5, 0, 0.4, turn)}
    case = line(turn=turn, feeder={}, part={"cans": {"diameter": CAN} | load, "peas": {"diameter": 0.01} | load})
    if is_lane:
        outline = [[0, 0], [2, 0], [2, width], [1.213, width], [0.5, 0.4], [0, 0.4]]
        case["conveyor"]["belt"] = {"main": belt(turned(outline, turn), turn)}
    else:
        case["conveyor"]["guide"] = {"arm": {"line": turned([[0.5, 0.4], [1.213, width]], turn)}}
    return case


@pytest.mark.slow
@pytest.mark.parametrize("is_lane", [False, True])
@pytest.mark.parametrize("turn", [0, 17, 130])
def test_a_gap_stops_only_the_classes_that_do_not_fit(turn, is_lane):
    series = run(sieve(turn, 0.053, is_lane), {"time.end": 4}).series
    assert series["out_cans"][-1] == 0 and series["out_peas"][-1] > 0.5


@pytest.mark.slow
def test_a_class_that_is_fed_into_a_lane_of_a_smaller_one_stays_there():
    parts = {"cans": {"diameter": CAN}, "peas": {"diameter": 0.01, "count": 50, "area": box(0.5, 1, 0, 0.05)}}
    case = line(0.05, part=parts)
    case["conveyor"]["feeder"]["filler"]["part"] = "cans"
    series = run(case, {"time.end": 3}).series
    assert (series["out_cans"][-1], series["out_peas"][-1]) == approx((0, 50), abs=1e-3)
    assert "conveyor.feeder.filler: the lane" in warnings_of(case)


@pytest.mark.slow
def test_a_load_that_overlaps_a_narrow_strip_starts_beside_it():
    load = {"cans": {"diameter": CAN, "count": 30, "area": box(0, 0.6, 0, 0.4)}}
    case = line(part=load, feeder={}, guide={"rail": {"line": [[0, 0.04], [2, 0.04]]}})
    assert run(case, {"time.end": 3}).series["out"][-1] == approx(30, abs=0.01)
    assert "put into the rest of its area" in warnings_of(case)


TWO_CLASSES = {
    "part": {"cans": {"diameter": CAN, "count": 5, "area": box(0, 0.3, 0, 0.4)}, "jars": {"diameter": 0.08}},
    "feeder": {},
}


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        (
            line(belt={"a": belt(box(0, 1, 0, 0.4)), "b": belt(box(1.005, 2, 0, 0.4))}),
            "misses the next by a gap of 0.005 near x = 1.002, y = 0.2;",
        ),
        (line(diverter=arm(0)), "shut by diverter arm"),
        (line(diverter=arm(0.05)), "do not fit through the gap of 0.05 near x = 1,"),
        (single_filer(0.05), "do not fit through the gap of 0.05 near x = 1.4,"),
        (line(0.05), "too narrow for cans"),
        (line() | {"geometry": {"walls": box(1, 1.1, 0, 0.4)}}, "geometry.walls"),
        (line(**TWO_CLASSES, outlet={"out": {"area": box(1.9, 2, 0, 0.4), "part": "jars"}}), "start area has jars"),
        (line(belt={"main": belt(box(0, 2, 0, 0.4), 180)}), "upstream of all cans"),
    ],
)
def test_an_outlet_that_no_part_can_reach(case, cause):
    (warning,) = (one for one in nlmpi.load(case).warnings if one.startswith("conveyor.outlet.out: no part"))
    assert cause in warning


@pytest.mark.parametrize(
    "case",
    [
        line(diverter=arm(0, schedule=[[0, 1], [3, 0]])),
        line(**TWO_CLASSES, diverter=arm(0, part="jars")),
        line(belt={"a": belt(box(0, 1, 0, 0.4)), "b": belt(box(1 + 1e-9, 2, 0, 0.4))}),
        line(belt={"main": belt(box(0, 2, 0, 0.4)), "plate": belt(box(1, 1.2, 0, 0.4), speed=0)}),
        line(belt={"main": belt(box(0, 2, 0, 0.4), 180)}) | {"boundary": {"left": "periodic", "right": "periodic"}},
        line(feeder={}) | {"density": {"cans": {"initial": 0.3}}},
        line(0.07),
        Path(__file__).parents[1] / "tools" / "belts" / "lines" / "u_turn.toml",
        "sorter",
        curve(0.1),
        line(belt={"file": belt(box(0, 1, 0, 0.08)), "table": belt(box(1, 2, 0, 0.4))}),
    ],
    ids=[
        "switched",
        "other class",
        "round-off",
        "plate",
        "periodic",
        "own start",
        "file",
        "pocket",
        "bundled",
        "curved file",
        "widening",
    ],
)
def test_no_false_alarm(case):
    assert warnings_of(case) == ""


@pytest.mark.parametrize(
    ("part", "tip", "can_arch"),
    [
        ({"diameter": 0.04}, 0.1, True),
        ({"diameter": 0.04}, 0.2, False),
        ({"size": [0.04, 0.03]}, 0.2, True),
        ({"size": [0.04, 0.03]}, 0.035, True),
        ({"size": [0.02, 0.015]}, 0.2, False),
    ],
)
def test_a_funnel_into_a_gap_of_a_few_parts_may_arch(part, tip, can_arch):
    assert ("can arch" in warnings_of(line(part={"cans": part}, diverter=arm(tip)))) == can_arch


def test_a_single_filer_may_arch_at_its_mouth():
    assert "gap of 0.09 near x = 1.4," in warnings_of(single_filer(0.09))


@pytest.mark.parametrize(("turn", "spacing", "is_coarse"), [(27, 0.06, True), (27, 0.04, False), (0, 0.06, False)])
def test_an_oblique_lane_under_two_cells_wide_is_reported(turn, spacing, is_coarse):
    case = line(turn=turn, guide={"rail": {"line": turned([[0.5, 0.09], [2, 0.09]], turn)}})
    assert ("too coarse for the lane of 0.09" in warnings_of(case | {"grid": {"spacing": spacing}})) == is_coarse


@pytest.mark.parametrize(("width", "warning"), [(0.1, "a queue packs to only 0.67"), (0.4, "")])
def test_a_sensor_that_a_queue_in_a_lane_cannot_switch(width, warning):
    found = warnings_of(line(width, sensor={"eye": {"area": box(1, 1.2, 0, 0.4), "on": 0.7, "off": 0.4}}))
    assert warning in found and bool(found) == bool(warning)


def test_an_override_brings_no_warnings_of_other_values():
    assert len(nlmpi.load(single_filer(0.09), {"conveyor.friction": 0.2}).warnings) == 1


@pytest.mark.mpi
@pytest.mark.slow
def test_lanes_and_closed_gaps_give_the_same_bits_on_any_tiles_and_after_a_resume():
    case = sieve(17, 0.04, is_lane=True) | {"time": {"end": 2}}
    case["conveyor"]["part"]["peas"]["diameter"] = 0.025
    assert "lane" in expanded(case)["field"] and "too_narrow_1" in expanded(case)["geometry"]["barrier"]
    alone, (tiled,) = run(case, {}), on_ranks(4, [(case, {"solver.tiles": [2, 2]})])
    assert_close(finals(tiled), finals(alone), 0)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        nlmpi.run(nlmpi.load(case), "broken", callback=lambda state: state.time > 1.1)
        nlmpi.run(nlmpi.load(case), "broken", resume=True)
    assert_close(finals(nlmpi.open_results("broken")), finals(alone), 0)


def test_the_nonlocal_model_takes_several_classes_in_a_lane_with_a_warning():
    case = line(0.1, model="nonlocal", part={"cans": {"diameter": CAN}, "jars": {"diameter": 0.08}})
    case["conveyor"]["feeder"]["filler"]["part"] = "cans"
    assert "with several classes of part, the nonlocal model packs a lane" in warnings_of(case)


@pytest.mark.slow
def test_a_gap_passes_its_width_where_the_diverter_ends_in_the_far_corner_of_a_cell():
    """With its clearance, the diverter ends at (1.044, 0.156). The flow is that of packed parts at the belt's speed."""
    case = line(part={"cans": {"diameter": 0.02}}, diverter={"arm": {"line": [[0.8, 0.4], [1.037, 0.163]]}})
    case["conveyor"]["feeder"]["filler"]["rate"] = 1000
    most = 0.93 * 0.156 / (3**0.5 / 2 * 0.02**2)
    assert steady_flow(case | {"grid": {"spacing": 0.05}}) == approx(most, rel=0.03)


@pytest.mark.mpi
@pytest.mark.slow
def test_a_merged_cell_in_a_lanes_mouth_may_lie_on_two_tiles():
    case = line(guide={"filer": {"line": [[0.5, 0.4], [1.1, 0.1], [2, 0.1]]}})
    case |= {"grid": {"spacing": 0.05}, "time": {"end": 3}}
    alone, tiled = run(case, {}), on_ranks(4, [(case, {"solver.tiles": tiles}) for tiles in ([2, 2], [4, 1])])
    for one in tiled:
        assert_close(finals(one), finals(alone), 0)
