"""Arrays that a feature keeps for each cell. They are declared before the run, so that the plan can budget them."""

from typing import NamedTuple


class CellArray(NamedTuple):
    """An array on the tile that starts as zeros. `RunState` allocates it, and saves, restores and moves it."""

    name: str
    # The dataset under which each of its first layers is saved.
    datasets: tuple[str, ...]
    # Further layers, which are not saved.
    scratch_layers: int = 0
    # So many cells around the tile are part of it.
    rim: int = 0
    # Values for each cell that the feature holds elsewhere. Only the memory budget counts them.
    other_layers: int = 0
    # An array that is too large for every snapshot is saved in checkpoints alone. Each snapshot then comes with one.
    is_in_snapshots: bool = True

    @property
    def layers(self) -> int:
        return len(self.datasets) + self.scratch_layers
