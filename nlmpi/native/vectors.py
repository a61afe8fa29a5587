"""Small pieces of LLVM code on vectors of doubles."""

import functools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

DOUBLE, INT64, INT32, BYTE, BIT = ir.DoubleType(), ir.IntType(64), ir.IntType(32), ir.IntType(8), ir.IntType(1)


def constant(element: Any, values: Iterable[float]) -> Any:
    entries = [element(value) for value in values]
    return ir.Constant(ir.VectorType(element, len(entries)), entries)


@functools.cache
def _mask(order: tuple[int, ...]) -> Any:
    """Most shuffles share a few orders, which llvmlite is slow to make and to print."""
    return constant(INT32, order)


def shuffle(builder: Any, first: Any, order: Iterable[int], second: Any = None) -> Any:
    return builder.shuffle_vector(first, first if second is None else second, _mask(tuple(order)))


def broadcast(builder: Any, scalar: Any, width: int) -> Any:
    single = builder.insert_element(ir.VectorType(scalar.type, 1)(ir.Undefined), scalar, INT32(0))
    return shuffle(builder, single, [0] * width)


def concatenate(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        parts = [shuffle(builder, a, range(2 * a.type.count), b) for a, b in zip(parts[::2], parts[1::2])]
    return parts[0]


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, kind, name), arguments)


@contextmanager
def loop(builder: Any, start: Any, stop: Any, step: int = 1, unrolls: bool = True) -> Iterator[Any]:
    """for index in range(start, stop, step). `unrolls` says whether LLVM may write it out."""
    before, (test, body, after) = builder.block, (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    index = builder.phi(INT64)
    index.add_incoming(start, before)
    builder.cbranch(builder.icmp_signed("<", index, stop), body, after)
    builder.position_at_end(body)
    yield index
    index.add_incoming(builder.add(index, INT64(step), flags=["nsw"]), builder.block)
    back = builder.branch(test)
    if not unrolls:
        # LLVM wants a loop's options in a node that starts with itself.
        module = builder.module
        option = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
        options = ir.MDValue(module, [], name=str(len(module.metadata)))
        options.operands = options, option
        back.set_metadata("llvm.loop", options)
    builder.position_at_end(after)


def variable(builder: Any, kind: Any) -> Any:
    """A place for a value that changes. LLVM moves it to a register, because it is made in the first block."""
    with builder.goto_entry_block():
        return builder.alloca(kind)


def elementwise(builder: Any, name: str, *arguments: Any) -> Any:
    kind = arguments[0].type
    return call(builder, f"llvm.{name}.v{kind.count}f64", kind, *arguments)


def offset(builder: Any, pointer: Any, byte_count: Any) -> Any:
    return builder.gep(builder.bitcast(pointer, BYTE.as_pointer()), [byte_count])


def load(builder: Any, address: Any, width: int, element: Any = DOUBLE) -> Any:
    return builder.load(builder.bitcast(address, ir.VectorType(element, width).as_pointer()), align=1)


def store(builder: Any, address: Any, value: Any, past_cache: bool = False) -> None:
    """A store past the cache must be aligned, and be followed by a `fence` before others read it."""
    alignment = min(8 * value.type.count, 64) if past_cache else 1
    instruction = builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=alignment)
    if past_cache:
        instruction.set_metadata("nontemporal", builder.module.add_metadata([INT32(1)]))


def fence(builder: Any) -> None:
    builder.fence("seq_cst")


def first_lanes(builder: Any, count: Any, width: int) -> Any:
    return builder.icmp_signed("<", constant(INT64, range(width)), broadcast(builder, count, width))


def store_first(builder: Any, address: Any, value: Any, count: Any) -> None:
    """Store no more than `count` lanes."""
    width = value.type.count
    with builder.if_else(builder.icmp_signed(">=", count, INT64(width)), likely=True) as (whole, part):
        with whole:
            store(builder, address, value)
        with part:
            mask = first_lanes(builder, count, width)
            call(builder, f"llvm.masked.store.v{width}f64.p0", ir.VoidType(), value, address, INT32(8), mask)


def prefetch(builder: Any, address: Any) -> None:
    place = builder.bitcast(address, BYTE.as_pointer())
    call(builder, "llvm.prefetch.p0", ir.VoidType(), place, INT32(0), INT32(2), INT32(1))
