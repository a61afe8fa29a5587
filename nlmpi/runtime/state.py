"""The register of all that a run must keep. Saving, resuming, new tiles and rejected steps read nothing else."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from nlmpi.box import Array, Patch, around
from nlmpi.planning.buffers import Buffer
from nlmpi.planning.cell_arrays import CellArray
from nlmpi.tile.tile import Tile

# Values that JSON can hold, by name.
Values = Mapping[str, Any]


class RunState:
    """The densities of one tile, the `arrays` that features have declared, and the values that parts register.

    A run that goes on from an earlier one, in a file or on other tiles, first fills the `datasets` and sets
    `restored`. Only then are its parts built, and each finds its own value when it registers.
    """

    def __init__(self, tile: Tile, declared: Sequence[CellArray]) -> None:
        self.tile = tile
        self.restored: Values = {}
        self._declared = declared
        self._savers: dict[str, Callable[[], Any]] = {}
        self.changed_by_stages: list[Array] = []
        with tile.team.together():
            self.arrays = {
                array.name: tile.zeros(tile.box.reach(around(array.rim, tile.grid.dimensions)), array.layers)
                for array in declared
            }

    def datasets(self, buffer: Buffer | None = None) -> dict[str, Patch]:
        """All that is saved for each cell, by the names of the datasets. By default it has the present densities."""
        densities = self.tile.densities if buffer is None else self.tile.buffers[buffer]
        patches = {name: densities.layer(k) for k, name in enumerate(self.tile.case.density_names)}
        for array in self._declared:
            patches |= {name: self.arrays[array.name].layer(index) for index, name in enumerate(array.datasets)}
        return patches

    @property
    def left_out_of_snapshots(self) -> set[str]:
        """The datasets that only checkpoints hold."""
        return {name for array in self._declared if not array.is_in_snapshots for name in array.datasets}

    def register(self, name: str, save: Callable[[], Any]) -> Any:
        """Keep a value with the run, and return the one that was restored under this name, or None.

        `save` gives the present value, the same on all ranks and in a form that JSON can hold. It may be collective.
        """
        if name in self._savers:
            raise ValueError(f"two parts of the run register a value as {name!r}")
        self._savers[name] = save
        return self.restored.get(name)

    def values(self) -> Values:
        """Collective: the present value of all that is registered."""
        return {name: save() for name, save in self._savers.items()}

    def register_for_rollback(self, array: Array) -> None:
        """Have a small array that the stages change put back whenever their step is rejected."""
        self.changed_by_stages.append(array)

    def mark(self) -> list[Array]:
        """What `roll_back` needs to return to this moment."""
        return [array.copy() for array in self.changed_by_stages]

    def roll_back(self, mark: list[Array]) -> None:
        """Undo the stages since the mark. The densities need nothing: a step leaves the buffer of its start alone."""
        for array, earlier in zip(self.changed_by_stages, mark):
            array[...] = earlier
