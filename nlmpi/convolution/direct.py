"""`direct`: sums on the halo, tap by tap. The only method whose results do not depend on the tiles."""

from collections.abc import Iterator
from dataclasses import dataclass

from nlmpi.box import Array, Box, Pair, Patch, allocate, hull
from nlmpi.convolution.filters import Filters, best_filters, folded
from nlmpi.convolution.method import Convolver, FieldReader, Method, Problem, Workspace
from nlmpi.native.library import Call, Loop
from nlmpi.native.target import LANES, MOST_LANES, whole_vectors

# Arithmetic limits these loops, far more than it does a transform, so their cost follows the vectors.
TAP_NS = {"separable": 0.32 / LANES, "by_columns": 0.32 / LANES, "unrolled": 0.36 / LANES}
# For turning a cell into single precision, and a sum back.
NARROWING_NS, WIDENING_NS = 0.4, 0.1
BLOCK_CELLS = {1: (4096, 1), 2: (512, 48)}
# Only the ends of a block are passed over while empty, so scattered patches of mass need smaller ones.
PATCHY_BLOCK_CELLS = 256, 40


@dataclass(frozen=True)
class Direct(Method):
    """Each sum's weights as `Filters` on a box of offsets, applied to the field around a block.

    With a tolerance the weights may be `trimmed`, and the sums taken in `single` precision.
    """

    name = "direct"
    filters: list[Filters]
    boxes: list[Box]
    trimmed: bool = False
    single: bool = False

    @classmethod
    def of(cls, problem: Problem) -> "Direct":
        filters = [best_filters(weights.window(weights.box), problem.dimensions) for weights in problem.weights]
        return cls(filters, [weights.box for weights in problem.weights])

    @property
    def is_plain_sum(self) -> bool:
        return not (self.trimmed or self.single)

    def describe(self) -> str:
        return self.name + ", trimmed" * self.trimmed + ", in single precision" * self.single

    def blocks(self, problem: Problem) -> Iterator[Pair]:
        yield default_block(problem)

    def cost(self, problem: Problem, block: Pair) -> float:
        width, height = _half(block[0], self.single), whole_vectors(block[1]) if problem.dimensions == 2 else 1
        block_ns = 0.0
        for filters, box in zip(self.filters, self.boxes):
            # The first pass of a separable filter also covers the columns of the halo, as an unrolled one does.
            halo = box.width * {"separable": 0.5, "unrolled": 1}.get(filters.loop, 0)
            block_ns += TAP_NS[filters.loop] * filters.work * (width + halo) * height
        if self.single:
            cells = Box(0, block[0], 0, block[1]).reach(hull(*self.boxes))
            block_ns += NARROWING_NS * cells.size + WIDENING_NS * len(self.filters) * block[0] * block[1]
        across, down = problem.block_counts(block)
        calls = across * down * (len(self.filters) + self.single)
        return block_ns * problem.points(block) / (block[0] * block[1]) + calls * problem.call_ns

    def memory(self, problem: Problem, block: Pair) -> int:
        pairs = 8 * Box(0, _half(block[0], True), 0, block[1]).reach(problem.offsets).size * self.single
        return pairs + sum(8 * block[0] * block[1] + filters.taps.nbytes for filters in self.filters)

    def build(self, problem: Problem, block: Pair, workspace: Workspace) -> Convolver:
        return _DirectSums(self, workspace)


def default_block(problem: Problem) -> Pair:
    """Whole vectors of cells across, whole squares of points down, and small enough to skip empty space."""
    width, height = PATCHY_BLOCK_CELLS if problem.is_patchy else BLOCK_CELLS[problem.dimensions]
    return width + problem.margin[0], height


def _half(width: int, single: bool) -> int:
    """The columns that a loop walks along. In single precision it does the two halves of a block together."""
    return whole_vectors(-(-width // 2) if single else width)


class _DirectSums(Convolver):
    """One call of a compiled loop for each sum and block."""

    def __init__(self, method: Direct, workspace: Workspace) -> None:
        self.method, self.workspace, self.offsets = method, workspace, hull(*method.boxes)
        self.loops = [self._loop(filters) for filters in method.filters]
        self.narrow = workspace.loop("single.narrow") if method.single else None
        self.units = allocate((1, 1))

    def _loop(self, filters: Filters) -> Loop:
        if filters.stencil:
            return self.workspace.library.unrolled(filters.stencil, self.method.single)
        return self.workspace.loop(f"sums.{filters.loop}" + "_single" * self.method.single)

    def bind(self, source: FieldReader, points: Box) -> tuple[list[Call], list[Patch]]:
        cells, half, walked = points.reach(self.offsets), _half(points.width, self.method.single), points
        calls, field = source(cells)
        if self.workspace.dimensions == 1:
            return self._bind_row(calls, field, points)
        if self.narrow:
            walked = points.with_span(0, points.x0, points.x0 + half)
            # The last vector of an unrolled loop may run on into the right half.
            overrun = walked.with_span(0, walked.x0, walked.x1 + MOST_LANES)
            pairs = self.workspace.scratch("pairs of floats", overrun.reach(self.offsets))
            calls.append(self.narrow.bind(pairs.array, self.units, field[cells], half))
            field = pairs
        # An unrolled loop may start a vector early, and each half may end one late.
        written = points.with_span(0, points.x0 - MOST_LANES, points.x1 + 2 * MOST_LANES)
        results = [self.workspace.scratch((self, index), written) for index in range(len(self.loops))]
        for result, box, filters, loop in zip(results, self.method.boxes, self.method.filters, self.loops):
            others = self._other_arguments(filters, box, half)
            calls.append(loop.bind(result[points], field[walked.reach(box)], filters.taps, *others))
        return calls, results

    def _bind_row(self, calls: list[Call], field: Patch, points: Box) -> tuple[list[Call], list[Patch]]:
        # The last stack of a folded row runs on past its end.
        written = points.with_span(0, points.x0, points.x1 + MOST_LANES * LANES)
        results = [self.workspace.scratch((self, index), written) for index in range(len(self.loops))]
        for result, box, filters, loop in zip(results, self.method.boxes, self.method.filters, self.loops):
            rows = folded(result[points]), folded(field[points.reach(box)])
            calls.append(loop.bind(*rows, filters.taps, self.units, LANES, filters.table))
        return calls, results

    def _other_arguments(self, filters: Filters, box: Box, half: int) -> list[Array | int]:
        if filters.stencil:
            return [self.units, half, self.workspace.packed("carried", filters.stencil.carried, MOST_LANES)]
        if filters.loop == "by_columns":
            return [self.units, half, filters.table]
        turned = self.workspace.packed("turned", half + box.width + 3 * MOST_LANES, MOST_LANES)
        return [self.units, half, filters.table, turned]
