"""What every convolution method is given, and what it provides."""

import copy
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from nlmpi.box import Array, Box, Pair, Patch, allocate, hull
from nlmpi.convolution.fftw import FftwPlanner, as_reals
from nlmpi.convolution.weights import Weights
from nlmpi.native.library import Call, Library
from nlmpi.native.target import MOST_LANES, whole_vectors
from nlmpi.parallel.network import Message, Network
from nlmpi.parallel.team import Team

# Given a box, the calls that put the field there, and where it then is.
FieldReader = Callable[[Box], tuple[list[Call], Patch]]

# The cost model's nanoseconds, here and in each method, were fitted to tools/benchmark.py on one machine.
CALL_NS = 1000
CALL_IN_BURST_NS = 50
_FIRST_ENTRY = np.zeros(1, np.int64)


@dataclass(frozen=True, eq=False)
class Problem:
    """Several sums over one field. `owned` and `wanted` have a box for each rank.

    The field is given on the owned boxes, and is periodic or zero beyond them. Sums are wanted block by
    block, where neighbouring blocks share `margin` columns and rows of points.
    """

    dimensions: int
    periods: Pair
    owned: Sequence[Box]
    wanted: Sequence[Box]
    weights: Sequence[Weights]
    network: Network
    margin: Pair = (0, 0)
    # What it costs to start one compiled loop.
    call_ns: float = CALL_NS
    # Whether the mass is expected to lie in scattered patches.
    is_patchy: bool = False

    @cached_property
    def offsets(self) -> Box:
        """All offsets at which any of the sums has a weight."""
        return hull(*(weights.box for weights in self.weights))

    @cached_property
    def inputs(self) -> Box:
        """Where the field is given, on all ranks together."""
        return hull(*self.owned)

    @cached_property
    def outputs(self) -> Box:
        """Where sums are wanted, on all ranks together."""
        return hull(*self.wanted)

    @cached_property
    def largest(self) -> Pair:
        """The greatest width and height that any rank wants."""
        return max(box.width for box in self.wanted), max(box.height for box in self.wanted)

    def block_counts(self, block: Pair) -> Pair:
        """How many blocks the busiest rank has across and down."""
        across, down = (-(-(n - m) // (b - m)) for n, m, b in zip(self.largest, self.margin, block))
        return across, down

    def points(self, block: Pair) -> int:
        """How many points the blocks of the busiest rank compute, shared ones counted twice."""
        width, height = (n + m * (c - 1) for n, m, c in zip(self.largest, self.margin, self.block_counts(block)))
        return width * height

    def clipped(self, block: Pair) -> Pair:
        """The block, made no larger than any rank needs."""
        return min(block[0], self.largest[0]), min(block[1], self.largest[1])


class Workspace:
    """What the methods of one run share."""

    def __init__(self, team: Team, dimensions: int) -> None:
        self.team, self.dimensions = team, dimensions
        self.library = Library(team.share)
        self.loop = functools.cache(self.library.loop)
        self.planner = FftwPlanner(team)
        self._copy = self.loop("blocks.copy")
        self.kernel_spectra: dict[object, Array] = {}
        self._scratch: dict[object, Array] = {}

    def of_part(self, team: Team) -> "Workspace":
        """For some of the ranks, whose transforms may differ from the others'. Loops are still asked for by all."""
        other = copy.copy(self)
        other.team, other.planner = team, FftwPlanner(team)
        return other

    def copy(self, target: Array, source: Array) -> Call:
        if target.shape != source.shape:
            raise IndexError(f"cannot copy {source.shape} to {target.shape}")
        return self._copy.bind(as_reals(target), as_reals(source))

    def copy_cells(self, target: Array, source: Array) -> Call:
        """A copy for small arrays, which reads nothing beyond them. A single row or column is repeated."""
        return self.loop("bursts.copy_entry").bind(np.atleast_2d(target), np.atleast_2d(source)[None], _FIRST_ENTRY)

    def scratch(self, owner: object, box: Box) -> Patch:
        """Room for `box` and for whole vectors beyond it. The owner gets the same memory each time, if it fits."""
        shape = whole_vectors(box.height) if self.dimensions == 2 else 1, whole_vectors(box.width + MOST_LANES, 32)
        array = self._scratch.get(owner)
        if array is None or array.shape[0] < shape[0] or array.shape[1] < shape[1]:
            array = self._scratch[owner] = allocate(shape if array is None else tuple(np.maximum(shape, array.shape)))
        return Patch.on(array, box)

    def complex_scratch(self, role: str, shape: tuple[int, ...]) -> Array:
        """Exactly this shape, shared by all who ask: what is in cache for one field then serves the next."""
        if (role, shape) not in self._scratch:
            self._scratch[role, shape] = allocate(shape, complex)
        return self._scratch[role, shape]

    def packed(self, role: object, rows: int, width: int) -> Array:
        """At least so many rows, with no gaps between them."""
        if len(self._scratch.get((role, width), ())) < rows:
            self._scratch[role, width] = allocate((1, rows * width)).reshape(rows, width)
        return self._scratch[role, width]


class Convolver(ABC):
    """A method at work on one rank. Building one is collective; `prepare` and `bind` only return calls."""

    # If not 0, the sums come as `Interpolated` planes with so many taps.
    row_taps = 0

    def prepare(self, source: FieldReader) -> list[Call]:
        """Collective work on the whole tile, to be done before any block's."""
        return []

    @abstractmethod
    def bind(self, source: FieldReader, points: Box) -> tuple[list[Call], list[Any]]:
        """The calls that compute each sum on a block of points, and where they leave them."""


class Method(ABC):
    """A way to solve a problem. It is chosen on one rank and pickled for the others. Blocks are (width, height)."""

    name: ClassVar[str]
    # Whether its cost is only that of the blocks which hold mass.
    skips_empty_space: ClassVar[bool] = True

    @abstractmethod
    def blocks(self, problem: Problem) -> Iterator[Pair]:
        """Shapes of block that suit the method."""

    @abstractmethod
    def cost(self, problem: Problem, block: Pair) -> float:
        """Predicted nanoseconds of computing on the busiest rank."""

    @abstractmethod
    def memory(self, problem: Problem, block: Pair) -> int:
        """Bytes on the busiest rank."""

    @abstractmethod
    def build(self, problem: Problem, block: Pair, workspace: Workspace) -> Convolver:
        """Collective: allocate and plan on this rank."""

    def reads(self, problem: Problem, rank: int) -> Box:
        """Where the rank needs the field."""
        return problem.wanted[rank].reach(problem.offsets)

    def messages(self, problem: Problem, rank: int) -> list[Message]:
        """Those that the rank sends, apart from those for its halo."""
        return []

    def talking(self, problem: Problem, rank: int) -> float:
        """Predicted nanoseconds in which the rank moves data for this method."""
        return problem.network.cost(rank, self.messages(problem, rank))

    @property
    def is_plain_sum(self) -> bool:
        """Whether it sums all weights directly in double precision, which gives the same bits on any tiles."""
        return False

    def describe(self) -> str:
        return self.name


def stored(
    workspace: Workspace, convolver: Convolver, source: FieldReader, points: Box, block: Pair, target: Patch
) -> list[Call]:
    """The calls that compute the sums on all the points, into the layers of `target`."""
    calls = convolver.prepare(source)
    for part in points.split(*block):
        computing, results = convolver.bind(source, part)
        calls += computing + [workspace.copy(kept, result[part]) for kept, result in zip(target[part], results)]
    return calls
