"""Small discrete Fourier transforms across the rows of a panel, on every column of it at once.

A row of a panel holds LANES real parts and then LANES imaginary parts.
"""

import cmath
from functools import reduce
from typing import Any, NamedTuple

from nlmpi.native import arrays, vectors
from nlmpi.native.target import LANES
from nlmpi.native.translate import Primitive
from nlmpi.native.vectors import DOUBLE, INT64

FUSABLE = ("contract",)


class _Complex(NamedTuple):
    real: Any
    imag: Any


class _Arithmetic:
    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def add(self, a: _Complex, b: _Complex) -> _Complex:
        return _Complex(*(self.builder.fadd(x, y, flags=FUSABLE) for x, y in zip(a, b)))

    def subtract(self, a: _Complex, b: _Complex) -> _Complex:
        return _Complex(*(self.builder.fsub(x, y, flags=FUSABLE) for x, y in zip(a, b)))

    def scale(self, a: _Complex, factor: Any) -> _Complex:
        factor = vectors.constant(DOUBLE, [factor] * LANES) if isinstance(factor, float) else factor
        return _Complex(*(self.builder.fmul(part, factor, flags=FUSABLE) for part in a))

    def times_i(self, a: _Complex) -> _Complex:
        return _Complex(self.builder.fneg(a.imag), a.real)

    def multiply(self, a: _Complex, real: Any, imag: Any) -> _Complex:
        return self.add(self.scale(a, real), self.times_i(self.scale(a, imag)))

    def rotate(self, a: _Complex, k: int, n: int) -> _Complex:
        """a * exp(2 pi i k/n)"""
        if 4 * k % n:
            root = cmath.rect(1, 2 * cmath.pi * k / n)
            return self.multiply(a, root.real, root.imag)
        for _ in range(4 * k // n % 4):
            a = self.times_i(a)
        return a

    def transform(self, values: list[_Complex], sign: int) -> list[_Complex]:
        n = len(values)
        if n % 2:
            return self._odd_transform(values, sign)
        even, odd = self.transform(values[::2], sign), self.transform(values[1::2], sign)
        odd = [self.rotate(value, sign * k, n) for k, value in enumerate(odd)]
        return [*map(self.add, even, odd), *map(self.subtract, even, odd)]

    def _odd_transform(self, values: list[_Complex], sign: int) -> list[_Complex]:
        n, results = len(values), [values[0]] * len(values)
        pairs = [(values[m], values[n - m]) for m in range(1, n // 2 + 1)]
        sums, differences = [self.add(*pair) for pair in pairs], [self.subtract(*pair) for pair in pairs]
        for k, pair_sum in enumerate(sums, 1):
            roots = [cmath.rect(1, sign * 2 * cmath.pi * k * m / n) for m in range(1, n // 2 + 1)]
            cosines = reduce(self.add, [self.scale(value, root.real) for value, root in zip(sums, roots)], values[0])
            sines = self.times_i(reduce(self.add, [self.scale(v, root.imag) for v, root in zip(differences, roots)]))
            results[0] = self.add(results[0], pair_sum)
            results[k], results[n - k] = self.add(cosines, sines), self.subtract(cosines, sines)
        return results


class _ButterflyRows:
    """Rows of a packed panel, from a first one on."""

    def __init__(self, builder: Any, panel: Any, first: Any, count: int, step: Any = None) -> None:
        """The rows are neighbours, unless they are `step` apart."""
        self.builder = builder
        data, step = arrays.data(builder, panel), INT64(1) if step is None else step
        rows = (builder.add(first, builder.mul(step, INT64(k))) for k in range(count))
        starts = [builder.gep(data, [builder.mul(row, INT64(2 * LANES))]) for row in rows]
        self.places = [(start, builder.gep(start, [INT64(LANES)])) for start in starts]

    def load(self) -> list[_Complex]:
        return [_Complex(*(vectors.load(self.builder, place, LANES) for place in pair)) for pair in self.places]

    def store(self, values: list[_Complex]) -> None:
        for pair, value in zip(self.places, values):
            for place, part in zip(pair, value):
                vectors.store(self.builder, place, part)

    def prefetch(self) -> None:
        for pair in self.places:
            for place in pair[: LANES // 4]:
                vectors.prefetch(self.builder, place)


def butterfly(radix: int, forward: bool) -> Primitive:
    """(panel, row, step, twiddles, index): in place on `radix` rows, `step` apart.

    Forward it decimates in frequency and backward in time, so no pass ever has to reorder the rows.
    """

    def emit(builder: Any, panel: Any, row: Any, step: Any, twiddles: Any, index: Any) -> None:
        arithmetic, rows = _Arithmetic(builder), _ButterflyRows(builder, panel, row, radix, step)

        def twiddled(k: int, value: _Complex) -> _Complex:
            parts = (arrays.cell(builder, twiddles, index, INT64(2 * k + part)) for part in (0, 1))
            real, imag = (vectors.shuffle(builder, vectors.load(builder, part, 1), [0] * LANES) for part in parts)
            return arithmetic.multiply(value, real, imag if forward else builder.fneg(imag)) if k else value

        if forward:
            rows.store([twiddled(k, value) for k, value in enumerate(arithmetic.transform(rows.load(), -1))])
        else:
            rows.store(arithmetic.transform([twiddled(k, value) for k, value in enumerate(rows.load())], 1))

    return Primitive(emit)


def last_butterfly(radix: int) -> Primitive:
    """(panel, row): the last forward pass, on neighbouring rows, which needs no twiddle factors."""

    def emit(builder: Any, panel: Any, row: Any) -> None:
        rows = _ButterflyRows(builder, panel, row, radix)
        rows.store(_Arithmetic(builder).transform(rows.load(), -1))

    return Primitive(emit)


def product_butterfly(radix: int) -> Primitive:
    """(product, waves, row, kernels, kernel row): the product with a kernel, and the first backward pass."""

    def emit(builder: Any, product: Any, waves: Any, row: Any, kernels: Any, kernel_row: Any) -> None:
        arithmetic = _Arithmetic(builder)
        places = (product, row), (waves, row), (kernels, kernel_row)
        target, a, b = (_ButterflyRows(builder, panel, first, radix) for panel, first in places)
        target.store(arithmetic.transform([arithmetic.multiply(x, *y) for x, y in zip(a.load(), b.load())], 1))

    return Primitive(emit)


def fetcher(rows: int) -> Primitive:
    """(panel, row): ask memory for some rows."""

    return Primitive(lambda builder, panel, row: _ButterflyRows(builder, panel, row, rows).prefetch())
