"""A user's program, for test_released.py to run under any release:  python use_a_release.py TASK ARGUMENT...

It uses only the public interface, works in the current folder, and writes what it found to TASK.json.
"""

import contextlib
import inspect
import io
import json
import os
import runpy
import shlex
import sys
import warnings
from pathlib import Path

import nlmpi

STEPS = 40
# Between two snapshots, so that the stop leaves a checkpoint.
STOP_STEP = 13
COARSER = {"hall": {"grid.spacing": 0.5}, "long_line": {"grid.spacing": 0.02}}


def save(cases):
    """Run each case file whole, and again with an early stop. Returns the overrides that shortened it."""
    shortened = {}
    for path in sorted(Path(cases).glob("*.toml")):
        coarser = COARSER.get(path.stem, {})
        end = nlmpi.run(nlmpi.load(path, coarser), callback=lambda state: state.step >= STEPS)["time"]
        shortened[path.stem] = coarser | {"time.end": end, "output.every": end / 4, "output.series_steps": 4}
        case = nlmpi.load(path, shortened[path.stem])
        nlmpi.run(case, Path("whole", path.stem))
        nlmpi.run(case, Path("stopped", path.stem), callback=lambda state: state.step >= STOP_STEP)
    return shortened


def repeat(cases, shortened):
    """Run the case files with the overrides that `save` returned."""
    for name, overrides in json.loads(shortened).items():
        nlmpi.run(nlmpi.load(Path(cases, f"{name}.toml"), overrides), name)


def resume():
    """Continue each run here with the case that it saved. Returns the first step that each took."""
    first_steps = {}
    for path in sorted(Path().glob("*/case.toml")):

        def note_step(state, name=path.parent.name):
            first_steps.setdefault(name, state.step)

        nlmpi.run(nlmpi.load(path), path.parent, resume=True, callback=note_step)
    return first_steps


def interface():
    """Every name without a leading underscore, with its parameters if it can be called."""
    found = {name: _parameters(getattr(nlmpi, name)) for name in nlmpi.__all__}

    def note_members(instance, kind):
        assert isinstance(instance, getattr(nlmpi, kind))
        public = (name for name in dir(instance) if not name.startswith("_"))
        found.update({f"{kind}.{name}": _parameters(getattr(instance, name)) for name in public})

    case = nlmpi.load("sedimentation_4")
    note_members(case, "Case")
    nlmpi.run(case, "run", callback=lambda state: note_members(state, "State"))
    note_members(nlmpi.open_results("run"), "Results")
    if "Simulation" in nlmpi.__all__:
        note_members(nlmpi.Simulation(case), "Simulation")
    return found


def _parameters(value):
    if not inspect.isroutine(value):
        return None
    return [
        {"name": p.name, "kind": p.kind.name, "default": None if p.default is p.empty else repr(p.default)}
        for p in inspect.signature(value).parameters.values()
    ]


def commands(*lines):
    """Each line's exit status, what it printed, and the files that it added."""
    found = {}
    for line in lines:
        before, printed, status = set(Path().rglob("*")), io.StringIO(), 0
        sys.argv = ["nlmpi", *shlex.split(line)]
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
            try:
                runpy.run_module("nlmpi", run_name="__main__")
            except SystemExit as request:
                status = request.code
        added = sorted(map(str, set(Path().rglob("*")) - before))
        found[line] = {"status": status, "printed": printed.getvalue(), "files": added}
    return found


if __name__ == "__main__":
    assert Path(nlmpi.__file__).parents[1] == Path(os.environ["PYTHONPATH"]), f"wrong release: {nlmpi.__file__}"
    warnings.simplefilter("ignore", RuntimeWarning)
    task, *arguments = sys.argv[1:]
    result = globals()[task](*arguments)

    from mpi4py import MPI

    if MPI.COMM_WORLD.rank == 0:
        Path(f"{task}.json").write_text(json.dumps(result))
