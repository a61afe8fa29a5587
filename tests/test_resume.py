"""Stopping, killing, failing and resuming."""

import os
import random
import shutil
import signal
import time
from pathlib import Path

import kill_runs
import numpy as np
import pytest
from helpers import TRAFFIC, assert_close, finals, write_case
from launching import command, descendants, finish, kill, start

import nlmpi

ENDLESS = "conveyor", "--set", "time.end=1e4", "--set", "output.every=1e3", "--set", "solver.ranks=all"
FAULTY = Path(__file__).parent / "scripts/fail_on_one_rank.py"


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken") / "run"
    command(1, *kill_runs.CASE, "-o", folder)
    return folder


def stopped(folder, step, overrides=None):
    case = nlmpi.load(TRAFFIC, {"solver.convolution": "direct", "output.series_steps": 4} | (overrides or {}))
    nlmpi.run(case, folder, resume=True, callback=lambda state: state.step == step)
    return nlmpi.open_results(folder)


def wait_for(path, process):
    deadline = time.monotonic() + 120
    while not path.exists():
        assert process.poll() is None and time.monotonic() < deadline, kill(process)
        time.sleep(0.01)


@pytest.mark.parametrize("overrides", [{}, {"time.cfl": 0.7, "scheme.order": 2, "output.every": 0.07}])
def test_a_resumed_run_is_the_unbroken_one(overrides):
    assert stopped("broken", 3, overrides).summary["status"] == "stopped"
    stopped("broken", 5, overrides)
    broken, whole = stopped("broken", -1, overrides), stopped("whole", -1, overrides)
    assert_close(finals(broken), finals(whole), 0)
    assert Path("broken/series.csv").read_text() == Path("whole/series.csv").read_text()
    assert broken.summary["peak"] == whole.summary["peak"]


def test_the_end_can_be_extended():
    stopped("run", -1, {"time.end": 0.1})
    assert_close(finals(stopped("run", -1)), finals(stopped("whole", -1)), 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"grid.cells": [60]}, r"grid.cells: was \[50\]"),
        ({"density.rho.transport[0].mobility": 2}, r"density.rho.transport\[0\].mobility: was 1"),
        ({"time.end": 0.01}, "time.end: the saved run is already at t = 0.02"),
    ],
)
def test_other_changes_are_refused_by_name(change, message):
    stopped("run", 5)
    with pytest.raises(nlmpi.CaseError, match=message):
        stopped("run", -1, change)


@pytest.mark.parametrize("damage", ["cut", "data", "header", "empty"])
def test_a_damaged_newest_file_is_reported_and_passed_over(damage):
    stopped("run", 10)
    values = stopped("run", 20).read("rho", 0)
    newest = max(Path("run/checkpoints").iterdir())
    content = bytearray(newest.read_bytes())
    if damage in ("cut", "empty"):
        del content[len(content) // 2 * (damage == "cut") :]
    else:
        content[-values.nbytes // 2 if damage == "data" else 100] ^= 0x10
    newest.write_bytes(content)
    with pytest.warns(RuntimeWarning, match=f"{newest.name} is damaged"):
        results = stopped("run", -1)
    assert_close(finals(results), finals(stopped("whole", -1)), 0)
    assert Path("run/series.csv").read_text() == Path("whole/series.csv").read_text()


def test_results_are_kept_and_overwrite_removes_only_ours(nlmpi_command):
    write_case(TRAFFIC)
    nlmpi_command("my.toml", "--set", "output.every=0.05")
    assert "already holds results" in nlmpi_command("my.toml", status=2)
    for name in "my/notes.txt", "my/snapshots/mine.h5", "my/overview.png":
        Path(name).write_text("mine")
    nlmpi_command("my.toml", "--overwrite")
    assert sorted(path.name for path in Path("my/snapshots").iterdir()) == ["000000.h5", "000001.h5", "mine.h5"]
    assert Path("my/notes.txt").exists() and Path("my/overview.png").exists()


@pytest.mark.parametrize("source", ["my", "my/snapshots/000000.h5", "link/snapshots/000001.h5"])
def test_overwrite_keeps_its_own_input(source, nlmpi_command):
    nlmpi_command(write_case(TRAFFIC))
    Path("link").symlink_to("my")
    before = {path: path.read_bytes() for path in Path("my/snapshots").iterdir()}
    printed = nlmpi_command("my.toml", "--overwrite", "--set", f"density.rho.initial.file={source}", status=2)
    assert "which is an input of this case" in printed
    assert before == {path: path.read_bytes() for path in Path("my/snapshots").iterdir()}


def test_a_users_own_case_file_is_never_replaced(nlmpi_command):
    before = write_case(TRAFFIC, "case.toml").read_text()
    assert "not from an nlmpi run" in nlmpi_command("-o", ".", "--overwrite", status=2)
    assert Path("case.toml").read_text() == before


@pytest.mark.slow
@pytest.mark.mpi
@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM, signal.SIGINT], ids=lambda number: number.name)
def test_a_signal_to_one_rank_stops_all_at_one_step(number):
    process = start(2, "-m", "nlmpi", *ENDLESS, "-o", "run")
    wait_for(Path("run/snapshots/000000.h5"), process)
    os.kill(descendants(process.pid)[-1], number)
    assert "continue with --resume" in finish(process, 75)
    steps = nlmpi.open_results("run").summary["steps"]
    assert [path.name for path in Path("run/checkpoints").iterdir()] == [f"{steps:012d}.h5"]


@pytest.mark.mpi
@pytest.mark.slow
def test_a_second_job_is_refused_and_a_dead_one_blocks_nothing():
    first = start(2, "-m", "nlmpi", *ENDLESS, "-o", "run")
    try:
        wait_for(Path("run/snapshots/000000.h5"), first)
        assert "in use by another job" in command(0, *ENDLESS, "-o", "run", "--overwrite", status=2)
    finally:
        kill(first)
    command(3, *ENDLESS, "-o", "run", "--resume", "--wall-time", "2", status=75)
    assert nlmpi.open_results("run").summary["steps"] > 0


@pytest.mark.mpi
@pytest.mark.slow
def test_killed_runs_resume(unbroken):
    rng = random.Random(3)
    for trial in range(2):
        kill_runs.kill_and_resume(Path(f"run-{trial}").absolute(), unbroken, rng)


@pytest.mark.mpi
@pytest.mark.slow
def test_a_full_disk_ends_all_ranks_with_one_message_and_loses_nothing(unbroken):
    printed = finish(start(2, FAULTY, "full-disk", *kill_runs.CASE, "-o", "run"), 1)
    assert printed.count("cannot write") == 1 and "Traceback" not in printed
    kill_runs.check_that_files_open(Path("run"))
    command(1, *kill_runs.CASE, "-o", "run", "--resume")
    kill_runs.check_same_run(Path("run"), unbroken)


@pytest.mark.mpi
def test_an_error_on_one_rank_ends_them_all():
    assert "error on rank 2: ZeroDivisionError('planted fault')" in finish(start(3, FAULTY, "exception", *ENDLESS), 1)


@pytest.mark.mpi
@pytest.mark.slow
def test_a_run_starts_from_another_runs_snapshot_on_other_ranks(unbroken):
    shutil.copytree(unbroken, "earlier: run")
    command(
        3,
        "conveyor",
        "-o",
        "later: run",
        "--set",
        "density.rho.initial.file=earlier: run",
        "time.end=0",
        "solver.ranks=all",
        "output.picture=false",
    )
    assert np.array_equal(nlmpi.open_results("later: run").read("rho"), nlmpi.open_results(unbroken).read("rho"))
