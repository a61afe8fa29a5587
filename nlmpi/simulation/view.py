"""What a callback sees of a run."""

from nlmpi.box import Array
from nlmpi.errors import suggest
from nlmpi.recording.recorder import Recorder


class State:
    """One rank's view of the current step. The arrays are read-only views, which later steps write over."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder, self._stepper = recorder, recorder.stepper

    @property
    def time(self) -> float:
        return self._stepper.clock.time

    @property
    def step(self) -> int:
        return self._stepper.clock.step

    @property
    def x(self) -> Array:
        """The cell centres of this rank's tile."""
        return self._centres(0)

    @property
    def y(self) -> Array:
        return self._centres(1)

    def _centres(self, axis: int) -> Array:
        tile = self._stepper.tile
        return tile.grid.position(axis, tile.box.indices(axis))

    def __getitem__(self, density: str) -> Array:
        """A density on this rank's tile, as (y, x) or (x,)."""
        stepper, names = self._stepper, self._stepper.case.own_names
        if density not in names:
            raise KeyError(f"no density {density!r}; {suggest(density, names)}")
        values = stepper.state[stepper.tile.box][names.index(density)]
        values.flags.writeable = False
        return values if stepper.case.grid.dimensions == 2 else values[0]

    @property
    def series(self) -> dict[str, float]:
        """The latest row of series.csv, for the whole grid: `output.series_steps` sets how recent it is."""
        return self._recorder.latest_row
