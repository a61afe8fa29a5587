"""The two promises, held against each release as it stands in git history.

1. A program or case file written against a release keeps working.
2. Snapshots and checkpoints written by a release open, whole.
"""

import io
import json
import re
import shutil
import subprocess
import tarfile
import tomllib
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pytest
from launching import finish, start

import nlmpi

# Add the commit of each release here, and the commands and flags that it brought to NEW_COMMAND_LINES.
RELEASES = ["999159e", "fa4f6cb"]

ROOT = Path(__file__).resolve().parents[1]
ROUND_OFF = 1e-10
# The automatic step may change between releases, and the discretisation error with it.
AUTOMATIC_STEP_TOLERANCE = 0.02
# These sections have since come to expand to corrected equations. A saved run has its own, and resumes with them.
CORRECTED_MODELS = {"999159e": {"conveyor", "crowd"}, "fa4f6cb": {"crowd"}}
COMMAND_LINES = [
    "--version",
    "--help",
    "cases",
    "doctor -o .",
    "doctor --output .",
    "init sedimentation_4",
    "init sedimentation_4 -o case.toml",
    "init room --output mine.toml",
    "init no_such_case",
    "check mine.toml --set time.end=1",
    "check --set grid.cells=[-1]",
    "plan mine.toml --ranks 4 --set time.end=1 grid.spacing=0.2",
    "",
    "run",
    "run --overwrite --set time.end=0.2",
    # With so small a step, the wall time is sure to end first.
    "run -o early --wall-time 0.001 --set time.dt=1e-8",
    "run --output early --resume --wall-time 1-00:00:00",
    "run -o failing --set density.rho.source=1e300*rho**2",
    "--no-such-flag",
    "compare case early",
    "plot early",
    "plot sedimentation_4 -o a.png --set time.end=1",
    "plot sedimentation_4 --output b.png",
    "converge -o study --levels 2 --wall-time 0.001 --set time.dt=1e-8",
    "converge --output study --levels 2 --resume --against finest",
    "converge -o study --levels 2 --overwrite --exact 0.5 --set time.end=0.05",
]
NEW_COMMAND_LINES = {
    "fa4f6cb": [
        "plan mine.toml --ranks 4 --ranks-per-node 2 --set time.end=1 grid.spacing=0.2",
        "report early",
        "sweep -o swept --vary time.end=0.01,0.02 --measure steps --ranks-per-case 1 --set output.picture=false",
        "sweep --output swept --vary time.end=0.01,0.02 --measure steps --resume --set output.picture=false",
        "sweep -o swept --vary time.end=0.01,0.02 --measure steps --overwrite --wall-time 600",
        "optimize -o best --vary time.end=0.01:0.02 --minimize steps --trials 4 --ranks-per-case 1 --tolerance 0.1",
        "optimize --output best --vary time.end=0.01:0.02 --minimize steps --trials 4 --resume --tolerance 0.1",
        "optimize -o best --vary time.end=0.01:0.02 --maximize steps --trials 4 --overwrite --method evolution",
        "optimize -o best --vary time.end=0.01:0.02 --target time=0.015 --trials 4 --overwrite --wall-time 600",
        "optimize -o fit --vary scheme.viscosity=1:2 --fit g=measured.csv --trials 4 --set time.end=0.1 "
        "gauge.g.point=[0.5] scheme.flux=lax-friedrichs",
    ]
}

pytestmark = pytest.mark.slow


@dataclass
class Version:
    """A source tree of nlmpi, and the environment variables that it runs with."""

    root: Path
    variables: dict
    commit: str = ""

    @property
    def command_lines(self):
        """Lines that use all of its commands and flags."""
        so_far = RELEASES[: RELEASES.index(self.commit) + 1]
        return COMMAND_LINES + [line for commit in so_far for line in NEW_COMMAND_LINES.get(commit, [])]

    def perform(self, folder, task, *arguments, ranks=0):
        """Run a task of scripts/use_a_release.py in a folder, and return what it found."""
        folder.mkdir(exist_ok=True)
        words = "-m", "mpi4py", ROOT / "tests/scripts/use_a_release.py", task, *arguments
        finish(start(ranks, *words, cwd=folder, PYTHONPATH=str(self.root), **self.variables), timeout=900)
        return json.loads((folder / f"{task}.json").read_text())


CURRENT = Version(ROOT, {})


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    archive = subprocess.run(["git", "-C", ROOT, "archive", request.param], capture_output=True, timeout=60)
    if archive.returncode:
        pytest.fail(f"release {request.param} is not in git history (a shallow clone?): {archive.stderr.decode()}")
    root = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(root, filter="data")
    # With one cache, the two versions might run the same machine code and so agree.
    return Version(root, {"NLMPI_CACHE": str(tmp_path_factory.mktemp("cache"))}, request.param)


@pytest.fixture(scope="module")
def saved(release, tmp_path_factory):
    """The folder in which the release ran each of its cases, and the overrides of each."""
    folder = tmp_path_factory.mktemp("saved")
    overrides = release.perform(folder, "save", release.root / "nlmpi/cases")
    assert overrides
    return folder, overrides


def dotted_keys(tree, prefix=""):
    keys = {prefix + key for key in tree}
    return keys.union(*(dotted_keys(part, f"{prefix}{key}.") for key, part in tree.items() if isinstance(part, dict)))


def assert_same_keys(folder, released_folder):
    """Every density, snapshot, column and summary key that the release wrote."""
    name = folder.name
    ours, theirs = nlmpi.open_results(folder), nlmpi.open_results(released_folder)
    assert ours.summary["status"] == "finished", name
    # These list the nonlocal terms, which a corrected model may no longer need.
    may_go = ("convolution.", "convolution_detail.")
    # A crowd's jam is a mean over the floor, so a short run may have none where one cell had.
    may_go += ("jam.",) if ours.summary["jam"] is None and ours.summary["law"] else ()
    assert [key for key in dotted_keys(theirs.summary) - dotted_keys(ours.summary) if not key.startswith(may_go)] == []
    assert theirs.series.keys() - ours.series.keys() == set(), name
    assert ours.densities == theirs.densities, name
    assert ours.times == pytest.approx(theirs.times, rel=ROUND_OFF), name


def assert_same_run(folder, released_folder):
    """Those, and the same values."""
    assert_same_keys(folder, released_folder)
    name = folder.name
    ours, theirs = nlmpi.open_results(folder), nlmpi.open_results(released_folder)
    assert ours.summary["convolution"].keys() == theirs.summary["convolution"].keys(), name
    fixed_step = "dt" in tomllib.loads((released_folder / "case.toml").read_text(encoding="utf-8"))["time"]
    tolerance = ROUND_OFF if fixed_step else AUTOMATIC_STEP_TOLERANCE
    for density in theirs.densities:
        for snapshot in range(theirs.times.size):
            expected = theirs.read(density, snapshot)
            gap = abs(ours.read(density, snapshot) - expected).sum()
            assert gap <= tolerance * abs(expected).sum(), f"{name}: {density} in snapshot {snapshot}"
    if fixed_step:
        for column, expected in theirs.series.items():
            assert ours.series[column] == pytest.approx(expected, rel=ROUND_OFF, abs=ROUND_OFF), f"{name}: {column}"


def test_case_files_and_bundled_names_load(release):
    bundled = sorted(release.root.glob("nlmpi/cases/*.toml"))
    others = [*release.root.glob("tests/data/**/*.toml"), *release.root.glob("tools/**/*.toml")]
    assert bundled and others
    for path in bundled + others:
        assert nlmpi.load(path).name == path.stem
    for path in bundled:
        assert nlmpi.load(path.stem).name == path.stem


def test_case_files_give_the_same_results(release, saved, tmp_path):
    folder, overrides = saved
    CURRENT.perform(tmp_path, "repeat", release.root / "nlmpi/cases", json.dumps(overrides))
    for name in overrides:
        sections = tomllib.loads((release.root / f"nlmpi/cases/{name}.toml").read_text()).keys()
        is_corrected = sections & CORRECTED_MODELS.get(release.commit, set())
        (assert_same_keys if is_corrected else assert_same_run)(tmp_path / name, folder / "whole" / name)


def test_saved_runs_open_whole(saved):
    folder, overrides = saved
    for run in (folder / kind / name for kind in ("whole", "stopped") for name in overrides):
        results, snapshots = nlmpi.open_results(run), sorted(run.glob("snapshots/*.h5"))
        assert len(snapshots) == results.times.size > 0, run
        for index, path in enumerate(snapshots):
            with h5py.File(path, locking=False) as file:
                read = {name: results.read(name, index) for name in results.densities}
                read |= {"x": results.x} if results.y is None else {"x": results.x, "y": results.y}
                stored = {name: item[...] for name, item in file.items() if isinstance(item, h5py.Dataset)}
                np.testing.assert_equal(read, {name: stored[name] for name in read}, str(path))
                # Queues of arrivals are no densities of the case. They and the other values are checked by resuming.
                assert stored.keys() - read.keys() <= set(nlmpi.load(run / "case.toml").density_names), path
                assert results.times[index] == file.attrs["time"], path
        header, *rows = (line.split(",") for line in (run / "series.csv").read_text(encoding="utf-8").splitlines())
        np.testing.assert_equal(results.series, dict(zip(header, np.array(rows, float).T)), str(run))
        assert results.summary == json.loads((run / "summary.json").read_text(encoding="utf-8")), run


@pytest.mark.mpi
def test_stopped_runs_resume_on_another_number_of_ranks(saved, tmp_path):
    folder, overrides = saved
    resumed = shutil.copytree(folder / "stopped", tmp_path / "resumed")
    first_steps = CURRENT.perform(resumed, "resume", ranks=2)
    for name in overrides:
        # A run that passed over the checkpoint would reach the same end from an earlier snapshot.
        checkpoint = max((folder / "stopped" / name).glob("checkpoints/*.h5"))
        assert first_steps[name] == int(checkpoint.stem) + 1, name
        assert_same_run(resumed / name, folder / "whole" / name)


def test_python_names_keep_their_members_and_signatures(release, tmp_path):
    before, now = release.perform(tmp_path / "before", "interface"), CURRENT.perform(tmp_path / "now", "interface")
    manual = (release.root / "docs/python.md").read_text(encoding="utf-8")

    def is_public(name):
        """Of a class's members, only those in its row of the manual."""
        kind, _, member = name.partition(".")
        return not member or re.search(rf"^\| `{kind}` \|.*`{member}\b", manual, re.M)

    public = set(filter(is_public, before))
    assert {"run", "Case.toml", "State.series", "Results.read"} <= public
    assert public - now.keys() == set()
    for name in public:
        old, new = before[name], now[name]
        assert (old is None) == (new is None), f"{name} is a function in only one of the two"
        if old is not None:
            positional = [parameter for parameter in old if parameter["kind"] != "KEYWORD_ONLY"]
            assert new[: len(positional)] == positional, name
            assert [parameter for parameter in old if parameter not in new] == [], name
            assert all(parameter["default"] for parameter in new if parameter not in old), name


def test_a_program_sees_the_same_state_and_errors():
    seen = []

    def watch(state):
        seen.append((state.step, state["rho"].shape == (state.y.size, state.x.size), state.series["inside"]))
        return state.step == 2

    case = nlmpi.load("room", {"crowd.group.rho.count": 80})
    assert nlmpi.run(case, "room", callback=watch)["status"] == "stopped"
    assert seen == [(1, True, pytest.approx(80)), (2, True, pytest.approx(80))]
    assert nlmpi.open_results("room").read("rho", snapshot=0, where=np.s_[:2, :3]).shape == (2, 3)
    with pytest.raises(nlmpi.CaseError):
        nlmpi.load("room", {"grid.spacing": -1})
    with pytest.raises(nlmpi.RunError), pytest.warns(RuntimeWarning):
        nlmpi.run(nlmpi.load("sedimentation_4", {"density.rho.source": "1e300*rho**2"}))


def test_commands_keep_their_exit_statuses_and_files(release, tmp_path):
    for folder in "before", "now":
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "measured.csv").write_text("time,g\n0.05,0.1\n0.1,0.1\n")
    before = release.perform(tmp_path / "before", "commands", *release.command_lines)
    now = CURRENT.perform(tmp_path / "now", "commands", *release.command_lines)
    documented = re.findall(r"\d+", before["--help"]["printed"].partition("exit status:")[2])
    assert {outcome["status"] for outcome in before.values()} == set(map(int, documented))
    for line in release.command_lines:
        assert now[line]["status"] == before[line]["status"], f"nlmpi {line}\n{now[line]['printed']}"
        # A checkpoint is named after the step at which the ranks agreed to stop.
        old, new = ({re.sub(r"\d{12}", "STEP", name) for name in one[line]["files"]} for one in (before, now))
        assert old - new == set(), f"nlmpi {line}"
    assert_every_flag_was_used(release, before, tmp_path / "help")


def assert_every_flag_was_used(release, outcomes, folder):
    """The lines that the release accepted hold each command and flag that its help lists."""
    commands = re.findall(r"^  (\w+) ", outcomes["--help"]["printed"].partition("commands:")[2], re.M)
    assert "run" in commands
    accepted = [line.split() for line, outcome in outcomes.items() if outcome["status"] in (0, 75)]
    helps = release.perform(folder, "commands", *(f"{command} --help" for command in commands))
    for command in commands:
        options = helps[f"{command} --help"]["printed"].partition("options:")[2]
        flags = set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", options)) - {"-h", "--help", "--version"}
        used = {word for words in accepted if words[:1] == [command] for word in words}
        assert {command, *flags} - used == set(), f"missing from COMMAND_LINES for {command}"
