import json
import warnings
from pathlib import Path

import numpy as np
import tomli_w
from launching import finish, start
from papers.runs import run, run_folder

import nlmpi

__all__ = ["run", "run_folder"]

DATA = Path(__file__).parent / "data"
METHODS = "direct", "local-fft", "fft"
TRAFFIC = {
    "grid": {"x": [0, 1], "cells": [50]},
    "boundary": {"all": "periodic"},
    "nonlocal": {"A": {"kernel": "1 - 3*x", "support": [[0, 0.2]], "normalize": True}},
    "density": {"rho": {"initial": "0.5 + 0.3*sin(2*pi*x)", "transport": [{"velocity": ["1 - A"]}]}},
    "time": {"end": 0.2, "dt": 0.004},
}


def finals(results):
    return {name: results.read(name) for name in results.densities}


def assert_close(ours, expected, tolerance=1e-12):
    for name in expected:
        np.testing.assert_allclose(ours[name], expected[name], rtol=0, atol=tolerance, err_msg=name)


def write_case(tables, path="my.toml"):
    Path(path).write_text(tomli_w.dumps(tables), encoding="utf-8")
    return Path(path)


def states(case, overrides=None):
    """The time and the first density, at the start and after each step."""
    loaded = nlmpi.load(case, overrides)
    name = loaded.density_names[0]
    history = [(0.0, run(case, (overrides or {}) | {"time.end": 0}).read(name))]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        nlmpi.run(loaded, callback=lambda state: history.append((state.time, state[name].copy())))
    return history


def on_ranks(ranks, jobs, script="run_jobs.py", **variables):
    """Run (case, overrides) pairs in one launch, and return the results of each."""
    folder = Path(f"on-{ranks}-ranks").absolute()
    folder.mkdir()
    (folder / "jobs.json").write_text(json.dumps(jobs, default=str))
    finish(start(ranks, "-m", "mpi4py", Path(__file__).parent / "scripts" / script, folder, **variables))
    return [nlmpi.open_results(folder / str(index)) for index in range(len(jobs))]
