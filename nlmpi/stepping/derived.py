"""What a stage needs besides the densities, and works out from them first: variables, and delayed or nested terms."""

from collections.abc import Callable, Sequence

from nlmpi.planning.buffers import Buffer

# Brings one quantity up to date for the state in a buffer, at a time. It may be collective.
Refresh = Callable[[Buffer, float], None]


class DerivedQuantities:
    """Features `provide` the quantities. They are worked out in the case's order, and once for each state."""

    def __init__(self, order: Sequence[str]) -> None:
        self.order = order
        # The probe for waves holds t still. This says how much later its state really is, which a delay must know.
        self.time_held_back = 0.0
        self._providers: dict[str, Refresh] = {}
        self._state: tuple[Buffer, float] | None = None

    def provide(self, label: str, refresh: Refresh) -> None:
        self._providers[label] = refresh

    def update(self, buffer: Buffer, time: float) -> None:
        """Collective: make all of them those of this state."""
        if self._state != (buffer, time):
            for label in self.order:
                self._providers[label](buffer, time)
            self._state = buffer, time

    def forget(self) -> None:
        """To be called when a buffer has been written to, or anything else has changed that a quantity reads."""
        self._state = None
