"""FFTW plans that are measured once, shared between the ranks, and kept between runs."""

from typing import Any

import numpy as np

from nlmpi import cache
from nlmpi.box import Array
from nlmpi.native import target
from nlmpi.native.library import Call
from nlmpi.parallel.team import Team

PLANNING_SECONDS = 2.0


def fast_lengths(least: int, factors: tuple[int, ...] = (1, 3, 5, 7, 9, 15, 25, 27)) -> list[int]:
    """For each odd factor, the shortest multiple of 8 with that factor that is long enough; shortest first."""
    return sorted(8 * factor << ((least - 1) // (8 * factor)).bit_length() for factor in factors)


class Planner:
    def __init__(self, team: Team) -> None:
        self.team = team
        self.wisdom: list[bytes] = []

    def share(self, source: Array, result: Array, axes: tuple[int, ...], forward: bool) -> Call:
        """A transform that every rank needs, with the same strides. Planning overwrites both arrays."""
        import pyfftw

        layouts = [(array.shape, array.strides, array.dtype.name) for array in (source, result)]
        key = f"wisdom {pyfftw.__version__} {target.SIGNATURE} {layouts} {axes} {forward}"

        def wisdom() -> bytes:
            # Wisdom from another FFTW build is rejected on import, and then measured again.
            known = cache.read(key)
            if known is None or not pyfftw.import_wisdom((known, b"", b""))[0]:
                pyfftw.forget_wisdom()
                self.transform(source, result, axes, forward)
                known = pyfftw.export_wisdom()[0]
                cache.write(key, known)
            return bytes(known)

        self.wisdom.append(self.team.share(wisdom))
        for known in self.wisdom:
            pyfftw.import_wisdom((known, b"", b""))
        call = self.transform(source, result, axes, forward)
        source[...] = result[...] = 0
        return call

    def transform(self, source: Array, result: Array, axes: tuple[int, ...], forward: bool) -> Call:
        """Unnormalised. After `share` for arrays of this layout it is quick, and leaves them untouched."""
        import pyfftw

        flags = ["FFTW_MEASURE"] + ["FFTW_DESTROY_INPUT"] * (not forward)
        direction = "FFTW_FORWARD" if forward else "FFTW_BACKWARD"
        plan: Any = pyfftw.FFTW(source, result, axes, direction, flags, 1, PLANNING_SECONDS)
        call: Call = plan.execute
        return call


def as_reals(spectrum: Array) -> Array:
    return spectrum.view(np.float64)
