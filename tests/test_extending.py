"""The examples of docs/extending.md do what the page says."""

import re
import runpy
import textwrap
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
from compiling import compiled, compiled_loop
from helpers import TRAFFIC, run

import nlmpi
from nlmpi.features import catalogue
from nlmpi.formula.functions import FUNCTIONS
from nlmpi.formula.operations import MEANING
from nlmpi.models.expand import MODELS
from nlmpi.numerics.fluxes import FLUXES
from nlmpi.schemes import equation

PAGE = (Path(__file__).parents[1] / "docs/extending.md").read_text(encoding="utf-8")


def blocks(language):
    return [textwrap.dedent(block) for block in re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)]


@pytest.fixture
def defined():
    names = {}
    for block in blocks("python"):
        exec(block, names)
    return names


def test_the_new_function_compiles(defined, monkeypatch):
    monkeypatch.setitem(FUNCTIONS, "sech", defined["sech"])
    monkeypatch.setitem(MEANING, "sech", defined["sech"].numpy)
    x = np.linspace(-3, 3, 20)
    np.testing.assert_allclose(compiled("sech(x)", x), 2 / (np.exp(x) + np.exp(-x)), rtol=1e-15)


def test_the_new_loop_counts(tmp_path):
    (source,) = (block for block in blocks("python") if "count_above" in block)
    (tmp_path / "counting.py").write_text(source)
    loop = compiled_loop(runpy.run_path(str(tmp_path / "counting.py"))["count_above"])
    cells = np.random.default_rng(0).random((5, 7))
    assert loop.bind(cells, np.array([0.5]))() == np.count_nonzero(cells > 0.5)


def test_the_new_model_gathers_its_swarm(defined, monkeypatch):
    monkeypatch.setitem(MODELS, "swarm", defined["expand_swarm"])
    results = run(tomllib.loads(blocks("toml")[0]), {})
    start, end = results.read("u", snapshot=0), results.read("u")
    assert end.sum() * 0.1**2 == pytest.approx(6)
    assert 1.2 * start.max() < end.max() <= 5


@pytest.mark.parametrize("mobility", ["1 - u", "(1 - u)*(1 + 1e-12*x)"], ids=["uniform", "varying"])
def test_the_new_flux_opens_a_fan(mobility, defined, monkeypatch):
    monkeypatch.setitem(FLUXES, "steepest-end", defined["entry"])
    fan = run(
        {
            "grid": {"x": [-1, 1], "cells": [800]},
            "boundary": {"all": "outflow"},
            "density": {
                "u": {"initial": "where(x < 0, 0.9, 0.1)", "transport": [{"mobility": mobility, "velocity": [1]}]}
            },
            "scheme": {"flux": "steepest-end"},
            "time": {"end": 0.5},
        },
        {},
    )
    assert abs(fan.read("u") - np.clip(0.5 - fan.x, 0.1, 0.9)).mean() < 0.004


@pytest.mark.parametrize("time", [{"end": 2}, {"end": 2, "dt": 0.1}], ids=["automatic", "fixed"])
def test_the_new_term_fills_cells_far_from_any_mass_and_is_accounted_for(time, defined, monkeypatch):
    monkeypatch.setattr(equation, "TERMS", [*equation.TERMS, defined["Rain"]])
    case = {
        "grid": {"x": [0, 8], "y": [0, 1], "cells": [256, 8]},
        "field": {"rain": {"area": {"x": [4, 8], "y": [0, 1]}}},
        "density": {"u": {"initial": "x < 1", "source": 0}},
        "time": time,
    }
    results = run(case, {})
    np.testing.assert_allclose(results.read("u")[3], (results.x < 1) + 2.0 * (results.x > 4), atol=1e-12)
    assert results.summary["mass"]["u"]["added"] == pytest.approx(8)


def test_the_new_activity_keeps_its_state_across_a_resume(defined, monkeypatch):
    monkeypatch.setattr(catalogue, "FEATURES", [*catalogue.FEATURES, defined["Exposure"]])
    case = nlmpi.load(TRAFFIC, {"output.every": 0.02})
    nlmpi.run(case, "run", callback=lambda state: state.step == 23)
    nlmpi.run(case, "run", resume=True)
    results = nlmpi.open_results("run")
    expected = 0.02 * sum(results.read("rho", snapshot) for snapshot in range(1, 11))
    with h5py.File("run/snapshots/000010.h5") as file:
        np.testing.assert_allclose(file["other.values/exposure"][...], expected, rtol=1e-12)
