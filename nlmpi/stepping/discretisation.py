"""A case's scheme on one tile, before it is known which stepper will use it."""

from nlmpi.case.spec import Interval
from nlmpi.runtime.context import RunContext
from nlmpi.schemes.stability import StepBound
from nlmpi.schemes.update import Update
from nlmpi.stepping.merging import CellMerging
from nlmpi.stepping.sweeper import Sweeper


class Discretisation:
    """`update` writes the programs of a stage, `sweeper` runs them, and `bound` finds the stable step."""

    def __init__(self, run: RunContext, data_ranges: list[Interval]) -> None:
        """Collective. `data_ranges` has the range of each density's initial and boundary values."""
        tile = run.tile
        self.run = run
        self.data_ranges = data_ranges
        self.bound = StepBound(tile.equation, data_ranges)
        self.update = Update(tile.equation, self.bound.measures, tile.noisy_sums())
        self.sweeper = Sweeper(run)
        self.merging: CellMerging | None = None
        if tile.geometry.is_cut:
            self.merging = CellMerging(self.sweeper, self.sweeper.occupancy, tile.geometry.groups)

    def note_new_densities(self) -> None:
        """Collective: to be called when something other than a step has written to the present densities."""
        buffer = self.run.tile.current
        self.sweeper.occupancy.forget_buffer(buffer)
        self.sweeper.derived.forget()
        if self.merging:
            self.merging.merge(buffer)
