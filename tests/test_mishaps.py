"""What goes wrong on clusters, on one node: failed writes, unreadable files, no locks, and odd launches."""

import errno
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
from helpers import TRAFFIC, write_case
from launching import ENVIRONMENT, command, finish, start

import nlmpi
from nlmpi.output import snapshots

ROOT = Path(__file__).parents[1]
ROAD = TRAFFIC | {"solver": {"convolution": "direct", "ranks": "all"}, "output": {"every": 0.05}}


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file() and path.suffix != ".lock"}


@pytest.mark.mpi
@pytest.mark.slow
@pytest.mark.parametrize("writer", ["mpi-io", "best"])
def test_a_write_that_fails_on_one_rank_leaves_no_snapshot(writer):
    words = ROOT / "tests/scripts/fail_on_one_rank.py", "quota", write_case(ROAD), "--set", "grid.cells=[2000]"
    printed = finish(start(2, *words, "time.dt=1e-4", NLMPI_HDF5=writer), 1)
    assert printed.count("cannot write") == 1 and not list(Path("my/snapshots").iterdir())


def test_a_damaged_snapshot_is_noticed_by_all_that_read_it(nlmpi_command):
    nlmpi_command(write_case(ROAD))
    with h5py.File("my/snapshots/000002.h5", "r+") as file:
        file["rho"][25:] = 0
    results = nlmpi.open_results("my")
    assert results.read("rho").size == 50
    with pytest.raises(nlmpi.CaseError, match=r"000002.h5 is damaged"):
        results.read("rho", 2, slice(3))
    for words in ["plot", "my"], ["compare", "my", "my/snapshots/000002.h5"]:
        assert "000002.h5 is damaged" in nlmpi_command(*words, status=2)


@pytest.mark.parametrize("failing_call", [1, 3])
def test_a_snapshot_that_cannot_be_read_is_not_taken_for_damaged(failing_call, monkeypatch):
    nlmpi.run(nlmpi.load(ROAD), "run")
    before, calls, real = contents("run"), [], snapshots.open_state

    def flaky(path):
        calls.append(path)
        if len(calls) == failing_call:
            raise OSError(errno.ESTALE, "")
        return real(path)

    monkeypatch.setattr(snapshots, "open_state", flaky)
    with pytest.raises(nlmpi.CaseError, match=r"cannot read .*000004.h5: Stale"):
        nlmpi.run(nlmpi.load(ROAD, {"time.end": 1}), "run", resume=True)
    assert contents("run") == before


@pytest.mark.mpi
@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("gcc"), reason="preloads a library made by gcc")
def test_a_file_system_without_locks_works():
    subprocess.run(
        ["gcc", "-shared", "-fPIC", "-o", "nolocks.so", ROOT / "tools/cluster/nolocks.c", "-ldl"], check=True
    )
    words = "encryption_smooth", "--set", "grid.cells=[32, 32]", "time.end=0.01", "solver.tiles=[2, 1]"
    printed = command(2, *words, LD_PRELOAD=str(Path("nolocks.so").absolute()), HDF5_DO_MPI_FILE_SYNC="TRUE")
    assert "without locks" in printed and nlmpi.open_results("encryption_smooth").read("rho").any()


@pytest.mark.mpi
def test_an_uncaught_error_ends_all_ranks_although_a_thread_lives():
    script = """if True:
        import threading, time, nlmpi
        from mpi4py import MPI
        case = nlmpi.load("traffic_kernels")
        threading.Thread(target=time.sleep, args=(600,)).start()
        1 / MPI.COMM_WORLD.rank
        nlmpi.run(case)
    """
    assert "ZeroDivisionError" in finish(start(2, "-c", script), 1, timeout=60)


@pytest.mark.mpi
@pytest.mark.slow
def test_ranks_that_have_loaded_different_cases_are_refused():
    script = """if True:
        import nlmpi
        from mpi4py import MPI
        try:
            nlmpi.run(nlmpi.load("traffic_kernels", {"time.end": MPI.COMM_WORLD.rank}))
        except nlmpi.CaseError as error:
            print(error)
    """
    assert finish(start(2, "-c", script)).count("the case is not the same for rank 1") == 2


def test_it_runs_alone_in_the_shell_of_an_interactive_step():
    step = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "1", "PMI_SIZE": "4", "PMI_RANK": "0"}
    line = f"SLURM_TASK_PID=$$ {sys.executable} -m nlmpi check {write_case(ROAD)}; exit $?"
    shell = subprocess.run(["sh", "-c", line], env=ENVIRONMENT | step, start_new_session=True, timeout=120)
    assert shell.returncode == 0


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 processors")
def test_a_named_processor_is_checked_and_gets_its_vectors():
    def lanes(cpu):
        return finish(start(0, "-c", "from nlmpi.native.target import LANES; print(LANES)", NLMPI_CPU=cpu)).strip()

    printed = command(0, "check", "room", status=2, NLMPI_CPU="zen4")
    assert printed.startswith("nlmpi: error: NLMPI_CPU") and printed.count("\n") == 1 and lanes("haswell") == "4"
    if os.path.exists("/proc/cpuinfo") and "avx512f" in Path("/proc/cpuinfo").read_text():
        assert lanes("znver4") == lanes("skylake-avx512") == "8"
