"""The formulas of one pass, as LLVM instructions on one vector of cells."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

from nlmpi.formula.expr import Expr, walk
from nlmpi.formula.lowering import lowered
from nlmpi.formula.planes import Plane, Storage
from nlmpi.native import vectors
from nlmpi.native.program import CONSTANTS, FIRST_PLANE, SCALARS, Pass, Program
from nlmpi.native.repeats import LEAST_REPEATS, Repeat, count_readers
from nlmpi.native.tables import Room, looked_up
from nlmpi.native.target import HAS_AVX512, LANES
from nlmpi.native.vectors import BIT, BYTE, DOUBLE, INT64

ROWS_PREFETCHED = 4
CELL_BYTES = {Storage.FLAGS: 1, Storage.PER_ROW: 0}
ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv", "neg": "fneg"}
INTRINSICS = {"abs": "fabs", "round": "rint"} | {op: op for op in ("sqrt", "floor", "copysign", "fma")}
ORDERED = {"lt": "<", "le": "<=", "eq": "=="}
REALS, INTEGERS = ir.VectorType(DOUBLE, LANES), ir.VectorType(INT64, LANES)


def expanded(formulas: list[Expr]) -> list[Expr]:
    """The formulas in the primitives that `Emitter` knows, for this processor."""
    return lowered(formulas, has_root_estimate=HAS_AVX512)


def invariant(builder: Any, pointer: Any, index: int) -> Any:
    """An entry of an array that does not change during the call, so that its load can leave the loops."""
    value = builder.load(builder.gep(pointer, [INT64(index)]))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


class Emitter:
    """Writes the instructions for the vector of cells that starts at row j and column i of a block."""

    def __init__(self, builder: Any, program: Program, frame: Any, j: Any, i: Any) -> None:
        self.builder, self.program, self.frame, self.j, self.i = builder, program, frame, j, i
        self.values: dict[Expr, Any] = {}
        self.readers: Counter[Expr] = Counter()
        self.first_words = {plane: INT64(FIRST_PLANE + 3 * index) for index, plane in enumerate(program.planes)}
        # Loops over repeats find their operands in the room, and leave their results there.
        self.room: Room
        self.places: dict[Expr, int] = {}

    def run(self, part: Pass, formulas: list[Expr], repeats: list[Repeat], remaining: Any) -> None:
        """Emit the pass for the next `remaining` cells or LANES of them. `formulas` are its own, `expanded`."""
        builder = self.builder
        self.readers = count_readers(formulas)
        targets = [self.address(plane, 0, 0) for plane in part.stores]
        self.prefetch(self.program.streams(part), in_a_loop=bool(repeats))
        if repeats:
            self.room = Room(builder, len(self.readers))
        for repeat in repeats:
            self.emit_loop(repeat)
        stored = formulas[: len(targets)]
        self.emit_all([formula for formula in formulas if formula not in self.places] + stored)
        for target, value in zip(targets, [self.real(formula) for formula in stored]):
            vectors.store_first(builder, target, value, remaining)

    @contextmanager
    def if_needed(self, needed: Expr, part: Pass, remaining: Any) -> Iterator[None]:
        """What is emitted meanwhile runs only if some lane is `needed`. Otherwise the pass stores zeros."""
        self.emit_all([needed])
        with self.builder.if_else(self.any_lane(self.truth(needed))) as (working, idle):
            with idle:
                for plane in part.stores:
                    vectors.store_first(self.builder, self.address(plane, 0, 0), _all(0.0), remaining)
            with working:
                yield

    def prefetch(self, planes: list[Plane], in_a_loop: bool) -> None:
        builder = self.builder
        if planes and in_a_loop:
            with vectors.loop(builder, INT64(0), INT64(len(planes)), unrolls=False) as k, self.standing_for(planes, k):
                vectors.prefetch(builder, self.address(planes[0], 0, ROWS_PREFETCHED))
        else:
            for plane in planes:
                vectors.prefetch(builder, self.address(plane, 0, ROWS_PREFETCHED))

    def emit_all(self, formulas: list[Expr]) -> None:
        order = walk(*formulas, stop=lambda entry: entry.op == "rarely" or entry in self.values or entry in self.places)
        # Leaves come first: what is read before any branch can be lifted out of the loop.
        for entry in sorted(order, key=lambda entry: bool(entry.args)):
            if entry not in self.values:
                self.values[entry] = self.emit(entry)

    def emit_loop(self, repeat: Repeat) -> None:
        """Compute all the formulas of a repeat with the instructions of the first, and leave them in the room."""
        builder, columns = self.builder, list(zip(*repeat.operands))
        self.emit_all([column[0] for column in columns if len(set(column)) == 1])
        varying = {column[0]: self.put_in_room(column) for column in columns if len(set(column)) > 1}
        with self.filling_room(repeat.formulas) as (k, place):
            for operand, places in varying.items():
                self.values[operand] = builder.load(self.room[looked_up(builder, places, k)])
            self.emit_all(repeat.formulas[:1])
            builder.store(self.real(repeat.formulas[0]), place)

    def emit_loads(self, loads: list[Expr]) -> None:
        """Copy loads that differ only in their planes to the room, with the instructions of the first."""
        with self.filling_room(loads) as (k, place), self.standing_for([entry.value[0] for entry in loads], k):
            self.builder.store(self.leaf(loads[0]), place)

    @contextmanager
    def standing_for(self, planes: list[Plane], k: Any) -> Iterator[None]:
        """Meanwhile, what is written for the first of the planes acts on plane k."""
        words = [self.first_words[plane] for plane in planes]
        self.first_words[planes[0]] = looked_up(self.builder, [word.constant for word in words], k)
        yield
        self.first_words[planes[0]] = words[0]

    @contextmanager
    def filling_room(self, formulas: list[Expr]) -> Iterator[tuple[Any, Any]]:
        """A loop that gives the index of each formula, and the address at which to store its value."""
        outside, first = dict(self.values), len(self.places)
        with vectors.loop(self.builder, INT64(0), INT64(len(formulas)), unrolls=False) as k:
            yield k, self.room[self.builder.add(k, INT64(first))]
        self.values = outside
        self.places |= {formula: first + index for index, formula in enumerate(formulas)}

    def put_in_room(self, formulas: Sequence[Expr]) -> list[int]:
        """Returns their places."""
        alike: dict[Hashable, list[Expr]] = {}
        for entry in dict.fromkeys(formulas):
            if entry.op == "load" and entry not in self.places:
                plane, *offset = entry.value
                alike.setdefault((plane.storage, self.program.row_taps.get(plane), *offset), []).append(entry)
        for loads in alike.values():
            if len(loads) >= LEAST_REPEATS:
                self.emit_loads(loads)
        for formula in formulas:
            if formula not in self.places:
                self.emit_all([formula])
                self.builder.store(self.real(formula), self.room[len(self.places)])
                self.places[formula] = len(self.places)
        return [self.places[formula] for formula in formulas]

    def words(self, plane: Plane) -> list[Any]:
        """The three entries of the frame that say where a plane lies; see `Kernel.bind`."""
        first = self.builder.gep(self.frame, [self.first_words[plane]])
        return [invariant(self.builder, first, word) for word in range(3)]

    def interpolated(self, plane: Plane, di: int, dj: int) -> Any:
        """A load from a plane that is given as `library.Interpolated`."""
        builder, taps, (origin, stride, table) = self.builder, self.program.row_taps[plane], self.words(plane)
        position = builder.mul(builder.add(self.j, INT64(dj)), INT64(1 + taps))
        entry = builder.gep(builder.inttoptr(table, DOUBLE.as_pointer()), [position])
        first, total = builder.fptosi(invariant(self.builder, entry, 0), INT64), None
        for k in range(taps):
            row = builder.add(origin, builder.mul(builder.add(first, INT64(k)), stride))
            cells = builder.gep(builder.inttoptr(row, DOUBLE.as_pointer()), [builder.add(self.i, INT64(di))])
            pair = (
                vectors.broadcast(builder, invariant(self.builder, entry, 1 + k), LANES),
                vectors.load(builder, cells, LANES),
            )
            total = builder.fmul(*pair) if total is None else vectors.elementwise(builder, "fmuladd", *pair, total)
        return total

    def address(self, plane: Plane, di: int, dj: int) -> Any:
        builder = self.builder
        origin, stride, row_mask = self.words(plane)
        row = builder.mul(builder.and_(builder.add(self.j, INT64(dj)), row_mask), stride)
        cell_bytes = CELL_BYTES.get(plane.storage, 8)
        start = vectors.offset(builder, builder.inttoptr(origin, BYTE.as_pointer()), row)
        return vectors.offset(builder, start, builder.mul(builder.add(self.i, INT64(di)), INT64(cell_bytes)))

    def real(self, entry: Expr) -> Any:
        """An emitted value as doubles, even if it is the result of a test."""
        value = self.values[entry]
        return self.builder.select(value, _all(1.0), _all(0.0)) if value.type.element == BIT else value

    def truth(self, entry: Expr) -> Any:
        """An emitted value as bits. All but 0 is true, NaN too."""
        value = self.values[entry]
        return value if value.type.element == BIT else self.builder.fcmp_unordered("!=", value, _all(0.0))

    def larger(self, a: Any, b: Any) -> Any:
        """One instruction, which ignores a NaN in b."""
        return self.builder.select(self.builder.fcmp_ordered(">", b, a), b, a)

    def emit(self, entry: Expr) -> Any:
        builder, op, args = self.builder, entry.op, entry.args
        if entry in self.places:
            return builder.load(self.room[self.places[entry]])
        if not args:
            return self.leaf(entry)
        if op == "flag":
            bits = builder.and_(self.values[args[0]], vectors.constant(BYTE, [entry.value] * LANES))
            return builder.icmp_unsigned("!=", bits, vectors.constant(BYTE, [0] * LANES))
        if op in ("and", "or", "not"):
            return getattr(builder, op + "_")(*map(self.truth, args))
        if op == "where":
            return builder.select(self.truth(args[0]), self.real(args[1]), self.real(args[2]))
        if op == "rarely":
            return self.rarely(*args)
        if op == "libm_where":
            return self.libm_where(entry.value, self.truth(args[0]), *map(self.real, args[1:]))
        if op in ("add", "sub") and (fused := self.fused(entry)) is not None:
            return fused
        return self.on_reals(op, *map(self.real, args))

    def leaf(self, entry: Expr) -> Any:
        builder = self.builder
        if entry.is_number:
            return _all(entry.value)
        if entry.op in ("name", "constant"):
            lifted = entry.op == "constant"
            index = entry.value if lifted else self.program.scalars.index(entry.value)
            table = builder.inttoptr(
                invariant(self.builder, self.frame, CONSTANTS if lifted else SCALARS), DOUBLE.as_pointer()
            )
            return vectors.broadcast(builder, invariant(self.builder, table, index), LANES)
        if entry.value[0] in self.program.row_taps:
            return self.interpolated(*entry.value)
        plane, address = entry.value[0], self.address(*entry.value)
        if plane.storage is Storage.PER_ROW:
            return vectors.shuffle(builder, vectors.load(builder, address, 1), [0] * LANES)
        return vectors.load(builder, address, LANES, BYTE if plane.storage is Storage.FLAGS else DOUBLE)

    def on_reals(self, op: str, *values: Any) -> Any:
        """The primitives whose arguments are all doubles."""
        builder, a, b = self.builder, values[0], values[-1]
        if op == "unfused":
            return a
        if op in ARITHMETIC:
            return getattr(builder, ARITHMETIC[op])(*values)
        if op in INTRINSICS:
            return vectors.elementwise(builder, INTRINSICS[op], *values)
        if op in ORDERED:
            return builder.fcmp_ordered(ORDERED[op], a, b)
        if op == "ne":
            return builder.fcmp_unordered("!=", a, b)
        if op == "maximum":
            return self.larger(a, b)
        if op == "minimum":
            return builder.select(builder.fcmp_ordered("<", b, a), b, a)
        if op == "inverse_root_estimate":
            return vectors.call(builder, "llvm.x86.avx512.rsqrt14.pd.512", REALS, a, a, BYTE(-1))
        bits = builder.bitcast(b, INTEGERS)
        if op == "flip_by_last_bit":
            return builder.bitcast(builder.xor(builder.bitcast(a, INTEGERS), builder.shl(bits, _integers(63))), REALS)
        if op == "last_bits_as_exponent":
            return builder.bitcast(builder.shl(bits, _integers(52)), REALS)
        if op == "exponent":
            return builder.sitofp(builder.sub(builder.lshr(bits, _integers(52)), _integers(1023)), REALS)
        raise ValueError(f"no machine code for {op}")

    def fused(self, entry: Expr) -> Any:
        """A multiply-add, unless the product is also used elsewhere, where it would be rounded differently."""
        builder = self.builder
        for position, product in enumerate(entry.args):
            if product.op == "mul" and self.readers[product] == 1:
                a, b, other = map(self.real, (*product.args, entry.args[1 - position]))
                if entry.op == "sub":
                    a, other = (builder.fneg(a), other) if position else (a, builder.fneg(other))
                return vectors.elementwise(builder, "fmuladd", a, b, other)
        return None

    def rarely(self, condition: Expr, then: Expr, otherwise: Expr) -> Any:
        self.emit_all([condition, otherwise])
        outside = dict(self.values)

        def in_branch() -> Any:
            self.emit_all([then])
            return self.real(then)

        value, self.values = self.if_any(self.truth(condition), in_branch, self.real(otherwise)), outside
        return value

    def libm_where(self, function: str, hard: Any, easy_value: Any, *arguments: Any) -> Any:
        """Calls libm only if some lane is `hard`. LLVM has an instruction for fmod, and intrinsics for the rest."""
        if function == "fmod":
            return self.if_any(hard, lambda: self.builder.frem(*arguments), easy_value)
        return self.if_any(hard, lambda: vectors.elementwise(self.builder, function, *arguments), easy_value)

    def any_lane(self, chosen: Any) -> Any:
        return vectors.call(self.builder, f"llvm.vector.reduce.or.v{LANES}i1", BIT, chosen)

    def if_any(self, chosen: Any, emit_value: Callable[[], Any], otherwise: Any) -> Any:
        """A value in the chosen lanes, whose instructions are passed over if there are none."""
        builder, before = self.builder, self.builder.block
        with builder.if_then(self.any_lane(chosen), likely=False):
            mixed, detour = builder.select(chosen, emit_value(), otherwise), builder.block
        value = builder.phi(REALS)
        value.add_incoming(otherwise, before)
        value.add_incoming(mixed, detour)
        return value


def _all(value: float) -> Any:
    return vectors.constant(DOUBLE, [value] * LANES)


def _integers(value: int) -> Any:
    return vectors.constant(INT64, [value] * LANES)
