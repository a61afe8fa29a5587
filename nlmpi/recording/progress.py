"""What a run must remember besides its densities. Every snapshot and checkpoint carries it, as JSON."""

from dataclasses import asdict, dataclass, field
from typing import Any

from nlmpi.stepping.clock import Clock
from nlmpi.stepping.stepper import Memory

MOST_DEPARTURES = 1024


@dataclass
class Progress:
    """`departures` pairs times with the items that had left by then, for every `departure_stride`-th reading."""

    data_ranges: list[tuple[float, float]]
    clock: Clock = field(default_factory=Clock)
    snapshots: int = 0
    initial_mass: list[float] = field(default_factory=list)
    accounts: list[list[float]] = field(default_factory=list)
    peaks: list[tuple[float, float, int, int]] = field(default_factory=list)
    jam: tuple[float, float, int, int] | None = None
    readings: int = 0
    time_of_last_row: float = 0.0
    has_met_condition: bool = False
    departure_stride: int = 1
    departures: list[tuple[float, float]] = field(default_factory=list)
    memory: Memory = field(default_factory=Memory)
    warnings: dict[str, str] = field(default_factory=dict)

    def note_departures(self, mass: float) -> None:
        if self.readings % self.departure_stride == 0:
            self.departures.append((self.clock.time, mass))
        self.readings += 1
        if len(self.departures) > MOST_DEPARTURES:
            self.departures = self.departures[::2]
            self.departure_stride *= 2

    def to_json(self) -> dict[str, Any]:
        return {**vars(self), "clock": asdict(self.clock), "memory": asdict(self.memory)}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Progress":
        kept = {key: value for key, value in saved.get("memory", {}).items() if key != "has_earlier_state"}
        clock, memory = Clock(**saved["clock"]), Memory(**kept)
        return cls(**{"time_of_last_row": clock.time, **saved, "clock": clock, "memory": memory})
