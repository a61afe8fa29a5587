"""The Python interface. docs/python.md describes it."""

import contextlib
import os
import signal
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from time import monotonic
from types import TracebackType
from typing import TYPE_CHECKING, Any

from nlmpi.box import Array
from nlmpi.case.spec import Case
from nlmpi.errors import CaseError, python_spelling
from nlmpi.loading import CaseSource, build_case, read_source
from nlmpi.output import results
from nlmpi.output.folder import Folder
from nlmpi.parallel import launcher
from nlmpi.parallel.team import Team
from nlmpi.report.notebook import PythonListener
from nlmpi.simulation.by_hand import SteppedByHand
from nlmpi.simulation.callback import State, scheduled
from nlmpi.simulation.held_signals import HeldSignals
from nlmpi.simulation.run import Options, run_case

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]
CaseLike = Case | PathLike | Mapping[str, Any]


def load(source: PathLike | Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Case:
    """A case from a TOML file, a bundled name, or a dictionary with a case file's tables.

    `overrides` maps dotted keys to values. An `initial` or a field may be an array or a function of x and y, and an
    area a Shapely shape. Raises CaseError.
    """
    found = CaseSource(source, "case", Path.cwd()) if isinstance(source, Mapping) else read_source(source)
    return build_case(found, overrides or {})


def run(
    case: CaseLike,
    folder: PathLike | None = None,
    *,
    comm: Any = None,
    callback: Callable[[State], object] | None = None,
    callback_steps: int | None = None,
    callback_time: float | None = None,
    resume: bool = False,
    overwrite: bool = False,
    wall_time: float | None = None,
) -> dict[str, Any]:
    """Run a case, or whatever `load` takes, on the ranks of `comm` (default: the world). Each returns its summary.

    Without a folder nothing is written. `callback(state)` is called on each rank that has a tile; a true result on
    any of them stops the run. The state's arrays are views, which later steps write over. By default it is called
    after every step, else after every `callback_steps` steps and at each multiple of `callback_time`.
    `wall_time` is in seconds. An interrupt saves a checkpoint before it is raised. Raises CaseError or RunError.
    """
    team = _team(comm)
    # A handler of the caller's own need not mean that the run should stop.
    is_default = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    interrupts = HeldSignals([signal.SIGINT] if is_default else [])
    with _failing_together(team), interrupts.holding():
        case = _loaded(team, case)
        listener = PythonListener(case)
        options = Options(
            folder=None if folder is None else Folder(folder),
            resume=resume,
            overwrite=overwrite,
            deadline=None if wall_time is None else monotonic() + wall_time,
            stop_requested=interrupts.are_waiting,
            callback=scheduled(callback, callback_steps, callback_time, case.time.end),
            listener=listener,
        )
        listener.finish(summary := run_case(team, case, options))
    interrupts.release()
    return summary


class Simulation:
    """A run that the caller steps, of a case or whatever `load` takes. All ranks of `comm` must make every call."""

    def __init__(self, case: CaseLike, *, comm: Any = None) -> None:
        self._team = _team(comm)
        with _failing_together(self._team):
            self._case = _loaded(self._team, case)
            self._run = SteppedByHand(self._team, self._case, PythonListener(self._case).warn)

    def __repr__(self) -> str:
        return f"<Simulation of {self._case.title!r} at t = {self.time:g} of {self._case.time.end:g}>"

    @property
    def time(self) -> float:
        """How far it has come."""
        return self._run.time

    def advance(self, until: float | None = None) -> None:
        """Take steps up to a time. By default that is `time.end`, or as soon as `time.until` holds."""
        with _failing_together(self._team):
            self._run.advance(until)

    def read(self, density: str) -> Array:
        """A copy of a density on the whole grid, as (y, x) or (x,), on every rank."""
        return self._run.read(density)

    def write(self, density: str, values: Any) -> None:
        """Replace a density by an array for the whole grid, a number, or a function of x and y."""
        self._run.layer_of(density)
        with _failing_together(self._team):
            self._run.write(density, values)

    def plot(self) -> "Figure":
        """The densities as they are now."""
        from nlmpi.report.state import draw_state

        densities = {name: self.read(name) for name in self._case.own_names}
        return draw_state(self._case, self.time, densities, self._run.variables())


class Results(results.SavedResults):
    """The snapshots, series and summary of a run, which may still be going."""

    def plot(self) -> "Figure":
        """Some snapshots, and the gauges or the mass against time."""
        from nlmpi.report.pictures import Pictures

        return Pictures(self._folder.path, self._storey).overview()


def open_results(folder: PathLike) -> Results:
    """The results in a run's folder. No snapshot is read until it is asked for."""
    return Results(folder)


def _team(comm: Any) -> Team:
    if problem := launcher.mismatch(Team().size):
        raise CaseError(problem)
    return Team(comm)


def _loaded(team: Team, case: CaseLike) -> Case:
    with team.together():
        return case if isinstance(case, Case) else load(case)


@contextlib.contextmanager
def _failing_together(team: Team) -> Iterator[None]:
    """An error that the other ranks cannot know of ends them all."""
    try:
        with python_spelling():
            yield
    except Exception as error:
        if team.is_stranded_by(error):
            traceback.print_exc()
            team.abort(1)
        raise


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
