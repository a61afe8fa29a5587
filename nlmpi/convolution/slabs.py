"""A distributed real transform on ranks that hold whole rows.

    rows of the field --r2c--> all-to-all --> columns: transform, multiply, transform back
                                              --> all-to-all --> bands of rows --c2r--> sums

Spectra are stored as [kx, y], so that both passes of FFTW are contiguous. The last step runs one band at a
time, and the fluxes use that band while it is in cache.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from nlmpi.box import Array, Box, Pair, Patch, allocate, even_cuts
from nlmpi.convolution.fftw import as_reals, fast_lengths
from nlmpi.convolution.method import Convolver, Problem, Source, Workshop, copy_call
from nlmpi.convolution.weights import Weights
from nlmpi.native.library import Call
from nlmpi.parallel.overlaps import overlaps
from nlmpi.parallel.transpose import Transpose

PANEL_ENTRIES = 8192


class SlabLayout:
    """Sizes and ownership. Boxes in the spectrum have the row along x, and the wave number kx along y."""

    def __init__(self, problem: Problem) -> None:
        inputs, outputs = problem.inputs, problem.outputs
        self.offsets, lengths = problem.offsets, []
        for axis in 0, 1:
            (first, end), (low, high), (near, far) = inputs.span(axis), outputs.span(axis), problem.offsets.span(axis)
            if problem.periods[axis]:
                lengths.append(problem.periods[axis])
                continue
            # Offsets that join no point to a cell are dropped; the padding keeps the others from wrapping round.
            near, far = max(near, first - high + 1), min(far, end - low)
            self.offsets = self.offsets.with_span(axis, near, far)
            lengths.append(fast_lengths(max(end - low - near, high + far - 1 - first, end - first, high - low))[0])
        self.lengths: Pair = lengths[0], lengths[1]
        self.waves = lengths[0] // 2 + 1
        self.rows = max(lengths[1], outputs.height)
        self.columns = [Box(0, self.rows, *cut) for cut in pairwise(even_cuts(0, self.waves, len(problem.owned)))]
        self.rows_in = [self.of_rows(box, inputs.y0) for box in problem.owned]
        self.rows_out = [self.of_rows(box, outputs.y0) for box in problem.wanted]

    def of_rows(self, box: Box, origin: int) -> Box:
        return Box(box.y0 - origin, box.y0 - origin + box.height * (box.width > 0), 0, self.waves)

    def messages(self, rank: int, sums: int) -> list[int]:
        there = [self.rows_in[rank].overlap(box).size for box in self.columns]
        back = [self.columns[rank].overlap(box).size for box in self.rows_out]
        del there[rank], back[rank]
        return [16 * size for size in there + back * sums if size]


class SlabTransform(Convolver):
    def __init__(self, problem: Problem, band_height: int, workshop: Workshop) -> None:
        self.problem, self.team, self.planner = problem, workshop.team, workshop.planner
        self.layout = layout = SlabLayout(problem)
        self.multiply, self.gather, self.scatter = (
            workshop.loop(f"spectra.{name}") for name in ("multiply", "gather_band", "scatter_band")
        )
        width, height = layout.lengths
        self.panel = max(1, min(PANEL_ENTRIES // height, max(box.height for box in layout.columns)))
        self.band_in = allocate((band_height, width))
        self.band_waves = allocate((band_height, layout.waves), complex)
        self.bands_out = [allocate((band_height, max(width, problem.outputs.width))) for _ in problem.weights]
        self.panel_waves, self.panel_product = (allocate((self.panel, height), complex) for _ in range(2))

        example = allocate((self.panel, layout.rows), complex)[:, :height]
        self.planner.share(example, self.panel_waves, (1,), forward=True)
        self.planner.share(self.panel_product, example, (1,), forward=False)
        self.rows_forward = self.planner.share(self.band_in, self.band_waves, (1,), forward=True)
        self.rows_backward = [
            self.planner.share(self.band_waves, band[:, :width], (1,), forward=False) for band in self.bands_out
        ]
        kernels = [self._kernel_spectrum(weights) for weights in problem.weights]
        self.field = _Spectrum(self, layout.rows_in, to_columns=True)
        self.sums = [_Spectrum(self, layout.rows_out, to_columns=False) for _ in kernels]
        self.column_pass = self._column_pass(kernels)

    def column_patch(self) -> Patch:
        """This rank's columns, in whole panels so that one plan serves them all."""
        mine = self.layout.columns[self.team.rank]
        return Patch.zeros(mine._replace(y1=mine.y0 - (-mine.height // self.panel) * self.panel), dtype=complex)

    def _panels(self) -> Iterator[Box]:
        mine = self.layout.columns[self.team.rank]
        return (Box(0, self.layout.lengths[1], k, k + self.panel) for k in range(mine.y0, mine.y1, self.panel))

    def _kernel_spectrum(self, weights: Weights) -> Patch:
        """Each rank samples only its share of the rows of the wrapped kernel."""
        layout, problem = self.layout, self.problem
        width, height = layout.lengths
        shares = [Box(0, width, *cut) for cut in pairwise(even_cuts(0, height, self.team.size))]
        spectrum = _Spectrum(self, [layout.of_rows(share, 0) for share in shares], to_columns=True)
        di, dj = problem.outputs.x0 - problem.inputs.x0, problem.outputs.y0 - problem.inputs.y0
        with self.team.together():
            for band in shares[self.team.rank].split(width, len(self.band_in)):
                wrapped = Patch.on(self.band_in, band)
                wrapped[band] = 0
                for part, offsets in overlaps(band, weights.box.overlap(layout.offsets).shift(di, dj), layout.lengths):
                    wrapped[part] += weights.window(offsets.shift(-di, -dj)) / (width * height)
                for call in self.rows_forward, *self._to_spectrum(spectrum, layout.of_rows(band, 0)):
                    call()
        self.band_in[...] = 0
        spectrum.transpose()
        for panel in self._panels():
            self.planner.transform(spectrum.columns[panel], self.panel_waves, (1,), forward=True)()
            np.conjugate(self.panel_waves, out=spectrum.columns[panel])
        return spectrum.columns

    def _column_pass(self, kernels: list[Patch]) -> list[Call]:
        calls: list[Call] = [self.field.transpose]
        product, waves = as_reals(self.panel_product), as_reals(self.panel_waves)
        for panel in self._panels():
            calls.append(self.planner.transform(self.field.columns[panel], self.panel_waves, (1,), forward=True))
            for kernel, spectrum in zip(kernels, self.sums):
                calls.append(self.multiply.bind(product, waves, as_reals(kernel[panel])))
                calls.append(self.planner.transform(self.panel_product, spectrum.columns[panel], (1,), forward=False))
        for spectrum in self.sums:
            calls += [*_continued(spectrum.columns.array, self.layout.lengths[1]), spectrum.transpose]
        return calls

    def _to_spectrum(self, spectrum: "_Spectrum", rows: Box) -> list[Call]:
        return [self.scatter.bind(stored, band) for stored, band in spectrum.pieces(rows, self.band_waves)]

    def prepare(self, source: Source) -> list[Call]:
        owned, calls = self.problem.owned[self.team.rank], []
        for band in owned.split(max(owned.width, 1), len(self.band_in)):
            reading, field = source(band)
            calls += [*reading, copy_call(Patch.on(self.band_in, band).array, field[band]), self.rows_forward]
            calls += self._to_spectrum(self.field, self.layout.of_rows(band, self.problem.inputs.y0))
        return calls + self.column_pass

    def bind(self, source: Source, points: Box) -> tuple[list[Call], list[Patch]]:
        outputs, calls = self.problem.outputs, []
        for spectrum, backward, band_out in zip(self.sums, self.rows_backward, self.bands_out):
            pieces = spectrum.pieces(self.layout.of_rows(points, outputs.y0), self.band_waves)
            calls += [*(self.gather.bind(band, stored) for stored, band in pieces), backward]
            calls += _continued(band_out, self.layout.lengths[0])
        return calls, [Patch.on(band, points.with_span(0, *outputs.span(0))) for band in self.bands_out]


class _Spectrum:
    """A field transformed along x: this rank's columns of all rows, and its rows of the other ranks' columns."""

    def __init__(self, transform: SlabTransform, rows: Sequence[Box], to_columns: bool) -> None:
        team, columns = transform.team, transform.layout.columns
        self.mine = columns[team.rank]
        self.columns = transform.column_patch()
        self.below = Patch.zeros(rows[team.rank]._replace(y1=self.mine.y0), dtype=complex)
        self.above = Patch.zeros(rows[team.rank]._replace(y0=self.mine.y1), dtype=complex)
        sides = (rows, [self.below, self.above]), (columns, [self.columns])
        (held, sources), (wanted, targets) = sides if to_columns else sides[::-1]
        self.transpose = Transpose(team, held, wanted, sources, targets)

    def pieces(self, rows: Box, band: Array) -> Iterator[tuple[Array, Array]]:
        """Where each range of wave numbers of these rows is stored, and where it lies in the band."""
        for patch, box in (self.below, self.below.box), (self.columns, self.mine), (self.above, self.above.box):
            if (part := rows.overlap(box)).size:
                yield as_reals(patch[part]), as_reals(band[: rows.width, part.y0 : part.y1])


def _continued(array: Array, period: int) -> list[Call]:
    """Repeat the first `period` columns in the rest."""
    starts = range(period, array.shape[1], period)
    return [copy_call(array[:, i : i + period], array[:, : min(period, array.shape[1] - i)]) for i in starts]
