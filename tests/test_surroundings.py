"""Data in other conventions, and the places that nlmpi runs in: notebooks, limits and users' settings."""

import gc
import json
import os
import resource
import subprocess
import sys
from pathlib import Path

import h5netcdf.legacyapi
import numpy as np
import pytest
import xarray
from helpers import TRAFFIC, run, write_case
from launching import finish, start
from pytest import approx

import nlmpi
from nlmpi.planning.budget import node_memory


def box(x0, x1, y0, y1):
    return {"x": [x0, x1], "y": [y0, y1]}


def room(positions=None, **crowd):
    group = {"positions": positions} if positions else {"count": 10, "area": box(1, 5, 1, 5)}
    floor = {"walkable": box(0, 10, 0, 10), "group": {"g": group}, "exit": {"door": {"line": [[10, 4], [10, 6]]}}}
    return {"grid": {"spacing": 0.5}, "time": {"end": 0.1}, "crowd": floor | crowd}


TRACKS = [(frame, who, 1 + frame / 2, 2 * who) for frame in range(5) for who in (1, 2, 3)]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "{1} {0} {2} {3}"),
        ("", "{0} {1} {2} {3}"),
        ("timestep_time;person_id;person_x;person_y\n-1;;;\n", "{0};p{1};{2};{3}"),
        ("y,time_hours,x,id\n", "{3},{0},{2},{1}"),
    ],
    ids=["id first", "frame first", "SUMO", "any order"],
)
def test_three_people_in_five_frames(header, row):
    Path("p.txt").write_text(header + "".join(row.format(*track) + "\n" for track in TRACKS))
    assert run(room({"file": str(Path("p.txt").absolute()), "unit": "m"}), {}).summary["mass"]["g"][
        "initial"
    ] == approx(3)


@pytest.mark.parametrize("top", ["id,time (minutes),x,y\n", "id,time,x,y\n-,min,m,m\n"])
def test_a_late_arrival_in_minutes(top):
    Path("p.csv").write_text(top + "1,0,1,1\n1,1,2,1\n2,0.5,3,3\n")
    queue = nlmpi.load(room("p.csv")).densities[-1].queue
    assert queue.latecomers.times.tolist() == [30]


@pytest.mark.parametrize(
    "holes", ["(6 0, 7 0, 7 1, 6 1, 6 0)", "(6 6, 7 6, 7 6.5, 6 6.5, 6 6), (6 6.5, 7 6.5, 7 7, 6 7, 6 6.5)"]
)
def test_obstacles_that_touch_the_outline_or_each_other(holes):
    results = run(room(walkable=f"POLYGON ((0 0, 10 0, 10 10, 0 10, 0 0), {holes})"), {})
    assert results.open_fraction.sum() * 0.25 == approx(99)


@pytest.mark.slow
def test_a_belt_in_map_coordinates_is_the_same_belt(nlmpi_command):
    def belt(x, y):
        parts = {"diameter": 0.04, "count": 20, "area": box(x + 0.1, x + 0.6, y + 0.1, y + 0.5)}
        main = {"area": box(x, x + 2, y, y + 0.6), "speed": 0.5, "direction": 0}
        return {
            "grid": {"spacing": 0.01},
            "time": {"end": 0.2},
            "conveyor": {"belt": {"m": main}, "part": {"c": parts}},
        }

    printed = nlmpi_command(write_case(belt(32_691_000, 5_334_000)), "--set", "output.picture=false")
    assert nlmpi.open_results("my").read("c") == approx(run(belt(0, 0), {}).read("c"), abs=1e-4)
    assert "x = 32691000." in printed and "y = 5334000." in printed


@pytest.mark.slow
def test_long_schedules_and_all_256_zones_and_belts_load():
    schedule = [[6 * row, row % 3] for row in range(10_000)]
    zones = {f"z{k}": {"area": box(k / 32, (k + 1) / 32, 0, 10), "speed": 0.5 + k / 1000} for k in range(256)}
    crowd = nlmpi.load(room(zone=zones, entrance={"e": {"area": box(0, 1, 0, 4), "schedule": schedule}}))
    Path("saved.toml").write_text(crowd.toml)
    assert len(nlmpi.load("saved.toml").fields) > 256
    belts = {
        f"belt_number_{k}": {"area": box(k, k + 1, 0, 1), "speed": 0.5 + k / 1001, "direction": k / 77}
        for k in range(256)
    }
    belts["belt_number_0"]["speed"] = schedule
    for model in "contact", "nonlocal":
        conveyor = {
            "model": model,
            "belt": belts,
            "part": {"c": {"diameter": 0.2, "count": 2, "area": box(0, 1, 0, 1)}},
        }
        assert len(nlmpi.load({"grid": {"spacing": 0.1}, "time": {"end": 1}, "conveyor": conveyor}).fields) > 256


CENTRES = (np.arange(8) + 0.5) / 8


def square(initial):
    density = {"initial": initial, "source": 0}
    return {"grid": {"x": [0, 1], "y": [0, 1], "cells": [8, 8]}, "density": {"u": density}, "time": {"end": 1, "dt": 1}}


def test_labelled_arrays_are_read_by_their_labels():
    x, y = (xarray.DataArray(CENTRES, coords={axis: CENTRES}) for axis in "xy")
    simulation = nlmpi.Simulation(square(0))
    for array in x + 10 * y, (10 * y + x)[::-1], (x + 10 * y).drop_vars(["x", "y"]).expand_dims("time"):
        simulation.write("u", array)
        for found in simulation.read("u"), nlmpi.Simulation(square(array)).read("u"):
            assert found == approx(CENTRES + 10 * CENTRES[:, None])
    with pytest.warns(RuntimeWarning, match="another domain"):
        nlmpi.Simulation(square((x + y).assign_coords(x=5 * CENTRES)))


def test_a_pandas_table_is_read_by_its_labels_if_it_has_any():
    values = CENTRES + 10 * CENTRES[:, None]
    table = xarray.DataArray(values, {"y": CENTRES, "x": CENTRES}).to_pandas()
    unlabelled = type(table)(values)
    for array in table.T, table.iloc[::-1].rename_axis(index=None, columns=None), unlabelled:
        assert nlmpi.Simulation(square(array)).read("u") == approx(values)


def test_times_of_day_that_pass_midnight_are_refused():
    Path("p.csv").write_text("id,time,x,y\n1,23:59:50,0.2,0.2\n1,23:59:51,0.3,0.2\n2,00:00:10,0.5,0.5\n")
    with pytest.raises(nlmpi.CaseError, match="pass midnight"):
        nlmpi.load(square("f") | {"field": {"f": {"points": "p.csv", "radius": 0.2}}})


def test_a_study_prints_map_coordinates_in_full(nlmpi_command):
    case = square("x") | {"grid": {"x": [32691000, 32691002], "cells": [4]}}
    words = "--vary", "density.u.initial=x,-x", "--measure", "peak.x", "-o", "s"
    assert "32691001.75" in nlmpi_command("sweep", write_case(case), *words)
    nlmpi_command("report", "s")
    assert "32691000.25" in Path("s/report.html").read_text()


def test_masked_values_are_missing():
    masked = np.ma.masked_where(np.broadcast_to(CENTRES > 0.5, (8, 8)), np.ones((8, 8), int))
    for data in masked, lambda x, y: np.ma.masked_where(x > 0.5, x):
        with pytest.raises(nlmpi.CaseError, match="not finite"):
            nlmpi.Simulation(square(data))
    with pytest.raises(nlmpi.CaseError, match="not finite"):
        nlmpi.Simulation(square(0)).write("u", masked)
    assert nlmpi.Simulation(square(masked) | {"geometry": {"walls": box(0.5, 1, 0, 1)}}).read("u").sum() == 32


@pytest.mark.parametrize("kind", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_netcdfs_default_fill_value_is_missing(kind):
    values = np.ones((8, 8), kind)
    values[2, 3] = h5netcdf.legacyapi.default_fillvals[kind]
    with h5netcdf.File("a.nc", "w") as file:
        file.dimensions = {"y": 8, "x": 8}
        file.create_variable("u", ("y", "x"), data=values)
    with pytest.raises(nlmpi.CaseError, match=r"x = 0\.4375, y = 0\.3125"):
        nlmpi.Simulation(square({"file": "a.nc"}))


def test_a_dropped_simulation_frees_its_communicator():
    """MPI hands out the number of a freed communicator again."""
    case, handles = nlmpi.load(square(1)), set()
    for _ in range(20):
        handles.add(nlmpi.Simulation(case)._run._workers.comm.py2f())
        gc.collect(0)
    assert len(handles) <= 3


@pytest.mark.mpi
@pytest.mark.slow
def test_ranks_may_drop_their_simulations_at_different_times():
    script = f"""if True:
        import nlmpi
        from mpi4py import MPI
        case, kept = nlmpi.load({TRAFFIC}, {{"solver.ranks": "all", "solver.convolution": "fft"}}), []
        for count in range(12):
            kept.append(nlmpi.Simulation(case))
            kept[-1].advance(0.02)
            mass = kept[-1].read("rho").mean()
            if count % (2 + MPI.COMM_WORLD.rank) == 0:
                kept.clear()
        print(f"mass {{mass:.9f}}")"""
    assert finish(start(2, "-m", "mpi4py", "-c", script)).count("mass 0.500000000") == 2


@pytest.mark.mpi
@pytest.mark.slow
def test_a_kernel_works_when_a_launcher_has_started_jupyter():
    script = f"""if True:
        import nbclient, nbformat
        cell = nbformat.v4.new_code_cell("import nlmpi; print('status', nlmpi.run({TRAFFIC})['status'])")
        notebook = nbclient.NotebookClient(nbformat.v4.new_notebook(cells=[cell]), timeout=100).execute()
        print(notebook.cells[0].outputs)"""
    assert "status finished" in finish(start(1, "-c", script))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "is_drawn"), [(b"text.usetex: True\nsavefig.dpi: 1e6\n", True), (b"font.family: \xff\xfe\n", False)]
)
def test_the_users_matplotlib_settings_cannot_fail_a_run(settings, is_drawn):
    Path("matplotlibrc").write_bytes(settings)
    finish(start(0, "-m", "nlmpi", write_case(TRAFFIC), "--set", "output.picture=true", MPLBACKEND="no such backend"))
    assert json.loads(Path("my/summary.json").read_text())["status"] == "finished"
    assert Path("my/overview.png").exists() == is_drawn


@pytest.mark.parametrize(
    ("listing", "file"),
    [
        ("0::/job/step\n", "job/memory.max"),
        ("5:cpu,cpuacct:/\n4:memory:/slurm/job\n0::/\n", "memory/slurm/memory.limit_in_bytes"),
    ],
    ids=["version 2", "version 1"],
)
def test_a_control_groups_memory_limit_is_seen(listing, file, tmp_path):
    for name, text in {"proc/self/cgroup": listing, f"sys/fs/cgroup/{file}": "123456789\n"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert node_memory(tmp_path) == 123456789


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_ulimit_v_is_seen():
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))

    words = sys.executable, "-m", "nlmpi", write_case(TRAFFIC), "--set", "grid.cells=[300000000]"
    alone = {name: value for name, value in os.environ.items() if not name.startswith(("OMPI_", "PMI"))}
    done = subprocess.run(words, preexec_fn=limit, env=alone, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2 and "ulimit -v" in done.stderr
