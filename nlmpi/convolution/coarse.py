"""`solver.tolerance`: run an exact method on a coarser grid. See `splines` for the approximation."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nlmpi.box import EMPTY, Array, Box, Pair, Patch, allocate, hull
from nlmpi.convolution.method import CALL_NS, Convolver, FieldReader, Method, Problem, Workspace, stored
from nlmpi.convolution.splines import Fit, Spline
from nlmpi.native.library import Call, Interpolated
from nlmpi.native.target import MOST_LANES, whole_vectors
from nlmpi.parallel.exchange import Exchange
from nlmpi.parallel.network import Message
from nlmpi.parallel.overlaps import sent_by

RESTRICTED_AT_ONCE = 512, 16
BLOCK_WIDTH, BLOCK_CELLS, NEAR_BYTES = 512, 1 << 15, 32 << 10
# For each tap, and the extra for each sum whose rows come from the second-level cache.
TAP_NS, FAR_ROWS_NS = 0.05, 0.15


def coarse_problem(problem: Problem, fit: Fit) -> Problem:
    """The same sums on the fit's coarse grid, shared among the ranks in the same way."""

    def owned(box: Box) -> Box:
        """The coarse points of the rank that owns these cells."""
        spans = []
        for axis, spline in enumerate(fit.splines):
            ends, whole = box.span(axis), problem.inputs.span(axis)
            # Splines that hang over the edge of the field belong to the outermost ranks.
            outermost = [not problem.periods[axis] and end == edge for end, edge in zip(ends, whole)]
            overhang = spline.touching(*whole)
            spans += [overhang[k] if outermost[k] else -(-ends[k] // spline.factor) for k in (0, 1)]
        return Box(*spans)

    periods = problem.periods[0] // fit.splines[0].factor, problem.periods[1] // fit.splines[1].factor
    wanted = [_touching(fit, box) for box in problem.wanted]
    return Problem(2, periods, [owned(box) for box in problem.owned], wanted, fit.weights, problem.network)


def _touching(fit: Fit, box: Box) -> Box:
    """The coarse points whose splines touch these cells."""
    return Box(*fit.splines[0].touching(*box.span(0)), *fit.splines[1].touching(*box.span(1)))


def _covered(problem: Problem, fit: Fit, coarse: Box) -> Box:
    """The cells of the field that go into these coarse points."""
    box = Box(*fit.splines[0].covered(*coarse.span(0)), *fit.splines[1].covered(*coarse.span(1)))
    for axis in 0, 1:
        if not problem.periods[axis]:
            box = box.overlap(box.with_span(axis, *problem.inputs.span(axis)))
    return box if coarse.size else EMPTY


@dataclass(frozen=True)
class Coarse(Method):
    """Restrict the field, solve the coarse `problem` by the `inner` method, and interpolate the sums."""

    skips_empty_space = False
    fit: Fit
    problem: Problem
    inner: Method
    inner_block: Pair

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.inner.name

    def describe(self) -> str:
        x, y = self.fit.splines
        return f"{self.inner.describe()}, coarsened {x.factor} x {y.factor} with splines of order {x.order}"

    def blocks(self, problem: Problem) -> Iterator[Pair]:
        width = BLOCK_WIDTH if self._rows_stay_near(problem, BLOCK_WIDTH) else BLOCK_WIDTH // 2
        spline, tallest = self.fit.splines[1], BLOCK_CELLS // width
        # Coarse rows are interpolated along x in whole squares, so the height makes full use of those.
        heights = ((rows - spline.order) * spline.factor + 1 for rows in range(MOST_LANES, tallest, MOST_LANES))
        yield width + problem.margin[0], max((h for h in heights if tallest // 2 < h <= tallest), default=tallest)

    def _rows_stay_near(self, problem: Problem, width: int) -> bool:
        """Whether the coarse rows that one row of a block interpolates fit in the first-level cache."""
        return 8 * width * len(problem.weights) * self.fit.splines[1].order <= NEAR_BYTES

    def cost(self, problem: Problem, block: Pair) -> float:
        (x, y), sums = self.fit.splines, len(problem.weights)
        taps = y.order + (x.order + MOST_LANES / x.factor) * (1 / y.factor + y.order / block[1])
        far = not self._rows_stay_near(problem, block[0] - problem.margin[0])
        transfers = problem.points(block) * (TAP_NS * taps * (sums + 2) + FAR_ROWS_NS * sums * far)
        calls = math.prod(problem.block_counts(block)) * 2 * sums * CALL_NS
        return transfers + calls + self.inner.cost(self.problem, self.inner_block)

    def memory(self, problem: Problem, block: Pair) -> int:
        cells = self.inner.reads(self.problem, 0).size + len(problem.weights) * math.prod(self.problem.largest)
        return 8 * cells + self.inner.memory(self.problem, self.inner_block)

    def reads(self, problem: Problem, rank: int) -> Box:
        return _covered(problem, self.fit, self.problem.owned[rank])

    def halos(self) -> list[Box]:
        """For each rank, where it needs the coarse field."""
        return [self.inner.reads(self.problem, rank) for rank in range(len(self.problem.owned))]

    def messages(self, problem: Problem, rank: int) -> list[Message]:
        return self._halo_messages(rank) + self.inner.messages(self.problem, rank)

    def talking(self, problem: Problem, rank: int) -> float:
        return problem.network.cost(rank, self._halo_messages(rank)) + self.inner.talking(self.problem, rank)

    def _halo_messages(self, rank: int) -> list[Message]:
        return sent_by(rank, self.problem.owned, self.halos(), self.problem.periods, 8)

    def build(self, problem: Problem, block: Pair, workspace: Workspace) -> Convolver:
        return _CoarseSums(self, problem, workspace)


class _CoarseSums(Convolver):
    """`prepare` restricts and convolves the whole tile; `bind` interpolates onto one block."""

    def __init__(self, method: Coarse, problem: Problem, workspace: Workspace) -> None:
        self.fit, self.problem, self.workspace = method.fit, problem, workspace
        self.rows, self.columns = workspace.loop("banded.combine_rows"), workspace.loop("banded.combine_columns")
        coarse, rank, halos = method.problem, workspace.team.rank, method.halos()
        self.row_taps = self.fit.splines[1].order if self.fit.splines[1].factor > 1 else 1
        self.owned, wanted = coarse.owned[rank], coarse.wanted[rank]
        self.field = Patch.zeros(hull(self.owned, halos[rank]))
        self.sums = Patch.zeros(wanted, len(problem.weights))
        inner = method.inner.build(coarse, method.inner_block, workspace)
        self.calls: list[Call] = [Exchange(workspace.team, coarse.owned, halos, coarse.periods, self.field, self.field)]
        self.calls += stored(workspace, inner, lambda box: ([], self.field), wanted, method.inner_block, self.sums)

    def prepare(self, source: FieldReader) -> list[Call]:
        calls = []
        for part in self.owned.split(*RESTRICTED_AT_ONCE):
            cells = _covered(self.problem, self.fit, part)
            reading, field = source(cells)
            between = self.workspace.scratch("coarse rows", cells.with_span(1, *part.span(1)))
            result = self.workspace.scratch("coarse cells", part)
            calls += [
                *reading,
                self.rows.bind(between.array, field[cells], *self._bands(1, cells, part, restrict=True)),
                self.columns.bind(result.array, between.array, *self._bands(0, cells, part, restrict=True)),
                self.workspace.copy(self.field[part], result.array),
            ]
        return calls + self.calls

    def bind(self, source: FieldReader, points: Box) -> tuple[list[Call], list[Interpolated]]:
        """Interpolates along x. The program that reads the sums does so along y, which saves storing them."""
        part, spline = _touching(self.fit, points), self.fit.splines[1]
        first = np.array([spline.touching(j, j + 1)[0] for j in range(points.y0, points.y1)])[:, None]
        distances = points.indices(1)[:, None] - spline.factor * (first + np.arange(self.row_taps))
        table = np.hstack([first - part.y0, spline(distances)])
        # The last tap of a row may have no weight, but it is read.
        rows = points.with_span(1, part.y0, part.y1 + 1)
        results = [self.workspace.scratch((self, index), rows).array for index in range(len(self.problem.weights))]
        bands = self._bands(0, points, part, restrict=False)
        calls = [self.columns.bind(result[:-1], sums, *bands) for sums, result in zip(self.sums[part], results)]
        return calls, [Interpolated(result, table, points) for result in results]

    def _bands(self, axis: int, fine: Box, coarse: Box, restrict: bool) -> tuple[Array, Array]:
        """The matrix that takes one axis from the fine box to the coarse one if `restrict`, and else back."""
        spline, (low, high), (first, end) = self.fit.splines[axis], fine.span(axis), coarse.span(axis)
        start = first * spline.factor
        return _banded(spline, (low - start, high - start), end - first, restrict, by_vectors=axis == 0)


@functools.lru_cache(256)
def _banded(spline: Spline, fine: Pair, coarse: int, restrict: bool, by_vectors: bool) -> tuple[Array, Array]:
    """The spline matrix or its transpose, in the form that `combine_columns` or `combine_rows` takes."""
    matrix = spline.matrix(fine, (0, coarse))
    matrix = matrix.T if restrict else matrix
    group = MOST_LANES if by_vectors else 1
    groups = [matrix[start : start + group] for start in range(0, len(matrix), group)]
    used = [np.flatnonzero(rows.any(axis=0)) for rows in groups]
    taps = max(int(columns[-1] - columns[0]) + 1 for columns in used)
    first = np.array([min(columns[0], matrix.shape[1] - taps) for columns in used], np.int64)
    bands = np.concatenate([rows[:, start : start + taps] for rows, start in zip(groups, first)])
    if not by_vectors:
        return first, bands
    weights = allocate((taps, whole_vectors(len(bands))))
    weights[:, : len(bands)] = bands.T
    return first, weights
