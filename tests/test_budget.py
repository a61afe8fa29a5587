"""The cost model against the messages that ranks really send, and tiles against the work in them."""

import json
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from crowds.layouts import room
from helpers import METHODS, TRAFFIC, assert_close, finals, on_ranks, run
from launching import command, finish, start
from scaling import count_messages

import nlmpi
from nlmpi.box import hull
from nlmpi.convolution.choice import choose
from nlmpi.convolution.fft import Fft
from nlmpi.geometry.geometry import Geometry
from nlmpi.parallel.machine import Machine
from nlmpi.parallel.tiles import Tiling, cut
from nlmpi.planning.layout import Layout
from nlmpi.planning.plan import make_plan
from nlmpi.schemes.equation import Equation


@pytest.mark.slow
@pytest.mark.mpi
def test_messages_are_as_predicted():
    small = {"grid.cells": [96, 96]}
    jobs = [("encryption_smooth", small | {"solver.convolution": method}) for method in METHODS]
    jobs += [("encryption_smooth", small | {"solver.convolution": "fft", "solver.tiles": [2, 2]})]
    jobs += [("encryption_smooth", {"solver.tolerance": 1e-3}), ("traffic_kernels", {"solver.convolution": "fft"})]
    for counted in count_messages(4, jobs):
        assert counted["sent"] == counted["predicted"] and counted["sent"][0] > 0
        assert counted["reductions"] <= 1


def test_tiles_are_cut_by_fluid_cells():
    case = nlmpi.load("room", {"geometry.walls": {"x": [0, 11], "y": [4.7, 8]}, "solver.tiles": [1, 4]})
    fluid = [Geometry(case).fraction(box).sum() for box in make_plan(Equation(case), Machine.imagined(4)).tiling.boxes]
    assert max(fluid) < 1.1 * np.mean(fluid)


@pytest.mark.parametrize("ranks", [1, 7, 12, 61, 64])
def test_tiles_cover_the_grid_with_every_rank(ranks):
    case = nlmpi.load("corridor", {"solver.ranks": "all"})
    tiles = make_plan(Equation(case), Machine.imagined(ranks)).tiling.boxes
    assert len(tiles) == ranks and sum(tile.size for tile in tiles) == case.grid.box.size


BATCH = {
    "grid": {"x": [0, 8], "y": [0, 1], "cells": [1024, 64]},
    "nonlocal": {"A": {"kernel": "max(1e-3 - x**2 - y**2, 0)**3", "radius": 0.032, "normalize": True}},
    "density": {"u": {"initial": "0.5*(0.1 < x < 1.5)*(y < 0.45)", "transport": [{"velocity": ["1 - 0.5*A", 0]}]}},
    "gauge": {"passed": {"line": [[1.7, 0], [1.7, 1]]}},
    "time": {"end": 1},
    "solver": {"convolution": "direct"},
}


def planned(case, machine, settings=None):
    return make_plan(Equation(nlmpi.load(case, settings)), machine)


def test_auto_takes_the_ranks_that_pay_and_have_a_core():
    assert planned("traffic_kernels", Machine.imagined(64)).ranks == [0]
    assert len(planned("encryption_smooth", Machine.imagined(8), {"grid.cells": [2048, 2048]}).ranks) == 8
    crowded = Machine(((0, 2, 4, 6), (1, 3, 5, 7)), (2, 1))
    assert planned("hall", crowded, {"grid.spacing": 0.25}).ranks == [0, 2, 1]
    assert planned("traffic_kernels", crowded, {"solver.ranks": "all"}).ranks == [0, 2, 4, 6, 1, 3, 5, 7]


def test_a_road_takes_direct_sums_for_a_short_kernel_and_transforms_for_a_long_one():
    def method(taps):
        overrides = {"grid.cells": [4000], "nonlocal.A.support": [[0, taps / 4000]]}
        return planned(TRAFFIC, Machine.imagined(1), overrides).methods[0].describe()

    assert [method(4), method(400)] == ["direct", "local-fft"]


def test_a_slow_network_keeps_a_run_on_one_node():
    settings, machine = {"grid.cells": [1024, 1024]}, Machine.imagined(8, 4)
    assert len(planned("encryption_smooth", machine, settings | {"solver.bandwidth": 1e10}).ranks) == 8
    assert len(planned("encryption_smooth", machine, settings | {"solver.bandwidth": 1e7}).ranks) == 4


@pytest.mark.slow
def test_a_small_coarse_problem_goes_to_few_ranks():
    settings = {"grid.cells": [1024, 1024], "solver.tolerance": 1e-5, "solver.ranks": "all"}
    (method,) = planned("encryption_smooth", Machine.imagined(256, 1), settings | {"solver.convolution": "fft"}).methods
    assert method.inner.ranks < 256


@pytest.mark.mpi
@pytest.mark.slow
def test_a_transform_on_fewer_ranks_gives_the_same_sums():
    script = """if True:
        import runpy, sys
        from nlmpi.convolution import choice
        choice.METHODS["fft"] = lambda problem: choice.Fft(int(sys.argv[2]))
        runpy.run_path(sys.argv[3])
    """
    flat, line = {"grid.cells": [64, 64], "solver.tiles": [2, 2]}, {"solver.tiles": [4, 1]}
    jobs = [("encryption_smooth", flat), ("traffic_kernels", line), ("corridor", {"grid.spacing": 0.05})]
    jobs = [(case, settings | {"solver.convolution": "fft", "time.end": 0.02}) for case, settings in jobs]
    for ranks in 1, 3:
        (folder := Path(f"by-{ranks}")).mkdir()
        (folder / "jobs.json").write_text(json.dumps(jobs))
        finish(start(4, "-m", "mpi4py", "-c", script, folder, ranks, Path(__file__).parent / "scripts/run_jobs.py"))
        for index, (case, settings) in enumerate(jobs):
            alone = run(case, settings | {"solver.tiles": [1, 1]})
            assert_close(finals(nlmpi.open_results(folder / str(index))), finals(alone))


def test_a_nodes_tiles_lie_together():
    tiling = cut((64, 48), (8, 6), np.ones((1, 1))).by_nodes(4)
    assert sorted(tiling.boxes) == sorted(Tiling(tiling.cuts).boxes)
    assert {hull(*tiling.boxes[first : first + 4]).shape for first in range(0, 48, 4)} == {(16, 16)}
    assert tiling.by_nodes(5).boxes == Tiling(tiling.cuts).boxes


def test_a_transpose_between_nodes_is_priced_no_lower_than_its_bytes():
    """Only half of these ranks hold columns, and neither the first nor the middle one carries any."""
    cells, ranks, bandwidth = 512, 64, 1e6
    equation = Equation(nlmpi.load("encryption_smooth", {"grid.cells": [cells, cells]}))
    network = replace(Machine.imagined(ranks, 8), bandwidth=bandwidth).network(range(ranks))
    (problem,) = Layout(equation, cut((cells, cells), (1, ranks), np.ones((1, 1))), network).problems
    only_fft = SimpleNamespace(methods=lambda problem: [Fft()])
    crossing = 8 * cells**2 / ranks * (1 + len(problem.weights)) * 7 / 8
    assert choose(problem, [(problem, only_fft)], lambda *_: 0).cost > 1e9 * crossing / bandwidth


@pytest.mark.mpi
@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "tiles"), [(5, [1, 5]), (6, [3, 2])])
def test_a_transform_on_each_node_gives_the_same_sums(ranks, tiles):
    narrow = {"grid.cells": [96, 80], "parameters.l": 0.2}
    jobs = [("encryption_smooth", narrow), ("encryption_smooth", {"grid.cells": [64, 64]})]
    jobs += [("encryption_smooth", narrow | {"boundary.all": "outflow"}), ("corridor", {"grid.spacing": 0.05})]
    jobs += [("encryption_smooth", {"grid.cells": [384, 384], "solver.tolerance": 1e-3})]
    shared = {"solver.convolution": "fft", "time.end": 0.02, "solver.latency": 1e-6, "solver.bandwidth": 1e9}
    jobs = [(case, settings | shared | {"solver.tiles": tiles}) for case, settings in jobs]
    for (case, settings), tiled in zip(jobs, on_ranks(ranks, jobs, "transform_by_nodes.py")):
        assert all(text.startswith("fft by nodes") for text in tiled.summary["convolution_detail"].values())
        assert ("coarsened" in str(tiled.summary["convolution_detail"])) == ("solver.tolerance" in settings)
        alone = run(case, settings | {"solver.tiles": [1, 1], "solver.tolerance": 0})
        assert_close(finals(tiled), finals(alone), settings.get("solver.tolerance", 1e-12))


@pytest.mark.mpi
@pytest.mark.slow
def test_a_kernel_that_one_nodes_transform_refuses_is_refused_on_all():
    settings = {"grid.cells": [96, 80], "solver.convolution": "fft", "solver.tiles": [2, 2]}
    Path("jobs.json").write_text(json.dumps([("encryption_smooth", settings)]))
    printed = finish(start(4, "-m", "mpi4py", Path(__file__).parent / "scripts/refuse_on_one_node.py", Path.cwd()))
    assert [line.endswith("the kernel is not finite") for line in printed.splitlines()] == [True] * 4


@pytest.mark.mpi
@pytest.mark.slow
def test_the_order_of_the_tiles_changes_no_bit():
    shared = {"solver.convolution": "direct", "solver.latency": 1e-6, "solver.bandwidth": 1e9, "time.end": 1}
    jobs = [("conveyor", {"conveyor.model": "contact", "grid.spacing": 0.02}), (room(), {"crowd.routing": "quickest"})]
    tiled = [(case, settings | shared | {"solver.tiles": [2, 2]}) for case, settings in jobs]
    for (case, settings), results in zip(jobs, on_ranks(4, tiled, "transform_by_nodes.py")):
        assert_close(finals(results), finals(run(case, settings | shared)), 0)


def test_the_first_tiles_share_out_a_batch_for_its_whole_way():
    below, above = planned(BATCH, Machine.imagined(2), {"grid.cells": [4096, 512]}).tiling.boxes
    assert below.width == above.width == 4096 and below.height == pytest.approx(0.225 * 512, rel=0.15)


@pytest.mark.mpi
@pytest.mark.slow
def test_tiles_that_are_cut_anew_change_no_bit():
    crowd = {"crowd.routing": "quickest", "grid.spacing": 0.05, "time.end": 4, "solver.convolution": "direct"}
    jobs = [(BATCH, {"time.end": 3}), (room(), crowd | {"crowd.group.p.area": {"x": [0, 2], "y": [0, 4]}})]
    for job, tiled in zip(jobs, on_ranks(2, jobs, "cut_tiles_often.py")):
        alone = run(*job)
        assert tiled.summary["cut_anew"] > 0 and tiled.summary["peak"] == alone.summary["peak"]
        assert_close(finals(tiled), finals(alone), 0)
        assert_close(tiled.series, alone.series, 1e-11)


@pytest.mark.mpi
@pytest.mark.slow
def test_the_header_says_how_many_ranks_are_idle():
    assert "1 x 1 on 3 ranks (2 idle, as more would be no quicker)" in command(3, "check", "traffic_kernels")


@pytest.mark.slow
def test_the_plan_lists_the_memory_of_a_stiff_zone_only_where_one_can_form():
    def plan_of(*settings):
        return command(1, "plan", "traffic_limit", *settings)

    assert "more if local steps begin" in plan_of("--set", "time.cfl=0.9", "--set", "scheme={}")
    assert "local steps" not in plan_of("--set", "time.dt=1e-9")
