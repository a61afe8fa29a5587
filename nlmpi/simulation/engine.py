"""All the parts of a run on one set of tiles, put together."""

from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic

from nlmpi.case.spec import moving_fields
from nlmpi.features.catalogue import declared_arrays, features_of
from nlmpi.features.feature import SetUp
from nlmpi.features.floor_means import FloorMeans
from nlmpi.features.mean_peaks import MeanPeaks
from nlmpi.parallel.team import Team
from nlmpi.planning.combinations import Circumstances, ruled_out
from nlmpi.planning.plan import Plan
from nlmpi.recording.archive import Archive
from nlmpi.recording.flows import MassFlows
from nlmpi.recording.output_fields import OutputFields
from nlmpi.recording.passages import Passages
from nlmpi.recording.readings import Readings
from nlmpi.recording.rows import SeriesRows
from nlmpi.recording.saving import Checkpoints, Snapshots
from nlmpi.recording.stop_condition import StopCondition
from nlmpi.runtime.activities import Activity, Schedule
from nlmpi.runtime.context import RunContext
from nlmpi.runtime.notices import Notices
from nlmpi.runtime.state import RunState
from nlmpi.runtime.stopwatch import Stopwatch
from nlmpi.schemes.equation import Equation
from nlmpi.simulation.initial import initial_state
from nlmpi.stepping.choosing import make_stepper
from nlmpi.stepping.discretisation import Discretisation
from nlmpi.stepping.extremes import Extremes
from nlmpi.stepping.hooks import StageHook

# Fills the datasets of a new RunState and sets what it has `restored`, or leaves it as it is.
Restore = Callable[[RunState], None]


@dataclass(frozen=True)
class Surroundings:
    """What lasts for the whole run, while the tiles may change. Without an `archive`, nothing is written."""

    team: Team
    equation: Equation
    notices: Notices
    stopwatch: Stopwatch
    archive: Archive | None = None
    has_callback: bool = False


class Engine:
    """One rank's `stepper`, the `activities` that the case asks for, and the parts that the summary reads.

    `ruled_out` has the reason for each fast path that is off.
    """

    def __init__(self, surroundings: Surroundings, plan: Plan, restore: Restore | None = None) -> None:
        """Collective. Each part registers its own state, and so finds what `restore` has brought."""
        began = monotonic()
        case, archive = surroundings.equation.case, surroundings.archive
        tile, fields, data_ranges = initial_state(surroundings.team, surroundings.equation, plan)
        fields.release(kept=moving_fields(case.fields))
        state = RunState(tile, declared_arrays(case))
        if restore:
            restore(state)
        self.run = run = RunContext(state, surroundings.notices, surroundings.stopwatch)
        data_ranges = state.register("data_ranges", lambda: data_ranges) or data_ranges
        scheme = Discretisation(run, data_ranges)
        if not state.restored.get("reached"):
            # No step has seen these densities yet.
            scheme.note_new_densities()
        means = FloorMeans(run) if MeanPeaks.is_used_by(case) else None
        features = [feature(SetUp(run, scheme, fields, means)) for feature in features_of(case)]
        fields.release()

        flows = MassFlows(run, [tally for feature in features for tally in feature.tallies()])
        self.passages = Passages(run, flows)
        mean_peaks = next((one for one in features if isinstance(one, MeanPeaks)), None)
        self.extremes = Extremes(run, scheme.sweeper.blocks, mean_peaks)
        hooks = [*(one for one in features if isinstance(one, StageHook)), flows, self.passages]
        self.ruled_out = ruled_out(self._circumstances(hooks, surroundings.has_callback))
        self.stepper = make_stepper(scheme, hooks, self.extremes, self.ruled_out)

        self.readings = Readings(scheme.sweeper, flows)
        self.rows = SeriesRows(scheme.sweeper, self.readings, archive.write_rows if archive else lambda rows: None)
        self.activities: list[Activity] = [FailureReport(run)]
        self.activities += [one for one in features if isinstance(one, Activity)]
        self.activities += [self.passages, self.rows]
        if StopCondition.is_needed_by(case):
            self.activities.append(StopCondition(self.rows))
        if archive:
            self.activities += [
                Snapshots(run, archive, self.rows, OutputFields(scheme.sweeper)),
                Checkpoints(run, archive),
            ]
        # What another engine for the same case would take, which need not compile again.
        self.set_up_seconds = monotonic() - began - tile.workspace.library.compiling_seconds

    def _circumstances(self, hooks: list[StageHook], has_callback: bool) -> Circumstances:
        tile = self.run.tile
        return Circumstances(
            tile.equation,
            tiles=tile.team.size,
            methods=tile.plan.methods,
            has_noisy_sums=bool(tile.noisy_sums()),
            hooks=[hook.supports for hook in hooks],
            has_callback=has_callback,
        )


class FailureReport(Activity):
    """Ends the run on all ranks soon after one has failed, such as by finding a NaN."""

    def __init__(self, run: RunContext) -> None:
        self.schedule = Schedule(alarm=lambda: run.notices.failure is not None)
        self._run = run

    def act(self) -> None:
        self._run.notices.share(self._run.team)
