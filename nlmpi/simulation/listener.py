"""How a run tells its user how it is going."""

from typing import Any

from nlmpi.runtime.activities import Activity, Schedule
from nlmpi.runtime.clock import Clock


class Listener:
    """Told on the root rank how the run is going. This one ignores it."""

    def warn(self, message: str) -> None: ...

    def start(self, description: dict[str, Any], time: float, resumed: bool) -> None: ...

    def wants_progress(self) -> bool:
        """Whether it is time for `show_progress`. This is asked every few steps."""
        return False

    def show_progress(self, time: float, step: int) -> None: ...


class ProgressReport(Activity):
    """Tells a listener the time and the step whenever it wants them."""

    def __init__(self, listener: Listener, clock: Clock) -> None:
        self.schedule = Schedule(alarm=listener.wants_progress)
        self._listener = listener
        self._clock = clock

    def act(self) -> None:
        self._listener.show_progress(self._clock.time, self._clock.step)
