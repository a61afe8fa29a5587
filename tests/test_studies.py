"""Sweeps, searches and reports, on a road whose flow is known: speed*c*(1 - c)."""

import contextlib
import csv
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import TRAFFIC, run, write_case
from launching import command
from PIL import Image
from pytest import approx

import nlmpi
from nlmpi.output.folder import Folder
from nlmpi.study.measures import read_measurement
from nlmpi.study.search import next_points

ROAD = {
    "parameters": {"c": 0.1, "speed": 4},
    "grid": {"x": [0, 1], "cells": [10]},
    "boundary": {"all": "periodic"},
    "density": {"u": {"initial": "c", "range": [0, 1], "transport": [{"mobility": "1 - u", "velocity": ["speed"]}]}},
    "gauge": {"passed": {"line": 0.5}},
    "time": {"end": 1},
}
FLOW = "gauges.passed.value"
SWEEP = "sweep", "my.toml", "--vary", "parameters.c=0.1,-1 + 3,min(0.7, 1)", "--vary", "parameters.speed=4,2"


@pytest.fixture(autouse=True)
def _road(_in_a_scratch_folder):
    write_case(ROAD)


def rows(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


def best(folder="my-optimize"):
    return json.loads(Path(folder, "best.json").read_text())


def check_sweep():
    table = rows("my-sweep/sweep.csv")
    assert [row["parameters.c"] for row in table[::2]] == ["0.1", "'-1 + 3", "min(0.7, 1)"]
    assert [float(row[FLOW] or 0) for row in table] == approx([0.36, 0.18, 0, 0, 0.84, 0.42])
    assert table[2]["status"] == "failed" and "outside density.u.range" in table[2]["message"]


@pytest.mark.slow
def test_a_sweep_records_a_failed_case_and_resumes_where_it_stopped(nlmpi_command):
    assert "2 of 6 runs failed" in nlmpi_command(*SWEEP, "--measure", FLOW)
    check_sweep()
    assert Image.open("my-sweep/sweep.png").width > 500
    assert "already holds a study" in nlmpi_command(*SWEEP, "--measure", FLOW, status=2)
    assert "not that of the study" in nlmpi_command(
        *SWEEP, "--measure", FLOW, "--resume", "--set", "time.end=2", status=2
    )
    shutil.rmtree("my-sweep/runs/0004")
    printed = nlmpi_command(*SWEEP, "--measure", FLOW, "--measure", "steps", "--resume")
    assert re.findall(r"(\d) of 6: .*finished", printed) == ["5"] and int(rows("my-sweep/sweep.csv")[0]["steps"]) > 10
    check_sweep()


def test_a_sweep_stops_at_its_wall_time(nlmpi_command):
    assert "--resume" in nlmpi_command(*SWEEP, "--measure", FLOW, "--wall-time", "0.001", status=75)
    nlmpi_command(*SWEEP, "--measure", FLOW, "--resume")
    check_sweep()


@pytest.mark.mpi
@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 2])
def test_groups_of_ranks_run_each_case_once(size):
    printed = command(5, *SWEEP, "--measure", FLOW, "--ranks-per-case", size, "--set", "solver.ranks=all")
    assert sorted(re.findall(r"(\d) of 6: ", printed)) == list("123456")
    assert nlmpi.open_results("my-sweep/runs/0000").summary["tiles"] == [size, 1]
    check_sweep()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("sweep --vary parameters.c=0.1 --measure gauges.pased.value", "did you mean 'passed'"),
        ("sweep --vary parameters.c=0.1 --measure gauges.passed", "not one value"),
        ("sweep --vary time.ned=1,2 --measure steps", "did you mean 'end'"),
        ("sweep --vary parameters.c=1,,2 --measure steps", "an empty value"),
        ("sweep --vary parameters.cc=1,2 --measure steps", "no formula uses 'cc'"),
        ("optimize --vary parameters.c=1:0 --minimize steps", "1 is not below 0"),
        ("optimize --vary parameters.c=0:1 --minimize status", "is text"),
        ("optimize --vary grid.cells=0:1 --target steps", "--target: expected PATH=VALUE"),
        ("optimize --vary grid.cells=0:1 --target steps=many", "--target: "),
        ("optimize --vary grid.cells=0:1 --fit passed=", "--fit: expected GAUGE=FILE"),
        ("optimize --vary parameters.c=0:1 --fit passed=absent.csv", "absent.csv"),
    ],
)
def test_a_mistyped_study_is_refused_before_it_starts(words, message, nlmpi_command):
    assert message in nlmpi_command(*words.split(), "my.toml", status=2)
    assert list(Path().iterdir()) == [Path("my.toml")]


@pytest.mark.slow
def test_a_search_finds_the_greatest_flow_resumes_and_writes_a_case_that_runs(nlmpi_command):
    words = "optimize", "my.toml", "--vary", "parameters.c=-0.3:0.8", "--maximize", FLOW
    assert "has not settled in 10 trials" in nlmpi_command(*words, "--trials", 10)
    assert "trial 10:" not in nlmpi_command(*words, "--resume")
    assert best() == approx({"parameters.c": 0.5, FLOW: 1}, abs=1e-3)
    assert [row["status"] for row in rows("my-optimize/trials.csv")[2:4]] == ["failed", "finished"]
    assert nlmpi.run("my-optimize/best.toml")["gauges"]["passed"]["value"] == best()[FLOW]


@pytest.mark.mpi
@pytest.mark.slow
def test_a_search_meets_a_target_and_fits_a_measurement():
    command(2, "optimize", "my.toml", "--vary", "parameters.c=0:0.5", "--target", f"{FLOW}=0.64", "-o", "target")
    assert best("target")["parameters.c"] == approx(0.2, abs=1e-3)
    Path("counts.csv").write_text("Counted by hand\nt (s);cars\n0,25;0,0675\n0,5;0,135\n1;0,27\n")
    command(2, "optimize", "my.toml", "--vary", "parameters.speed=1:9", "--fit", "passed=counts.csv")
    assert best() == approx({"parameters.speed": 3, "misfit": 0}, abs=5e-3)


@pytest.mark.slow
def test_a_target_out_of_reach_gets_a_warning():
    """A flow of 4c(1 - c) is at most 1, and comes closest in the middle of the bounds."""
    printed = command(1, "optimize", "my.toml", "--vary", "parameters.c=0:1", "--target", f"{FLOW}=2", "--trials", 10)
    assert "the target 2 was not reached" in printed


@pytest.mark.parametrize(("method", "keys"), [("local", 1), ("local", 2), ("local", 6), ("evolution", 2)])
def test_each_method_finds_the_bottom_of_a_bowl_in_batches(method, keys):
    known, largest = {}, 0
    while batch := next_points(method, keys, known, 1e-2 if keys > 2 else 1e-3):
        known |= {point: sum((k + 1) * (x - 0.3) ** 2 for k, x in enumerate(point)) for point in batch}
        largest = max(largest, len(batch))
    assert min(known, key=known.get) == approx([0.3] * keys, abs=0.02) and largest > 8


@pytest.mark.parametrize(
    "text",
    [
        "1,2.5\n3,4\n",
        "# counts\ntime\tdoor\n1\t2.5\n\n3\t4",
        "t;other;door\n1;9;2,5\n3;9;4",
        "1 2.5\r\n3 4\r\n",
        "door,s\n2.5,1\n4,3",
        ";;t;door\n;;1;2,5\n;;3;4",
        "n,Time (s)\n2.5,1\n4,3",
        "frame,t,door\n25,1,2.5\n75,3,4",
        '"t","door"\n"1","2.5"\n"3","4"',
    ],
)
def test_a_measurement_as_people_save_it(text):
    Path("m.csv").write_text(text, encoding="utf-16")
    found = read_measurement("door", Path("m.csv"))
    assert (found.times.tolist(), found.values.tolist()) == ([1, 3], [2.5, 4])


def test_help_and_files_that_are_not_ours(nlmpi_command):
    assert "--vary" in nlmpi_command("help", "sweep") and "optimize" in nlmpi_command("help")
    nlmpi_command("my.toml")
    mine = [Path(name) for name in ("my/overview.png", "my/animation.gif", "my/report.html", "my-layout.png")]
    for path in mine:
        path.write_text("my notes on nlmpi")
    assert nlmpi_command("plot", "my").count("left as it is") == 2 and Path("my/series.png").exists()
    assert all(
        "not written by nlmpi" in nlmpi_command(*words, status=2) for words in (["plot", "my.toml"], ["report", "my"])
    )
    assert {path.read_text() for path in mine} == {"my notes on nlmpi"}


def test_a_report_of_a_sweep_has_its_table_and_picture(nlmpi_command):
    nlmpi_command(*SWEEP, "--measure", FLOW)
    nlmpi_command("report", "my-sweep")
    page = Path("my-sweep/report.html").read_text()
    assert "4 finished, 2 failed" in page and "<td>0.84</td>" in page and page.count("data:image/png") == 1


def searched(method, keys, score, seeks_zero=False):
    known = {}
    while len(known) < 300 * keys and (batch := next_points(method, keys, known, 1e-3, seeks_zero)):
        known |= {point: score(*point) for point in batch}
    return min(known, key=lambda point: abs(known[point])), len(known)


@pytest.mark.parametrize("bottom", [(0.25, 0.04), (0.98, 0.6), (0.02, 0.97), (0.5, 0)])
def test_a_search_does_not_go_flat_on_a_bound(bottom):
    assert searched("local", 2, lambda a, b: (a - bottom[0]) ** 2 + (b - bottom[1]) ** 2)[0] == approx(
        bottom, abs=0.003
    )


@pytest.mark.parametrize("method", ["local", "evolution"])
@pytest.mark.parametrize("bottom", [0.17, 0.55, 0.81])
def test_a_search_goes_on_across_a_plateau(method, bottom):
    assert searched(method, 1, lambda a: min((a - bottom) ** 2, 0.03**2))[0] == approx([bottom], abs=0.003)


@pytest.mark.parametrize("keys", [1, 2])
def test_a_target_is_bisected(keys):
    (a, *_), trials = searched("local", keys, lambda a, *_: max(400 * (0.39 - a), 0) - 1, seeks_zero=True)
    assert a == approx(0.3875, abs=0.001) and trials < 30


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("time (min),door\n0.5,2.5\n1.5,4\n", "s"),
        ("door;time\npeople;min\n2,5;0,5\n4;1,5\n", "s"),
        ("id,timestamp,door\n1,30,2.5\n2,90,4\n", None),
        ("ID,Time,Door\n1,30,2.5\n2,90,4\nTotal,120,6.5\n", None),
        ("step,time_hours,door\n1,0.5,2.5\n2,1.5,4\n", "min"),
        ("Counts at the door\nt [ms],n\n30000,2.5\n90000,4\n", "seconds"),
    ],
)
def test_a_measurements_time_is_found_and_converted(text, unit):
    Path("m.csv").write_text(text)
    found = read_measurement("door", Path("m.csv"), unit)
    assert (found.times.tolist(), found.values.tolist()) == (approx([30, 90]), [2.5, 4])


@pytest.mark.parametrize("header", ["id,time", "Time (s),Person", "ped_id,door", "id,frame"])
def test_a_measurement_with_an_id_for_its_time_or_its_value_is_refused(header):
    Path("m.csv").write_text(f"{header}\n1,3\n2,4\n")
    with pytest.raises(nlmpi.CaseError, match=r"'(id|Person|ped_id)' (tells the rows apart|is none)"):
        read_measurement("door", Path("m.csv"))


@pytest.mark.parametrize("cell", ["n/a", "", "NaN", "about 1"])
def test_a_measurements_damaged_first_row_is_not_taken_for_its_units(cell):
    Path("m.csv").write_text(f"time,door\n{cell},2\n2,3\n3,4\n")
    with pytest.raises(nlmpi.CaseError, match=f"line 2: '{cell}' is not a number"):
        read_measurement("door", Path("m.csv"))


SMALL_SWEEP = "sweep", "-o", "s", "--measure", "mass.u.initial"


def test_a_sweep_keeps_its_own_input_and_a_running_jobs_files(nlmpi_command):
    sweep = *SMALL_SWEEP, "--vary", "parameters.speed=1,2", "--overwrite"
    nlmpi_command(*sweep, "my.toml")
    before = sorted(Path("s").rglob("*"))
    from_a_run = 'density.u.initial={ file = "s/runs/0001" }'
    assert "input" in nlmpi_command(*sweep, "my.toml", "--set", from_a_run, status=2)
    assert "input" in nlmpi_command(*sweep, "my.toml", "--vary", from_a_run.replace("=", "=0.1,", 1), status=2)
    assert "input" in nlmpi_command(*sweep, "s/runs/0000/case.toml", status=2)
    with contextlib.ExitStack() as stack:
        (running := Folder("s/runs/0001")).claim(create=False)
        stack.callback(running.release)
        assert "in use" in nlmpi_command(*sweep, "my.toml", status=2)
    assert sorted(Path("s").rglob("*")) == before


def test_a_resumed_sweep_notices_a_changed_input_of_any_variant(nlmpi_command):
    for name in "ab":
        np.save(f"{name}.npy", np.full(10, 0.1))
    sweep = *SMALL_SWEEP, "my.toml", "--vary", 'density.u.initial={ file = "a.npy" },{ file = "b.npy" }'
    nlmpi_command(*sweep)
    nlmpi_command(*sweep, "--resume")
    np.save("b.npy", np.full(10, 0.2))
    assert "b.npy has changed" in nlmpi_command(*sweep, "--resume", status=2)


def test_a_search_that_finds_no_value_leaves_no_earlier_best(nlmpi_command):
    search = "optimize", "my.toml", "--vary", "parameters.c=0:1", "--trials", 3
    nlmpi_command(*search, "--maximize", FLOW)
    nlmpi_command(*search, "--minimize", "evacuation_time", "--resume", status=1)
    assert not any(Path("my-optimize", name).exists() for name in ("best.json", "best.toml", "trials.png"))


@pytest.mark.parametrize("damage", [b"", b"[1]", b'{"title": 3', b"\xff\xfe"])
@pytest.mark.slow
def test_a_date_as_a_value_and_a_damaged_record(damage, nlmpi_command):
    sweep = *SMALL_SWEEP, "my.toml", "--vary", "title=2024-01-31,12:30:00"
    nlmpi_command(*sweep)
    assert [row["title"] for row in rows("s/sweep.csv")] == ["2024-01-31", "12:30:00"]
    Path("s/study.json").write_bytes(damage)
    assert "damaged" in nlmpi_command(*sweep, "--resume", status=2) + nlmpi_command("report", "s", status=2)
    nlmpi_command(*sweep, "--overwrite")


@pytest.mark.slow
def test_a_fit_of_a_look_ahead_is_no_staircase(nlmpi_command):
    case = TRAFFIC | {"parameters": {"eta": 0.137}, "gauge": {"g": {"point": [0.3]}}}
    case |= {"nonlocal": {"A": {"kernel": 1, "support": [[0, "eta"]], "normalize": True}}}
    series = run(case, {"nonlocal.A.quadrature": "exact"}).series
    np.savetxt("m.csv", np.column_stack([series["time"], series["g"]]), delimiter=",")
    nlmpi_command("optimize", write_case(case), "--vary", "parameters.eta=0.08:0.2", "--fit", "g=m.csv")
    assert best()["parameters.eta"] == approx(0.137, abs=5e-4)


@pytest.mark.parametrize("kind", ["pdf", "svg"])
@pytest.mark.slow
def test_pictures_for_print_are_ours_to_replace(kind, nlmpi_command):
    nlmpi_command("my.toml", "--set", "output.picture=false")
    for _ in range(2):
        assert "left as it is" not in nlmpi_command("plot", "my", "--format", kind)
        nlmpi_command("plot", "my.toml", "-o", f"layout.{kind}")
    start = {"pdf": b"%PDF", "svg": b"<?xml"}[kind]
    assert all(Path(name).read_bytes().startswith(start) for name in (f"my/overview.{kind}", f"layout.{kind}"))


@pytest.mark.slow
def test_a_target_that_is_jumped_over_gets_a_warning(nlmpi_command):
    words = "optimize", "my.toml", "--vary", "parameters.c=0:1", "--target", "mass.u.initial=0.35", "--overwrite"
    assert "was missed" in nlmpi_command(*words, "--set", "density.u.initial=floor(5*c)/5")
    assert "was missed" not in nlmpi_command(*words, "--set", "density.u.initial=c")


@pytest.mark.slow
@pytest.mark.parametrize("damage", [b"", b"[1", b"[]", b"\xff"])
def test_a_report_of_a_damaged_study_gives_no_traceback(damage, nlmpi_command):
    nlmpi_command("optimize", "my.toml", "--vary", "parameters.c=0:1", "--minimize", "steps", "--trials", 2, "-o", "o")
    Path("o/runs/0000/summary.json").write_bytes(damage)
    nlmpi_command("report", "o")
    for name in "best.json", "trials.csv":
        Path("o", name).write_bytes(damage)
        assert f"{name} is damaged" in nlmpi_command("report", "o", status=2)
