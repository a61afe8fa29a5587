"""FFTW plans for batches of rows: measured once, shared between the ranks, and kept between runs."""

import timeit
from typing import Any

import numpy as np

from nlmpi import cache
from nlmpi.box import Array
from nlmpi.native import target
from nlmpi.native.library import Call
from nlmpi.parallel.team import Team

# On a busy machine FFTW's own measurements pick plans that differ by a third, so it gets several tries.
PLANNING_TRIES, PLANNING_SECONDS = 4, 0.5
# It seldom errs on arrays that stay in the nearest caches, and those of a small case would be most of its first run.
SMALL_BYTES, TRIES_IF_SMALL = 1 << 16, 2


def fast_lengths(least: int, factors: tuple[int, ...] = (1, 3, 5, 7, 9, 15)) -> list[int]:
    """For each odd factor, the shortest multiple of 8 with that factor that is long enough; shortest first."""
    return sorted(8 * factor << ((least - 1) // (8 * factor)).bit_length() for factor in factors)


class FftwPlanner:
    """Makes every rank use the plan that the root measured, which FFTW calls wisdom."""

    def __init__(self, team: Team) -> None:
        self.team = team
        self.wisdom: dict[str, bytes] = {}

    def share(self, source: Array, result: Array, forward: bool) -> Call:
        """A transform that every rank needs, with the same strides. Both arrays end up as zeros."""
        import pyfftw

        layouts = [(array.shape, array.strides, array.dtype.name) for array in (source, result)]
        key = f"wisdom {pyfftw.__version__} {target.SIGNATURE} {layouts} {forward}"

        def wisdom() -> bytes:
            # Wisdom from another build of FFTW is rejected on import, and then measured again.
            known = cache.read(key)
            if known is None or not pyfftw.import_wisdom((known, b"", b""))[0]:
                known = self._measure(source, result, forward)
                cache.write(key, known)
            return known

        if key not in self.wisdom:
            self.wisdom[key] = self.team.share(wisdom)
        pyfftw.forget_wisdom()
        pyfftw.import_wisdom((self.wisdom[key], b"", b""))
        call = self.transform(source, result, forward)
        source[...] = result[...] = 0
        return call

    def _measure(self, source: Array, result: Array, forward: bool) -> bytes:
        """The wisdom of the quickest of several plans."""
        import pyfftw

        plans: dict[bytes, Call] = {}
        for _ in range(TRIES_IF_SMALL if source.nbytes <= SMALL_BYTES else PLANNING_TRIES):
            pyfftw.forget_wisdom()
            call = self.transform(source, result, forward)
            plans[pyfftw.export_wisdom()[0]] = call
        source[...] = 0
        rounds = [[timeit.timeit(call, number=2) for call in plans.values()] for _ in range(20)]
        return list(plans)[int(np.min(rounds, axis=0).argmin())]

    def transform(self, source: Array, result: Array, forward: bool) -> Call:
        """Unnormalised. Straight after `share` for arrays of this layout it is quick, and leaves them untouched."""
        import pyfftw

        flags = ["FFTW_MEASURE"] + ["FFTW_DESTROY_INPUT"] * (not forward)
        direction = "FFTW_FORWARD" if forward else "FFTW_BACKWARD"
        plan: Any = pyfftw.FFTW(source, result, (-1,), direction, flags, 1, PLANNING_SECONDS)
        call: Call = plan.execute
        return call


def as_reals(spectrum: Array) -> Array:
    """A view with the real and imaginary parts side by side, as the compiled loops take them."""
    return spectrum.view(np.float64)
