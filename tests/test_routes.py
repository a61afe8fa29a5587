"""Route fields and doorways against plain NumPy, exact distances and exact lengths."""

import math

import numpy as np
import pytest
from helpers import assert_close, finals, on_ranks, run
from pytest import approx
from scipy.ndimage import gaussian_filter

import nlmpi

LEFT = {"x": [0, 0.1], "y": [0, 3]}


def showing(formula, field, **more):
    """A case whose density is a formula of its fields."""
    grid = {"x": [0, 4], "y": [0, 3], "spacing": 0.1}
    return {
        "grid": grid,
        "field": field,
        "density": {"u": {"initial": formula, "source": 0}},
        "time": {"end": 0},
    } | more


def iterated_distance(cost, goal, spacing):
    """Upwind differences, in all cells at once until nothing changes."""
    distance = np.where(goal, 0, 1e9)
    while True:
        padded = np.pad(distance, 1, constant_values=1e9)
        a, b = np.minimum(padded[1:-1, :-2], padded[1:-1, 2:]), np.minimum(padded[:-2, 1:-1], padded[2:, 1:-1])
        both = (a + b + np.sqrt(np.maximum(2 * (cost * spacing) ** 2 - (a - b) ** 2, 0))) / 2
        new = np.minimum(distance, np.where(abs(a - b) < cost * spacing, both, np.minimum(a, b) + cost * spacing))
        if (new == distance).all():
            return distance
        distance = new


@pytest.mark.parametrize("contrast", [2, 1e5])
def test_a_distance_solves_its_equation_for_any_cost(contrast):
    cost = contrast ** np.random.default_rng(1).random((30, 40))
    np.save("cost.npy", cost)
    goal = {"x": [1, 1.1], "y": [2, 2.1]}
    ours = run(showing("d", {"c": {"file": "cost.npy"}, "d": {"distance_to": goal, "cost": "c"}}), {}).read("u")
    assert ours == approx(iterated_distance(cost, ours == 0, 0.1), rel=1e-9) and ours[20, 10] == 0


def test_a_smoothed_distance_is_a_gaussian_mean_away_from_the_goal():
    field = {"d": {"distance_to": LEFT, "cost": "2 + sin(3*y)*sin(x)"}, "s": {"smoothed": "d", "deviation": 0.3}}
    plain, smoothed = (run(showing(name, field), {}).read("u") for name in "ds")
    expected = gaussian_filter(plain, 3, mode="reflect")
    assert abs(smoothed - expected)[:, 12:].max() < 0.1 * abs(plain - expected)[:, 12:].max()
    assert not smoothed[:, 0].any()


@pytest.mark.parametrize("line", [[[0.5, 0.5], [3.1, 2.2], [3.3, 0.4]], [[0, 0.33], [0, 1.21]], [[2, 0.5], [2, 1]]])
def test_a_doorway_has_the_length_of_its_line(line):
    case = showing(
        "door", {"door": {"along": line}}, geometry={"cut_cells": True, "walls": [[2, 0], [2.3, 0], [2, 1.2]]}
    )
    assert run(case, {}).series["u_mass"] == approx(np.hypot(*np.diff(line, axis=0).T).sum(), rel=1e-12)


@pytest.mark.slow
def test_a_moving_route_is_that_of_the_density_when_it_was_last_found():
    def fields(cost, **more):
        route = {"distance_to": LEFT, "cost": cost, **more}
        return {"d": route, "s": {"smoothed": "d", "deviation": 0.3}}

    formula, geometry = "d + x*d_y + s_x", {"cut_cells": True, "walls": {"centre": [2, 1.5], "radius": 0.33}}
    case = showing(0, fields("1 + y*growing", every=1), geometry=geometry, time={"end": 1.5, "dt": 0.25})
    case["density"] = {"u": {"initial": 0, "source": formula}, "growing": {"initial": 0, "source": 1}}
    before, after = (run(showing(formula, fields(cost), geometry=geometry), {}).read("u") for cost in (1, "1 + y"))
    assert run(case, {}).read("u") == approx(before + 0.5 * after, abs=1e-12)
    with pytest.raises(nlmpi.RunError, match=r"field.d.cost is not positive and finite at t = 1\b"):
        run(case, {"field.d.cost": "1 - 2*growing"})
    with pytest.raises(nlmpi.CaseError, match="changes during the run"):
        nlmpi.load(case, {"nonlocal.A": {"radius": 0, "of": "u*s"}})


@pytest.mark.mpi
@pytest.mark.slow
def test_routes_go_round_obstacles_and_do_not_depend_on_the_tiles():
    case = showing("d", {"d": {"distance_to": {"x": [0, 0.02], "y": [0, 3]}}})
    settings = {"grid.spacing": 0.02, "geometry.walls": {"x": [1.9, 2.1], "y": [0, 2]}}
    jobs = [(case, settings), (case, settings | {"boundary.all": "periodic"})]
    walled, periodic = on_ranks(4, [(case, one | {"solver.tiles": [2, 2]}) for _, one in jobs])
    for tiled, job in zip((walled, periodic), jobs):
        assert_close(finals(tiled), finals(run(*job)), 0)
    assert walled.read("u")[25, 175] == approx(2.09 + math.hypot(3.51 - 2.1, 2 - 0.51), rel=0.02)
    assert periodic.read("u")[25, 175] == approx(0.5)
