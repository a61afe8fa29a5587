"""The Python interface. docs/python.md describes it."""

import contextlib
import os
import sys
import traceback
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from time import monotonic
from types import TracebackType
from typing import Any

from nlmpi.case.spec import Case
from nlmpi.errors import CaseError
from nlmpi.loading import Source, build_case, read_source
from nlmpi.output.folder import Folder
from nlmpi.output.results import Results
from nlmpi.parallel import launcher
from nlmpi.parallel.team import Team
from nlmpi.simulation.run import Listener, Options, run_case
from nlmpi.simulation.view import State

PathLike = str | os.PathLike[str]


def load(source: PathLike | Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Case:
    """A case from a TOML file, a bundled name, or a dictionary with a case file's tables.

    `overrides` maps dotted keys to values, like `--set`. Raises CaseError.
    """
    found = Source(source, "case", Path.cwd()) if isinstance(source, Mapping) else read_source(source)
    return build_case(found, overrides or {})


def run(
    case: Case,
    folder: PathLike | None = None,
    *,
    comm: Any = None,
    callback: Callable[[State], object] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    wall_time: float | None = None,
) -> dict[str, Any]:
    """Run a case on all ranks of `comm` (default: the world), and return its summary on each.

    Without a folder nothing is written. `callback(state)` is called after every step on each rank that has a
    tile; a true result on any of them stops the run. `wall_time` is in seconds. Raises CaseError or RunError.
    """
    if problem := launcher.mismatch(Team().size):
        raise CaseError(problem)
    options = Options(
        folder=None if folder is None else Folder(folder),
        resume=resume,
        overwrite=overwrite,
        deadline=None if wall_time is None else monotonic() + wall_time,
        callback=callback,
        listener=_Warnings(),
    )
    team = Team(comm)
    try:
        return run_case(team, case, options)
    except Exception as error:
        if team.is_stranded_by(error):
            traceback.print_exc()
            team.abort(1)
        raise


def open_results(folder: PathLike) -> Results:
    """The results in a run's folder. No snapshot is read until it is asked for."""
    return Results(folder)


def _end_all_ranks_on_an_uncaught_error() -> None:
    """Python would wait for this rank's other threads, and MPI for the other ranks, which wait for this one."""
    earlier, world = sys.excepthook, Team()

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        earlier(kind, error, trace)
        for stream in sys.stdout, sys.stderr:
            with contextlib.suppress(OSError, ValueError):
                stream.flush()
        world.abort(1)

    if world.size > 1 and not sys.flags.interactive:
        sys.excepthook = hook


_end_all_ranks_on_an_uncaught_error()


class _Warnings(Listener):
    """Turns a run's warnings into Python's."""

    def warn(self, message: str) -> None:
        warnings.warn(message, RuntimeWarning, stacklevel=2)
