"""A distributed real transform on ranks that hold whole rows.

    rows of the field -- r2c --> all-to-all --> columns: transform, multiply, transform back
                                            --> all-to-all --> bands of rows -- c2r --> sums

The last step runs one band at a time, and the fluxes use that band while it is in cache.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, pairwise

import numpy as np

from nlmpi.box import Array, Box, Patch, allocate, even_cuts
from nlmpi.convolution.columns import ColumnPass
from nlmpi.convolution.method import Convolver, FieldReader, Problem, Workspace
from nlmpi.convolution.slab_layout import SlabLayout, rows_from, rows_of
from nlmpi.convolution.weights import Weights
from nlmpi.native.library import Call
from nlmpi.parallel.overlaps import overlaps
from nlmpi.parallel.shared import SharedMemory
from nlmpi.parallel.transpose import Transpose


class SlabTransform(Convolver):
    """`prepare` goes as far as the second transpose; `bind` transforms one band of rows back."""

    def __init__(self, problem: Problem, band_height: int, workspace: Workspace) -> None:
        self.problem, self.team, self.copy = problem, workspace.team, workspace.copy
        self.layout = layout = SlabLayout(problem)
        (width, height), sums = layout.lengths, len(problem.weights)
        self.band_in, self.band_waves = allocate((band_height, width)), allocate((band_height, layout.waves), complex)
        self.bands_out = [allocate((band_height, max(width, problem.outputs.width))) for _ in range(sums)]
        self.rows_forward = workspace.planner.share(self.band_in, self.band_waves, forward=True)
        self.rows_backward = [
            workspace.planner.share(self.band_waves, band[:, :width], forward=False) for band in self.bands_out
        ]

        columns = ColumnPass(workspace, height, layout.width(self.team.rank), sums)
        for index, weights in enumerate(problem.weights):
            columns.set_kernel(index, self._kernel_rows(weights))
        spectra_bytes = 16 * layout.waves * (problem.inputs.height + sums * problem.outputs.height)
        memory = SharedMemory(self.team, spectra_bytes // layout.ranks)
        self.field = _Spectra(memory, layout, layout.rows_in, 1, to_columns=True)
        self.sums = _Spectra(memory, layout, layout.rows_out, sums, to_columns=False)
        convolving = columns.bind(self.sums.columns, self.field.columns[0], self._entering_rows())
        self.column_pass = [*self.field.transposes, convolving, *self.sums.transposes]

    def _entering_rows(self) -> Array:
        """Place m of the cyclic convolution takes the row that the first point meets with the kernel's row m."""
        problem, height = self.problem, self.layout.lengths[1]
        start = problem.outputs.y0 + self.layout.offsets.y0 - problem.inputs.y0
        rows = (start + np.arange(height)) % (problem.periods[1] or height)
        return np.where(rows < problem.inputs.height, rows, -1)

    def _kernel_rows(self, weights: Weights) -> Array:
        """This rank's columns of the kernel's rows. Each rank samples and transforms only its share of them."""
        layout, problem, width = self.layout, self.problem, self.layout.lengths[0]
        shares = [range(*cut) for cut in pairwise(even_cuts(0, layout.kernel_rows, layout.ranks))]
        shares += [range(0)] * (self.team.size - layout.ranks)
        spectrum = _Spectra(SharedMemory(self.team, None), layout, shares, 1, to_columns=True)
        di, dj, mine = problem.outputs.x0 - problem.inputs.x0, -layout.offsets.y0, shares[self.team.rank]
        offsets, periods = weights.box.overlap(layout.offsets).shift(di, dj), (width, layout.kernel_rows)
        with self.team.together():
            for band in Box(0, width, mine.start, mine.stop).split(width, len(self.band_in)):
                wrapped = Patch.on(self.band_in, band)
                wrapped[band] = 0
                for part, image in overlaps(band, offsets, periods):
                    wrapped[part] += weights.window(image.shift(-di, -dj)) / width
                self.rows_forward()
                for stored, waves in spectrum.pieces(0, rows_from(0, band), self.band_waves):
                    stored[...] = waves
        self.band_in[...] = 0
        for call in spectrum.transposes:
            call()
        return np.asarray(spectrum.columns[0])

    def prepare(self, source: FieldReader) -> list[Call]:
        owned, calls = self.problem.owned[self.team.rank], []
        for band in owned.split(max(owned.width, 1), len(self.band_in)):
            reading, field = source(band)
            calls += [*reading, self.copy(Patch.on(self.band_in, band).array, field[band]), self.rows_forward]
            pieces = self.field.pieces(0, rows_from(self.problem.inputs.y0, band), self.band_waves)
            calls += [self.copy(stored, waves) for stored, waves in pieces]
        return calls + self.column_pass

    def bind(self, source: FieldReader, points: Box) -> tuple[list[Call], list[Patch]]:
        outputs, calls = self.problem.outputs, []
        for index, (backward, band_out) in enumerate(zip(self.rows_backward, self.bands_out)):
            pieces = self.sums.pieces(index, rows_from(outputs.y0, points), self.band_waves)
            calls += [*(self.copy(waves, stored) for stored, waves in pieces), backward]
            calls += self._continued(band_out)
        return calls, [Patch.on(band, points.with_span(0, *outputs.span(0))) for band in self.bands_out]

    def _continued(self, band: Array) -> list[Call]:
        """Points past the end of a periodic row repeat its start."""
        period = self.layout.lengths[0]
        images = [band[:, i : i + period] for i in range(period, band.shape[1], period)]
        return [self.copy(image, band[:, : image.shape[1]]) for image in images]


class _Spectra:
    """Fields transformed along x: this rank's `columns` of all rows, and its rows of each other rank's columns.

    Within a node those rows are the other rank's own. For ranks elsewhere, the node keeps one copy of all its rows.
    """

    def __init__(
        self, memory: SharedMemory, layout: SlabLayout, rows: Sequence[range], count: int, to_columns: bool
    ) -> None:
        team, group = memory.team, memory.mine
        self.share, self.mine, ours = layout.share, rows[team.rank], rows_of(group, rows)
        height = max(part.stop for part in rows) if layout.holders_in(group) else 0
        columns = memory.arrays((count, height, layout.share))
        self.columns = columns.of_rank[team.rank - group.start][..., : layout.width(team.rank)]
        elsewhere = [holder for holder in range(layout.holders) if holder not in group]
        copies = (
            memory.arrays((-(-len(elsewhere) // len(group)), count, len(ours), layout.share)) if elsewhere else None
        )
        # For each holder: the array that has its columns here, and the row at which that starts.
        stored = {holder: (array, 0) for holder, array in zip(layout.holders_in(group), columns.of_rank)}
        stored |= {
            holder: (array, ours.start) for holder, array in zip(elsewhere, chain(*copies.of_rank) if copies else ())
        }

        def part(holder: int, some: range) -> Array:
            array, first = stored[holder]
            return array[:, some.start - first : some.stop - first]

        def blocks(is_sent: bool) -> dict[int, list[Array]]:
            parcels = layout.parcels(memory.groups, group, rows, to_columns, is_sent)
            return {
                one.other_rank: [block for holder in one.holders for block in part(holder, one.rows)]
                for one in parcels
                if one.own_rank == team.rank
            }

        self.by_holder = [part(holder, self.mine) for holder in range(layout.holders)]
        self.transposes: list[Call] = [columns.synchronise] * (len(group) > 1)
        if len(memory.groups) > 1:
            fences = [arrays.synchronise for arrays in (columns, copies) if arrays and len(group) > 1]
            self.transposes = [*fences, Transpose(team, blocks(is_sent=True), blocks(is_sent=False)), *fences]

    def pieces(self, index: int, rows: range, band: Array) -> Iterator[tuple[Array, Array]]:
        """Where each rank's wave numbers of these rows are stored, and where they lie in the band."""
        for holder, stored in enumerate(self.by_holder):
            waves = band[: len(rows), holder * self.share : (holder + 1) * self.share]
            yield stored[index, rows.start - self.mine.start : rows.stop - self.mine.start, : waves.shape[1]], waves
