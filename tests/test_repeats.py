"""Many densities that act on each other: the loops that stand for their repeated parts, and the size of their code."""

import numpy as np
import pytest

import nlmpi
from nlmpi.box import Box, Patch
from nlmpi.formula.expr import load, maximum, total
from nlmpi.formula.planes import Plane, Storage
from nlmpi.native.emit import expanded
from nlmpi.native.library import Library
from nlmpi.native.pipeline import pipeline
from nlmpi.native.program import Pass, Program, rarely
from nlmpi.native.repeats import find_repeats
from nlmpi.schemes.equation import Equation
from nlmpi.schemes.measures import Detail
from nlmpi.schemes.stability import StepBound
from nlmpi.schemes.update import Update


def test_loops_over_pairs_agree_with_numpy():
    count, box = 28, Box(0, 13, 0, 3)
    given = [Plane("u", (k,), Storage.TILE) for k in range(count)]
    results = [Plane("out", (k,)) for k in range(count)]
    pairs = [(i, j) for i in range(count) for j in range(count) if i != j]
    gaps = {(i, j): maximum(load(given[i]) * load(given[j], 1, 0) - load(given[j]), 0) for i, j in pairs}
    rows = [total(gaps[i, j] * (load(given[j]) < 0.7) for j in range(count) if j != i) for i in range(count)]
    stores = {plane: rarely(row > 1, row * row, row) for plane, row in zip(results, rows)}
    part = Pass(stores, maxima=gaps, sums=dict(enumerate(rows)))
    assert find_repeats(expanded(part.formulas))

    wider = Box(0, 14, 0, 3)
    planes = {plane: Patch.zeros(wider) for plane in given + results}
    values = np.random.default_rng(0).uniform(-1, 1, (count, *wider.shape))
    for plane, value in zip(given, values):
        planes[plane][wider] = value
    found = np.zeros(len(pairs) + count)
    Library().kernel(Program([part])).bind(box, planes, results=found)()

    here, right = values[..., :-1], values[..., 1:]
    expected_gaps = np.maximum(here[:, None] * right - here, 0) * ~np.eye(count, dtype=bool)[..., None, None]
    expected_rows = (expected_gaps * (here < 0.7)).sum(axis=1)
    stored = [planes[plane][box] for plane in results]
    np.testing.assert_allclose(stored, np.where(expected_rows > 1, expected_rows**2, expected_rows), atol=1e-12)
    np.testing.assert_allclose(found[: len(pairs)], [expected_gaps[pair].max() for pair in pairs], atol=1e-14)
    np.testing.assert_allclose(found[len(pairs) :], expected_rows.sum(axis=(1, 2)), rtol=1e-13)


def crowd(count):
    exits = {f"e{k}": {"line": [[2 * k + 0.5, 0], [2 * k + 1.5, 0]]} for k in range(count)}
    area = {"x": [0, 32], "y": [1, 3]}
    groups = {f"g{k}": {"count": 5, "area": area, "exits": [f"e{k}"]} for k in range(count)}
    return {"crowd": {"walkable": {"x": [0, 32], "y": [0, 4]}, "exit": exits, "group": groups}}


def conveyor(count):
    belt = {"area": {"x": [0, 17], "y": [0, 2]}, "speed": 0.5, "direction": 0}
    diverters = {
        f"d{k}": {"line": [[k + 0.5, 2], [k + 1, 1]], "part": [f"p{k}"], "schedule": [[0, 1], [k + 2, 0]]}
        for k in range(count)
    }
    parts = {f"p{k}": {"diameter": 0.2} for k in range(count)}
    return {"conveyor": {"belt": {"main": belt}, "diverter": diverters, "part": parts}}


def instructions(model, detail):
    equation = Equation(nlmpi.load({"grid": {"spacing": 0.25}, "time": {"end": 1}, **model}))
    measures = StepBound(equation, [(0, 1)] * len(equation.balances)).measures
    module = pipeline(Update(equation, measures).sweep(equation.sweeps[0], detail))
    return sum(len(block.instructions) for function in module.functions for block in function.blocks)


@pytest.mark.slow
@pytest.mark.parametrize("model", [crowd, conveyor])
@pytest.mark.parametrize("detail", [Detail.NONE, Detail.ALL])
def test_code_grows_no_faster_than_the_groups_and_diverters(model, detail):
    assert instructions(model(16), detail) < 2.3 * instructions(model(8), detail)
