"""The numbers that go into a program and come out of it, by name."""

from collections.abc import Hashable

import numpy as np

from nlmpi.box import Array
from nlmpi.formula.expr import Expr
from nlmpi.native.program import Program


class Scalars:
    """The values of the names that all cells share. Bound calls read `values` afresh each time."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self.values = np.zeros(len(names))
        self._positions = {name: position for position, name in enumerate(names)}

    def __getitem__(self, name: Expr) -> float:
        return float(self.values[self._positions[name.value]])

    def __setitem__(self, name: Expr, value: float) -> None:
        self.values[self._positions[name.value]] = value

    def view(self, name: Expr) -> Array:
        """An array of one number, through which machine code can set a name."""
        position = self._positions[name.value]
        return self.values[position : position + 1]


class Reductions:
    """A program's maxima and sums, with a row for each block. Indexing by a label gives its value in every block."""

    def __init__(self, program: Program, blocks: int) -> None:
        self.labels = program.results
        self.rows = np.zeros((max(blocks, 1), len(self.labels)))
        self._columns = dict(zip(self.labels, self.rows.T))
        self.maxima = self.rows[:, : len(program.maxima)]
        self._nothing = np.where(np.arange(len(self.labels)) < len(program.maxima), -np.inf, 0)

    def __getitem__(self, label: Hashable) -> Array:
        return self._columns[label]

    def clear(self) -> None:
        """What a block gives if it is passed over."""
        self.rows[...] = self._nothing

    def largest(self) -> dict[Hashable, float]:
        return dict(zip(self.labels, (self.rows[0] if len(self.rows) == 1 else self.rows.max(axis=0)).tolist()))
