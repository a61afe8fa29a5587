"""Cut cells against exact areas, widths and flows."""

import math
import warnings

import numpy as np
import pytest
import shapely
from helpers import assert_close, finals, on_ranks, run
from pytest import approx

import nlmpi
from nlmpi.geometry.geometry import Geometry


def square(geometry, velocity=(1, 0), initial=1, **more):
    return {
        "grid": {"x": [0, 2], "y": [0, 2], "spacing": 0.1},
        "geometry": {"cut_cells": True, **geometry},
        "density": {"u": {"initial": initial, "transport": [{"velocity": list(velocity)}]}},
        "time": {"end": 1},
    } | more


def channel(angle, width, offset=0.013):
    """Through the middle of the square, and out of it at both ends."""
    along = 3 * np.array([math.cos(angle), math.sin(angle)])
    return shapely.LineString([1 + offset - along, 1 + offset + along]).buffer(width / 2, cap_style="flat")


def rubble(seed):
    random = np.random.default_rng(seed)
    lines = shapely.linestrings(random.uniform(-0.2, 2.2, (3, 2, 2)))
    pillars = shapely.points(random.uniform(0, 2, (4, 2)))
    return shapely.union_all(shapely.buffer([*lines, *pillars], 10 ** random.uniform(-3, -0.7, 7), quad_segs=3))


@pytest.mark.parametrize("seed", range(12))
def test_no_group_is_smaller_than_its_openings(seed):
    walls, sides = rubble(seed), ["wall", "outflow"][seed % 2]
    geometry = Geometry(nlmpi.load(square({"walls": walls.wkt}, boundary={"all": sides})))
    box = geometry.grid.box
    fraction = geometry.fraction(box)
    is_open = np.pad(fraction > 0, 1, constant_values=sides != "wall")
    # Only a pocket between two walls within one cell can be lost.
    assert fraction.sum() * 0.01 == approx((shapely.box(0, 0, 2, 2) - walls).area, abs=0.003)
    for group in geometry.groups:
        area = sum(fraction[j, i] for i, j in group)
        assert geometry.volume(box)[group[0][::-1]] * len(group) == approx(area)
        for axis, (di, dj) in [(0, (1, 0)), (0, (-1, 0)), (1, (0, 1)), (1, (0, -1))]:
            apertures = geometry.aperture(box.shift(max(di, 0), max(dj, 0)), axis)
            ways = [(i, j) for i, j in group if (i + di, j + dj) not in group and is_open[j + dj + 1, i + di + 1]]
            assert sum(apertures[j, i] for i, j in ways) <= area * (1 + 1e-8)


@pytest.mark.parametrize("order", [1, pytest.param(2, marks=pytest.mark.slow), pytest.param(5, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("degrees", "width"), [(0, 0.501), (3, 0.37), (30, 0.52), (45, 0.04), (-70, 0.26)])
def test_a_uniform_flow_along_a_channel_stays_so_and_has_its_width(degrees, width, order):
    angle = math.radians(degrees)
    floor, (x, y) = channel(angle, width), (math.cos(angle), math.sin(angle))
    across = [[1.013 + s * y * width / 2, 1.013 - s * x * width / 2] for s in (1, -1)]
    case = square({"floor": floor.wkt}, (x, y), boundary={"all": {"value": 1}}, gauge={"across": {"line": across}})
    results = run(case, {"scheme.order": order})
    assert results.series["u_mass"] == approx((floor & shapely.box(0, 0, 2, 2)).area, rel=1e-8)
    assert results.read("u")[results.open_fraction > 0] == approx(1, abs=1e-6)
    assert results.series["across"][-1] == approx(width, rel=1e-6)
    assert results.summary["steps"] <= run(case, {"scheme.order": order, "geometry": {}}).summary["steps"]


@pytest.mark.parametrize("thickness", [1e-6, 0.03])
@pytest.mark.parametrize("degrees", [3, 12, 30, 45, 63, -80])
def test_a_uniform_flow_along_both_sides_of_a_thin_wall_stays_so(degrees, thickness):
    angle = math.radians(degrees)
    wall, velocity = channel(angle, thickness, 0.013), (math.cos(angle), math.sin(angle))
    # No mass may come from where the wall meets the sides, at which a minor piece has no neighbour.
    results = run(square({"walls": wall.wkt}, velocity, boundary={"all": {"value": 1}}), {"time.end": 0.1})
    assert results.read("u")[6:-6, 6:-6] == approx(1, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_mass_and_bounds_hold_at_the_step_of_whole_cells(seed):
    angle = 1 + 1.7 * seed
    case = square({"walls": rubble(seed).wkt}, (math.cos(angle), math.sin(angle)), "0.5 + 0.5*sin(9*x*y)")
    settings = {"density.u.transport[0].mobility": "1 - u", "density.u.range": [0, 1], "density.u.diffusion": 0.01}
    cut, whole = run(case, settings), run(case, settings | {"geometry": {}})
    assert cut.summary["warnings"] == [] and cut.summary["steps"] <= whole.summary["steps"]
    assert cut.series["u_mass"] == approx(cut.series["u_mass"][0], rel=1e-13)
    assert (cut.read("u") * cut.open_fraction).sum() * 0.01 == approx(cut.series["u_mass"][-1], rel=1e-13)
    assert cut.series["u_min"].min() >= 0 and cut.summary["peak"]["density"] <= 1 + 1e-12


@pytest.mark.parametrize("thickness", [1e-6, 0.03, 0.08])
@pytest.mark.parametrize("line", [[[0.97, -1], [0.97, 3]], [[0.95, -1], [0.95, 3]], [[0.2, -0.1], [1.9, 2.1]]])
def test_no_wall_leaks_and_without_cut_cells_a_lost_one_is_reported(line, thickness):
    wall = shapely.LineString(line).buffer(thickness / 2)
    left, right = sorted((shapely.box(0, 0, 2, 2) - wall).geoms, key=lambda part: part.centroid.x)
    case = square({"walls": wall.wkt}, initial="start", field={"start": {"area": left.wkt}})
    case["gauge"] = {"left": {"region": left.wkt}, "right": {"region": right.wkt}}
    series = run(case, {}).series
    assert not series["right"].any() and series["left"] == approx(left.area, rel=1e-6)
    staircase = run(case, {"geometry.cut_cells": False})
    assert ("thinner than a cell" in str(staircase.summary["warnings"])) == (staircase.series["right"][-1] > 0.01)


def test_a_round_pillar_is_no_lost_wall():
    case = square({"walls": {"centre": [1, 1], "radius": 0.352}, "cut_cells": False}, time={"end": 0})
    with warnings.catch_warnings(action="error"):
        assert nlmpi.run(nlmpi.load(case))["warnings"] == []


@pytest.mark.parametrize("width", [0.03, 0.52, 0.58])
@pytest.mark.parametrize("kind", ["thin wall", "thick wall", "barrier"])
@pytest.mark.slow
def test_a_gap_passes_the_capacity_of_its_width(kind, width):
    """Upstream all is at the density of the greatest flow, and downstream it is empty."""
    x = {"thin wall": [0.92, 0.94], "thick wall": [0.83, 1.26], "barrier": [0.93]}[kind]
    walls = (
        {"walls": {"x": x, "y": [width, 3]}} if x[1:] else {"barrier": {"arm": {"line": [[x[0], width], [x[0], 2]]}}}
    )
    case = square(walls, initial="0.5*(x < 1.3)", boundary={"left": {"value": 0.5}, "right": "outflow"})
    case["gauge"] = {"passed": {"line": [[1.5, 0], [1.5, 2]]}}
    series = run(case, {"density.u.transport[0].mobility": "1 - u", "time.end": 40, "output.series_steps": 1}).series
    assert np.diff(series["passed"])[-2] / np.diff(series["time"])[-2] == approx(0.25 * width, rel=0.01)


@pytest.mark.slow
def test_a_barrier_stops_its_densities_while_it_is_closed():
    barrier = {"line": [[0.8, 0], [1.1, 2]], "stops": "u", "closed": "t < 1"}
    case = square({"barrier": {"door": barrier}}, initial="x < 0.5", output={"every": 1})
    case["density"]["v"] = case["density"]["u"]
    case["gauge"] = {name: {"region": {"x": [1.2, 2], "y": [0, 2]}, "of": name} for name in "uv"}
    series = run(case, {"time.end": 2}).series
    assert not series["u"][series["time"] <= 1].any() and series["v"][series["time"] == 1] > 0.5
    assert series["u"][-1] == approx(1, abs=0.01)


@pytest.mark.slow
def test_points_and_routes_stay_on_their_side_of_a_thin_wall():
    case = square({"walls": {"x": [1.02, 1.021], "y": [0, 1.5]}}, initial="person", time={"end": 0})
    case["field"] = {"person": {"points": [[0.95, 0.5]], "radius": 0.4, "ceiling": 5}}
    case["field"]["way"] = {"distance_to": {"x": [0, 0.1], "y": [0, 2]}}
    case["density"]["far"] = {"initial": "way", "source": 0}
    results = run(case, {})
    assert (
        results.series["u_mass"] == approx(1) and results.read("u").max() <= 5 and not results.read("u")[:, 10:].any()
    )
    assert results.read("far")[2, 10] == approx(1.25 + 0.95, rel=0.1)


@pytest.mark.slow
def test_a_mean_counts_a_cut_cell_by_its_open_part():
    case = square({"floor": {"x": [0, 2], "y": [0, 1.03]}}, (0, 0), time={"end": 1, "dt": 1})
    case["nonlocal"] = {"A": {"kernel": 1, "radius": 0.45, "of": "u", "outside": 3, "quadrature": "exact"}}
    case["density"]["mean"] = {"initial": 0, "source": "A"}
    assert run(case, {}).read("mean")[8, 10] == approx(0.9 * (0.63 + 3 * 0.27), rel=1e-6)


@pytest.mark.mpi
@pytest.mark.slow
def test_groups_that_span_tiles_give_the_same_bits():
    case = square({"walls": rubble(3).wkt}, ("1 - A", "0.5*A_y"), "0.5*start", solver={"convolution": "direct"})
    case["nonlocal"] = {"A": {"kernel": "exp(-200*(x**2 + y**2))", "radius": 0.3, "normalize": True}}
    case["field"] = {"start": {"area": {"centre": [0.6, 1], "radius": 0.55}, "total": 1}}
    case["gauge"] = {"middle": {"line": [[1.03, 0], [0.96, 2]]}}
    jobs = [(case, {"scheme.order": order, "boundary.all": "periodic"}) for order in (1, 2)]
    for job, tiled in zip(jobs, on_ranks(4, [(case, settings | {"solver.tiles": [2, 2]}) for _, settings in jobs])):
        alone = run(*job)
        assert_close(finals(tiled), finals(alone), 0)
        assert_close(tiled.series, alone.series, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("way_out", ["source", "drain"])
def test_a_sink_gauge_counts_all_that_leaves(way_out):
    area = {"centre": [1.4, 1], "radius": 0.33}
    case = square({"floor": channel(0.2, 0.9).wkt}, field={"hole": {"area": area}}, gauge={"out": {"sink": area}})
    summary = run(case, {f"density.u.{way_out}": area if way_out == "drain" else "-3*hole*u"}).summary
    assert summary["gauges"]["out"]["value"] == approx(summary["mass"]["u"]["removed"], rel=1e-12)
    assert summary["mass"]["u"]["removed"] > 0.5 and abs(summary["mass"]["u"]["error"]) < 1e-13


def test_a_run_with_cut_cells_is_at_no_distance_from_itself(nlmpi_command):
    nlmpi.run(nlmpi.load(square({"walls": rubble(3).wkt}, initial="sin(x*y)", time={"end": 0})), "run")
    assert nlmpi_command("compare", "run", "run").count("0.000000e+00") == 3
