"""Loading machine code, and binding it to arrays so that a call costs a fraction of a microsecond."""

import ctypes
import functools
import hashlib
from collections.abc import Callable, Mapping
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np

from nlmpi import cache
from nlmpi.box import Array, Box, Patch
from nlmpi.formula.planes import Plane
from nlmpi.native import stencil, target
from nlmpi.native.program import Program

Call = Callable[[], Any]
PROTOTYPE = ctypes.PYFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)


class RollingRows(NamedTuple):
    """A plane of which only a few rows exist at a time, a power of two. The block's first cell is column `origin`."""

    rows: Array
    origin: int


class Interpolated(NamedTuple):
    """A plane on `box` whose row j is the sum over k of table[j, 1 + k] * rows[table[j, 0] + k]."""

    rows: Array
    table: Array
    box: Box


PlaneData = Patch | RollingRows | Interpolated


def _bound(function: Any, words: list[int], keep_alive: object) -> Call:
    frame = (ctypes.c_int64 * len(words))(*words)
    call = functools.partial(function, frame)
    call.__dict__["arrays"] = keep_alive
    return call


class Loop:
    """A compiled function of `loops`."""

    def __init__(self, function: Any, signature: str) -> None:
        self.function, self.signature = function, signature

    def bind(self, *arguments: Array | int) -> Call:
        """Rows must be contiguous. Loops work in whole vectors, so arrays come from `box.allocate`."""
        words, kinds = [], []
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                words += [argument.ctypes.data, *argument.shape, *argument.strides]
                kinds.append(f"{argument.dtype.type.__name__}[{argument.ndim}]")
            else:
                words.append(argument)
                kinds.append("int64")
        if " ".join(kinds) != self.signature:
            raise TypeError(f"the loop takes {self.signature}, not {' '.join(kinds)}")
        return _bound(self.function, words, arguments)


class Kernel:
    """A compiled program."""

    def __init__(self, function: Any, program: Program) -> None:
        self.function, self.program = function, program
        self.constants = np.array([number.value for number in program.constants], float)
        self.constants_address = self.constants.ctypes.data

    def bind(
        self, box: Box, planes: Mapping[Plane, PlaneData], scalars: Array | None = None, results: Array | None = None
    ) -> Call:
        """The call that runs the program on `box`. It reads `scalars` afresh each time."""
        addresses = []
        for array, labels in (scalars, self.program.scalars), (results, self.program.results):
            if len(labels) > (0 if array is None else array.size):
                raise IndexError(f"no room for {labels}")
            addresses.append(0 if array is None else array.ctypes.data)
        words = [box.height, box.width, addresses[0], self.constants_address, addresses[1]]
        used = [planes[label] for label in self.program.planes]
        for plane, (label, offsets) in zip(used, self.program.planes.items()):
            if isinstance(plane, RollingRows):
                words += [plane.rows.ctypes.data + 8 * plane.origin, plane.rows.strides[0], len(plane.rows) - 1]
                continue
            if box.size and not plane.box.contains(box.reach(offsets)):
                raise IndexError(f"{label} covers {plane.box}, not {box.reach(offsets)}")
            di, dj = box.x0 - plane.box.x0, box.y0 - plane.box.y0
            if isinstance(plane, Interpolated):
                table = plane.table.ctypes.data + dj * plane.table.strides[0]
                words += [plane.rows.ctypes.data + 8 * di, plane.rows.strides[0], table]
            else:
                row, cell = plane.array.strides
                # A kernel prefetches coming rows, and in one dimension those would be somebody else's memory.
                row *= len(plane.array) > 1
                words += [plane.address + dj * row + di * cell, row, -1]
        return _bound(self.function, words, (self, used, scalars, results))


class Library:
    """Every rank asks for the same code in the same order; one compiles it, and `share` hands it round."""

    def __init__(self, share: Callable[[Callable[[], Any]], Any] = lambda make: make()) -> None:
        self.share, self.compiling_seconds = share, 0.0

    def loop(self, name: str) -> Loop:
        """A function of `loops`, as in "sums.separable"."""

        def compile_loop() -> bytes:
            from nlmpi.native import objects

            return objects.compile_loop(name)

        signature, code = self._obtain(name, compile_loop).split(b"\n", 1)
        return Loop(_load(code), signature.decode())

    def unrolled(self, layout: stencil.Stencil, single: bool) -> Loop:
        """The direct sum for one layout of weights; see `unrolled`."""

        def compile_stencil() -> bytes:
            from nlmpi.native import objects

            return objects.compile_stencil(layout, single)

        return Loop(_load(self._obtain(f"{layout} {single}", compile_stencil)), stencil.SIGNATURE)

    def kernel(self, program: Program) -> Kernel:
        def compile_program() -> bytes:
            from nlmpi.native import objects

            return objects.compile_program(program)

        # The machine code of functions is written in `formula`.
        description = f"{_source_digest('formula')}\n{program.text}"
        return Kernel(_load(self._obtain(description, compile_program)), program)

    def _obtain(self, description: str, make: Callable[[], bytes]) -> bytes:
        key = f"{_source_digest('native')} {target.SIGNATURE}\n{description}"

        def obtain() -> tuple[str, bytes]:
            code = cache.read(key)
            if code is None:
                began = perf_counter()
                code = make()
                self.compiling_seconds += perf_counter() - began
                cache.write(key, code)
            return key, code

        shared_key, code = self.share(obtain)
        return bytes(code if shared_key == key else obtain()[1])


@functools.cache
def _source_digest(folder: str) -> str:
    sources = sorted((Path(__file__).parents[1] / folder).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


@functools.cache
def _load(code: bytes) -> Any:
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target.machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    function: Any = PROTOTYPE(engine.get_function_address(target.ENTRY))
    function.engine = engine
    return function
