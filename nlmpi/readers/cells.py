"""What the readers of arrays need to know about the grid that an array must fit."""

from typing import Protocol

from nlmpi.box import Array, Box, Pair


class UniformCells(Protocol):
    """The part of a case's `Grid` that says where its cells are. Pairs are (x, y), and `shape` is (ny, nx) or (nx,)."""

    @property
    def dimensions(self) -> int: ...

    @property
    def axes(self) -> range: ...

    @property
    def cells(self) -> Pair: ...

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def box(self) -> Box: ...

    @property
    def spacing(self) -> tuple[float, float]: ...

    def position(self, axis: int, index: Array | float) -> Array: ...
