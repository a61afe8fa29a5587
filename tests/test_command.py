import csv
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import TRAFFIC, write_case
from launching import ENVIRONMENT, command, finish, launcher, start
from PIL import Image

import nlmpi
from nlmpi import cache
from nlmpi.cli.arguments import seconds

ROOT = Path(__file__).parents[1]


@pytest.mark.mpi
@pytest.mark.slow
def test_the_bare_command_runs_the_conveyor():
    printed = command(4)
    assert printed.count("using the bundled conveyor") == printed.count("cells a second") == 1
    results = nlmpi.open_results("conveyor")
    assert results.series["on_belts"][0] == pytest.approx(192)
    assert results.series["passed"][-1] > 191
    assert "warning" not in printed and results.series["rho_max"].max() < 1
    assert Image.open("conveyor/overview.png").width > 500


@pytest.mark.slow
@pytest.mark.mpi
def test_help_and_refusals_print_once():
    assert command(3, "--help").count("usage:") == 1
    assert command(3, "conveyor", "--set", "grid.spacng=1", status=2).count("did you mean 'spacing'?") == 1


@pytest.mark.mpi
@pytest.mark.slow
def test_doctor():
    printed = command(3, "doctor")
    assert re.search(r"exchange +ok\nparallel write +ok", printed) and "3 rank(s)" in printed
    assert not list(Path().iterdir())


@pytest.mark.mpi
@pytest.mark.slow
def test_an_error_in_one_ranks_callback_is_raised_on_all():
    script = """if True:
        import nlmpi
        from mpi4py import MPI
        try:
            nlmpi.run(nlmpi.load("traffic_kernels"), callback=lambda state: 0 / (MPI.COMM_WORLD.rank - 1))
        except (ZeroDivisionError, nlmpi.RunError) as error:
            print(repr(error))
    """
    printed = finish(start(3, "-c", script))
    assert printed.count("ZeroDivisionError on rank 1") == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ranks", "words", "status"),
    [
        (0, "my.toml >&- 2>&-", 0),
        (0, "absent.toml 2>&1 | true", 2),
        (0, "my.toml | true", 0),
        (0, "--help >/dev/full", 0),
        pytest.param(2, "my.toml --set parameters.unused=1 2>&1 | true", 0, marks=pytest.mark.mpi),
    ],
)
@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and /dev/full")
def test_lost_output_changes_nothing(ranks, words, status):
    write_case(TRAFFIC)
    line = f"{shlex.join(['timeout', '120', *launcher(ranks), sys.executable])} -m nlmpi {words}"
    done = subprocess.run(["bash", "-o", "pipefail", "-c", line], env=ENVIRONMENT | {"PYTHONUNBUFFERED": ""})
    assert done.returncode == status
    if words.startswith("my.toml"):
        assert nlmpi.open_results("my").summary["status"] == "finished"


def test_a_launcher_that_starts_separate_copies_is_refused():
    printed = command(0, status=2, SLURM_STEP_NUM_TASKS="4", SLURM_PROCID="0")
    assert "srun started 4 separate copies" in printed and "--mpi=pmi2" in printed
    assert not list(Path().iterdir())


@pytest.mark.slow
def test_a_warm_run_needs_no_compiler_and_no_writable_home():
    write_case(TRAFFIC)
    command(0, "my.toml", "-o", "first")
    script = "import sys, nlmpi; nlmpi.run(nlmpi.load('my.toml')); assert 'nlmpi.native.objects' not in sys.modules"
    finish(start(0, "-c", script, NLMPI_CACHE=str(cache.folder()), HOME="/proc/none", XDG_CACHE_HOME=""))


def test_a_damaged_cache_entry_is_not_used(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    cache.write("key", b"machine code")
    assert cache.read("key") == b"machine code"
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-1] + b"!")
    assert cache.read("key") is None


def test_an_unwritable_home_falls_back_to_a_private_cache(monkeypatch, tmp_path):
    monkeypatch.delenv("NLMPI_CACHE", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert cache.folder.__wrapped__() == tmp_path / f"nlmpi-cache-{os.getuid()}"


def test_init_and_the_default_case(nlmpi_command):
    assert "traffic_kernels" in nlmpi_command("cases")
    nlmpi_command("init", "traffic_kernels", "-o", "case.toml")
    assert "already exists" in nlmpi_command("init", "corridor", "-o", "case.toml", status=2)
    assert "using ./case.toml" in nlmpi_command("--set", "time.end=0.01", "grid.spacing=0.01")
    assert nlmpi.open_results("case").x.size == 200


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--resum"], "did you mean '--resume'?"),
        (["chek", "room"], "did you mean 'check'?"),
        (["--set", "end"], "KEY=VALUE"),
        (["--wall-time", "soon"], "such as 90"),
    ],
)
def test_mistyped_commands(words, message, nlmpi_command):
    assert message in nlmpi_command(*words, status=2)


def test_wall_times():
    assert [seconds(text) for text in ("90", "1.5m", "2h", "10:30", "1-02:00:00")] == [90, 90, 7200, 630, 93600]


def orders(folder):
    with Path(folder, "convergence.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.mpi
@pytest.mark.slow
def test_converge_and_compare(nlmpi_command):
    command(
        2,
        "converge",
        "corridor",
        "--levels",
        2,
        "-o",
        "study",
        "--set",
        "grid.spacing=0.05",
        "time.end=1",
        "solver.ranks=all",
    )
    (row,) = orders("study")
    assert (float(row["spacing"]), float(row["l1"])) == pytest.approx((0.05, 0.6603), rel=1e-4)
    assert f"{float(row['l1']):.6e}" in nlmpi_command("compare", "study/level-1", "study/level-0/snapshots/000001.h5")
    assert Path("study/convergence.png").exists()


def test_converge_to_a_formula_cuts_a_fixed_step(nlmpi_command):
    write_case(TRAFFIC)
    drift = "--set", "density.rho.transport[0].velocity=[1]", "--exact", "0.5 + 0.3*sin(2*pi*(x - t))"
    nlmpi_command("converge", "my.toml", "--levels", 3, "-o", "study", *drift)
    assert [float(row["order"]) for row in orders("study")[1:]] == pytest.approx([1, 1], abs=0.03)
    nlmpi_command("converge", "my.toml", "--levels", 3, "-o", "study", "--resume", "--against", "finest", *drift[:2])
    assert float(orders("study")[1]["order"]) == pytest.approx(np.log2(3), abs=0.03)


@pytest.mark.parametrize("case", [pytest.param("room", marks=pytest.mark.slow), "traffic_kernels"])
def test_plots(case, nlmpi_command):
    nlmpi_command(
        case, "-o", "run", "--set", "time.end=0.2", "output.every=0.1", "output.picture=false", "title=a $x^ & b"
    )
    nlmpi_command("plot", "run")
    nlmpi_command("plot", case)
    assert Image.open("run/animation.gif").n_frames == 3
    for name in "run/overview.png", "run/series.png", f"{case}-layout.png":
        assert len(Image.open(name).getcolors(1 << 24)) > 50


@pytest.mark.mpi
@pytest.mark.slow
def test_the_documented_sweep_over_sub_communicators():
    (script,) = (
        code
        for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)
        if "Split" in code
    )
    printed = finish(start(4, "-m", "mpi4py", "-c", script))
    flows = dict(re.findall(r"width ([\d.]+) m: ([\d.]+)", printed))
    assert {float(width): float(flow) / float(width) for width, flow in flows.items()} == pytest.approx(
        dict.fromkeys([2, 3], 2.4), rel=0.05
    )
