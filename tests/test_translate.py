"""Compiled loops give what the same functions give when Python runs them."""

import ctypes
import itertools
import math

import numpy as np
import pytest
from compiling import compiled_loop

from nlmpi.native.arrays import IndexTable, Indices, Reals, Reals2d, Reals3d
from nlmpi.native.lanes import call_address
from nlmpi.native.loops import blocks, eikonal, merging
from nlmpi.native.translate import TranslationError, routine

REALS = [0.0, -0.0, 1.0, -2.5, 0.1, 1 / 3, 1e300, 5e-324, math.inf, -math.inf, math.nan]
INTEGERS = [0, 1, -1, 2, -3, 7, -12, 2**31 + 1]


def assert_as_in_python(function, *argument_lists):
    loop = compiled_loop(function)
    for arguments in argument_lists:
        ours, theirs = ([np.copy(a) if isinstance(a, np.ndarray) else a for a in arguments] for _ in range(2))
        with np.errstate(all="ignore"):
            assert loop.bind(*ours)() == function(*theirs)
        for a, b in zip(ours, theirs):
            np.testing.assert_array_equal(a, b)
            np.testing.assert_array_equal(np.signbit(a) & (a == 0), np.signbit(b) & (b == 0))


def on_reals(out: Reals, x: Reals) -> int:
    a, b = x[0], x[1]
    out[0], out[1], out[2], out[3], out[4] = a + b, a - b, a * b, a / b, -a
    out[5], out[6], out[7], out[8] = min(a, b), max(a, b), max(1, a, b), abs(a)
    out[9], out[10], out[11], out[12], out[13], out[14] = a < b, a <= b, a > b, a >= b, a == b, a != b
    out[15], out[16], out[17], out[18], out[19] = a and b, a or b, not a, -1 < a <= b, bool(a)
    # A fused multiply-add would leave the product's rounding error here.
    out[20] = a * b - x[0] * x[1] * x[2]
    out[21] = math.sqrt(a) if a >= 0 else math.inf
    if abs(a) < 1e9:
        out[22], out[23], out[24] = int(a), math.floor(a), math.ceil(a)
    return 0


def test_doubles_keep_their_bits():
    pairs = itertools.product(REALS, repeat=2)
    assert_as_in_python(on_reals, *((np.zeros(25), np.array([a, b, 1.0])) for a, b in pairs))


def on_integers(out: Indices, ratio: Reals, x: Indices) -> int:
    a, b = x[0], x[1]
    out[0], out[1], out[2], out[3], out[4], out[5] = a + b, a - b, a * b, a // b, a % b, -a
    out[6], out[7], out[8], out[9], out[10] = a & b, a | b, a ^ b, a << 3, a >> 1
    out[11], out[12], out[13], out[14] = min(a, b), max(a, b), abs(a), int(a < b) + (a == b)
    out[15], out[16] = divmod(a, b)
    out[17], out[18], out[19] = a and b, a or b, (a < b) | (a > 0)
    ratio[0], ratio[1] = a / b, float(a) + 0.5 * b
    return a


def test_integers_round_down_and_survive_a_zero_divisor():
    pairs = itertools.product(INTEGERS, repeat=2)
    assert_as_in_python(on_integers, *((np.zeros(20, np.int64), np.zeros(2), np.array(pair)) for pair in pairs))


def ranges(start: int, stop: int, step: int) -> int:
    total, k = 0, -100
    for k in range(start, stop, step):
        if k == 3:
            continue
        for m in range(k):
            if m > 2:
                break
            total += m
        for m in k, 5, start:
            if m == 4:
                break
            elif m == 1:
                continue
            total = 2 * total % 1001 + m
        k += 100
    while True:
        total += 1
        if total % 7 == 0:
            return 1000 * total + k


def test_loops_run_both_ways_and_can_be_left():
    assert_as_in_python(ranges, *itertools.product([-2, 0, 9], [-4, 0, 8], [1, 3, -1, -2]))


def _count(calls: Indices, result: bool) -> bool:
    calls[0] += 1
    return result


@routine
def _scale(row: Reals, factor: float) -> None:
    if factor == 0:
        return
    for i in range(row.shape[0]):
        row[i] *= factor


def with_calls(cube: Reals3d, calls: Indices, n: int) -> int:
    layers, height, _ = cube.shape
    for layer in range(layers):
        plane = cube[layer]
        _scale(plane[layer % height], layer)
        _scale(cube[layer, -1], n)
        plane[-n, 0], plane[0, -1] = plane[0, -1], plane[-n, 0]
    a, b = (n, 0.5) if n > 1 else (1.5, n)
    cube[0, 0, 0] = cube[0, 0, 1] = a - b
    cube[int(_count(calls, True)), 0, 0] += 1
    if (_count(calls, n > 1) and _count(calls, n > 2)) or _count(calls, False):
        return 0 < _count(calls, True) < n
    return 2


def test_calls_rows_and_negative_indices_work_and_each_operand_is_computed_at_most_once():
    cube = np.random.default_rng(1).random((3, 4, 5))
    orders = cube, np.asfortranarray(cube)
    assert_as_in_python(with_calls, *((one, np.zeros(1, np.int64), n) for one in orders for n in range(4)))


def calling(addresses: Indices) -> int:
    return 1 + call_address(addresses[0], addresses[1])


def test_a_loop_calls_another_by_its_address():
    other = compiled_loop(ranges).bind(0, 8, 1)
    addresses = np.array([ctypes.cast(other.func, ctypes.c_void_p).value, ctypes.addressof(other.args[0])])
    assert compiled_loop(calling).bind(addresses)() == 1 + ranges(0, 8, 1)


def test_the_solvers_scalar_loops_agree_with_python():
    rng = np.random.default_rng(2)
    entries = rng.integers(0, 3, (40, 4))
    assert_as_in_python(blocks.tally, (np.zeros((3, 2)), rng.normal(size=(3, 3, 3)), entries, rng.normal(size=40)))

    members = np.array([0, 1, 3, 4, 5]), np.array([0, 1, -1, 1, 1])
    columns = np.array([[0, 1, -1], [-1, -1, 2], [3, -1, -1]])
    batches, spans = np.array([[0, 3, 3, -1, -1], [3, 5, 2, 1, 0]]), np.array([[0, 0], [0, 1]])
    state, results, filled = rng.normal(size=(2, 6)), np.zeros((2, 4)), np.zeros(2, np.int64)
    assert_as_in_python(merging.merge, (state, 2, *members, batches, spans, results, columns, filled, np.zeros(5)))

    distance, cost = np.full((9, 11), math.inf), 1 + rng.random((9, 11))
    distance[3, 4] = cost[3, 4] = 0
    flags, links = rng.choice(np.array([0, 0, 0, 1, 128], np.uint8), (9, 11)), np.zeros((99 + 32, 2), np.int64)
    bound = np.zeros((9, 11))
    bound[7, 9] = 0.2
    tables = np.array([1, 128]), np.array([0.1, 0.15]), links, 4, np.array([1])
    assert_as_in_python(eikonal.settle, (distance, cost, bound, np.array([[7, 9]]), flags, *tables))


def changes_type(x: Reals) -> int:
    total = 0
    total += x[0]
    return 0


def makes_a_list(n: int) -> int:
    return [n][0]


def calls_numpy(x: Reals) -> int:
    x[0] = np.exp(x[0])
    return 0


def takes_a_slice(x: Reals) -> int:
    return x[1:].shape[0]


def sets_a_row(x: Reals2d) -> int:
    x[0] = 1
    return 0


def indexes_by_a_double(table: IndexTable) -> int:
    return table[0, 1 / 2]


def raises_to_a_power(n: int) -> int:
    return n**2


def may_not_return(n: int) -> int:
    if n:
        return 1


def lacks_a_type(n) -> int:
    return n


def takes_a_double(x: float) -> int:
    return int(x)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (changes_type, r"test_translate.py:\d+: cannot compile `total \+= x\[0\]`: it has float64 where int64 is"),
        (makes_a_list, r"`\[n\]`: it is outside the subset"),
        (calls_numpy, "this function has no translation"),
        (takes_a_slice, "outside the subset"),
        (sets_a_row, "single entries of arrays"),
        (indexes_by_a_double, "an index must be an integer"),
        (raises_to_a_power, "this operator has no translation for int64"),
        (may_not_return, "can end without returning"),
        (lacks_a_type, "must annotate"),
        (takes_a_double, "only arrays and integers"),
    ],
)
def test_anything_else_is_refused_with_its_reason(function, message):
    with pytest.raises(TranslationError, match=message):
        compiled_loop(function)
