"""The uniform grid. A one-dimensional grid has one row, of height 1."""

import enum
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nlmpi.box import Array, Box, Pair

AXES = "xy"
SIDES = "left", "right", "bottom", "top"


class Place(enum.Enum):
    """A point of each cell, as its offset from the centre in cells. A cell owns its low faces."""

    X_FACE = (-0.5, 0.0)
    Y_FACE = (0.0, -0.5)
    CENTRE = (0.0, 0.0)


FACES = Place.X_FACE, Place.Y_FACE


@dataclass(frozen=True)
class Storey:
    """A floor or a stair, between the corners `low` and `high` of its own plan. On the grid it is moved by `shift`."""

    name: str
    low: tuple[float, float]
    high: tuple[float, float]
    shift: tuple[float, float] = (0.0, 0.0)
    is_stair: bool = False

    @property
    def title(self) -> str:
        """Such as "storey upper" or "stair main"."""
        return f"{'stair' if self.is_stair else 'storey'} {self.name}"

    def cells(self, grid: "Grid") -> Box:
        """The cells that it takes up on the grid."""
        x0, x1, y0, y1 = (
            round((corner[axis] + self.shift[axis] - grid.low[axis]) / grid.spacing[axis])
            for axis in (0, 1)
            for corner in (self.low, self.high)
        )
        return Box(x0, x1, y0, y1)

    def thinned(self, grid: "Grid", most: int) -> tuple[slice, slice]:
        """The index (rows, columns) of up to so many of its cells along each axis, evenly spread."""
        cells = self.cells(grid)
        return slice(cells.y0, cells.y1, -(-cells.height // most)), slice(cells.x0, cells.x1, -(-cells.width // most))

    def centres(self, grid: "Grid", axis: int) -> Array:
        """Those of its cells along an axis, in its own coordinates."""
        count = self.cells(grid).shape[1 - axis]
        return self.low[axis] + (np.arange(count) + 0.5) * grid.spacing[axis]

    def own(self, point: Sequence[float]) -> tuple[float, float]:
        """A point of the grid in the storey's own coordinates."""
        return point[0] - self.shift[0], point[1] - self.shift[1]

    def distance(self, point: Sequence[float]) -> float:
        """How far a point of the grid lies outside the storey's box."""
        own = self.own(point)
        return math.hypot(*(max(low - value, 0, value - high) for low, value, high in zip(self.low, own, self.high)))


@dataclass(frozen=True)
class Grid:
    """`cells` equal cells between the corners `low` and `high`. Pairs are (x, y), also in one dimension."""

    dimensions: int
    low: tuple[float, float]
    high: tuple[float, float]
    cells: Pair
    periodic: tuple[bool, bool] = (False, False)
    storeys: tuple[Storey, ...] = ()

    @classmethod
    def covering(cls, extents: Sequence[Sequence[float]], cells: Sequence[int]) -> "Grid":
        """The grid with this [low, high] and this number of cells along each of its one or two axes."""
        (x0, x1), (y0, y1), *_ = *extents, (0.0, 1.0)
        return cls(len(extents), (x0, y0), (x1, y1), (cells[0], (*cells, 1)[1]))

    @property
    def axes(self) -> range:
        return range(self.dimensions)

    @property
    def box(self) -> Box:
        return Box(0, self.cells[0], 0, self.cells[1])

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a whole array: (ny, nx) or (nx,)."""
        return self.cells[: self.dimensions][::-1]

    @property
    def spacing(self) -> tuple[float, float]:
        return (self.high[0] - self.low[0]) / self.cells[0], (self.high[1] - self.low[1]) / self.cells[1]

    @property
    def cell_area(self) -> float:
        return self.spacing[0] * self.spacing[1]

    @property
    def periods(self) -> Pair:
        """The period of each axis in cells, or 0."""
        return self.cells[0] * self.periodic[0], self.cells[1] * self.periodic[1]

    def position(self, axis: int, index: Array | float) -> Array:
        """The centre of a cell, with no wrapping."""
        return np.asarray(self.low[axis] + (index + 0.5) * self.spacing[axis])

    def wrapped(self, box: Box, axis: int) -> Array:
        """A box's indices along an axis, with periodic images replaced by their originals."""
        return box.indices(axis) % self.cells[axis] if self.periodic[axis] else box.indices(axis)

    def coordinates(self, box: Box, place: Place = Place.CENTRE) -> dict[str, Array]:
        """x as a row and y as a column. Periodic images get the coordinates of their originals."""
        x, y = (self.position(axis, self.wrapped(box, axis) + place.value[axis]) for axis in (0, 1))
        return {"x": x[None, :], "y": y[:, None]}

    def cell_at(self, point: tuple[float, ...]) -> Pair:
        """The cell that holds a point, or the nearest one."""
        i, j = (
            int(np.clip((value - low) / step + 1e-9, 0, count - 1))
            for value, low, step, count in zip((*point, 0.5), self.low, self.spacing, self.cells)
        )
        return i, j

    def centre(self, i: int, j: int) -> list[float]:
        """The centre of a cell, with a coordinate for each of the grid's axes."""
        return [float(self.position(axis, (i, j)[axis])) for axis in self.axes]

    def storey_at(self, point: Sequence[float]) -> Storey | None:
        """The storey that holds a point of the grid, or else the nearest. It is None only if there are no storeys."""
        return min(self.storeys, key=lambda storey: storey.distance(point), default=None)

    def storey_of(self, i: int, j: int) -> Storey | None:
        """The storey of a cell, as in `storey_at`."""
        return self.storey_at(self.centre(i, j))

    def place(self, i: int, j: int) -> dict[str, float | str]:
        """The centre of a cell for the summary: `x`, `y`, and with storeys the `storey` whose coordinates they are."""
        if storey := self.storey_of(i, j):
            cells = storey.cells(self)
            x = storey.low[0] + (i - cells.x0 + 0.5) * self.spacing[0]
            y = storey.low[1] + (j - cells.y0 + 0.5) * self.spacing[1]
            return {"x": x, "y": y, "storey": storey.name}
        return dict(zip(AXES, self.centre(i, j)))

    def describe_place(self, place: Mapping[str, Any]) -> str:
        """What `place` gave, for a message."""
        point = describe_point([place[axis] for axis in AXES if axis in place], min(self.spacing))
        storey = next((one for one in self.storeys if one.name == place.get("storey")), None)
        return f"{point} on {storey.title}" if storey else point

    def describe(self, i: int, j: int) -> str:
        """The centre of a cell, for a message."""
        return self.describe_point(self.centre(i, j), least_digits=6)

    def describe_point(self, point: Sequence[float], least_digits: int = 4) -> str:
        """A point of the grid, for a message. With storeys it reads like "x = 2.5, y = 1 on storey upper"."""
        spacing = min(self.spacing[: self.dimensions])
        if storey := self.storey_at(point):
            # Taking off the shift leaves round-off, which would show beside 0.
            own = [round(value / spacing, 6) * spacing + 0.0 for value in storey.own(point)]
            return f"{describe_point(own, spacing, least_digits)} on {storey.title}"
        return describe_point(point, spacing, least_digits)


def describe_point(point: Sequence[float], spacing: float, least_digits: int = 4) -> str:
    """Such as "x = 2.5, y = 1". It has enough digits to tell cells apart, even in the coordinates of a map."""
    texts = []
    for axis, value in zip(AXES, point):
        digits = math.ceil(math.log10(max(abs(value) / min(spacing, 1), 1))) + 1
        texts.append(f"{axis} = {value:.{max(digits, least_digits)}g}")
    return ", ".join(texts)
