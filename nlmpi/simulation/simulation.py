"""The object that owns a run's state. Folders, signals and recording are wrapped around it in `run`."""

from collections.abc import Callable

from nlmpi.case.spec import moving_fields
from nlmpi.errors import CaseError
from nlmpi.fields.fields import Fields
from nlmpi.fields.tables import fill_initial, mark_fed_cells, tabulate
from nlmpi.formula.expr import name
from nlmpi.parallel.team import Team
from nlmpi.planning.plan import Plan
from nlmpi.recording.progress import Progress
from nlmpi.schemes.cells import SOLID
from nlmpi.schemes.equation import Equation
from nlmpi.stepping.arrivals import LateArrivals
from nlmpi.stepping.rerouting import Rerouting
from nlmpi.stepping.stepper import Stepper
from nlmpi.tile.tile import Tile


class Simulation:
    """One rank's tile, fields and stepper. Building it is collective, and so is every method."""

    def __init__(
        self, team: Team, equation: Equation, plan: Plan, restore: Callable[[Tile], Progress | None] | None = None
    ) -> None:
        """`restore` may put a saved state into the tile's first buffer, and then returns what goes with it."""
        self.team, self.case = team, equation.case
        self.tile, self.fields, data_ranges = initial_state(team, equation, plan)
        self.fields.release(kept=moving_fields(self.case.fields))
        restored = restore(self.tile) if restore else None
        self.is_resumed, self.progress = restored is not None, restored or Progress(data_ranges)
        self.clock = self.progress.clock
        self.stepper = Stepper(self.tile, self.progress.data_ranges, self.clock, self.progress.memory)
        self.rerouting, self.arrivals = (
            Rerouting(self.stepper, self.fields, self.is_resumed),
            LateArrivals(self.stepper),
        )
        self.fields.release()

    def step(self, stop: float, most: int = 1) -> None:
        """As `Stepper.step`, followed by all that has come due: arrivals at points, and new routes."""
        before, events = self.clock.time, (self.arrivals, self.rerouting)
        if dt := self.case.time.dt:
            steps_left = (min(event.next_time(before) for event in events) - before) / dt
            most = max(int(min(most, steps_left)), 1)
        self.stepper.step(stop, most)
        for event in events:
            event.after_steps(before)


def initial_state(team: Team, equation: Equation, plan: Plan) -> tuple[Tile, Fields, list[tuple[float, float]]]:
    """A tile with its tables and densities, its fields, and the range of each density's data on the whole grid."""
    tile = Tile(team, equation, plan)
    if all(team.gather(bool((tile.flags[tile.box] & SOLID).all()))):
        raise CaseError("geometry: every cell is solid")
    fields = Fields(tile)
    _make_tables(tile, fields)
    fields.build(density.initial for density in equation.case.densities)
    with team.together():
        ranges = fill_initial(tile, fields)
    by_density = zip(*team.gather(ranges))
    return tile, fields, [(min(low for low, _ in parts), max(high for _, high in parts)) for parts in by_density]


def _make_tables(tile: Tile, fields: Fields) -> None:
    equation = tile.equation
    statics = (static.formula for static in equation.coefficients.statics.values())
    fields.build([*statics, equation.fed_where(), *map(name, moving_fields(tile.case.fields))])
    with tile.team.together():
        tabulate(tile, fields)
        mark_fed_cells(tile, fields)
