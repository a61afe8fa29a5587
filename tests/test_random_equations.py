"""Random equations: the default run is close to one with a far smaller fixed step, or it warns."""

import numpy as np
import pytest
from helpers import run

import nlmpi

# In units of the densities' scale, the domain's length and the run's duration.
STARTS = ["0", "0.5 + 0.3*sin(2*pi*X)", "0.8*exp(-60*(X - 0.4)**2)", "0.7*(0.2 < X < 0.5)", "0.4 + 0.01*cos(6*pi*X)"]
# No velocity rises with the density ahead: that makes clumps, whose places hang on the last digit.
MOBILITIES = ["1", "1 - U", "U", "exp(-U)", "max(1 - U, 0)**1.5"]
VELOCITIES = [
    "1 - a",
    "1 - a*a",
    "1 - sqrt(abs(a))",
    "-0.02*a_x",
    "0.5 - 0.01*a_x",
    "0.4 - a",
    "sin(7*T)",
    "1 - a - b",
    "0",
]
SOURCES = [
    "0",
    "-3*U",
    "4*U*(1 - a)",
    "2*a*(1 - U)",
    "3*(0.2 < X < 0.4)*(1 - U)",
    "-sqrt(abs(U))*sign(U)",
    "5*(W - U)",
    "4*U*(0.5 - W)",
    "100*exp(-((T - 0.31)/0.002)**2)",
    "1 + sin(30*T) - 20*U*(X > 0.8)",
    "2*b - U",
]
KERNELS = [
    {"kernel": "exp(-(x/L)**2/0.002)", "radius": "0.16*L"},
    {"kernel": "(0.1 - x/L)**2", "support": [[0, "0.1*L"]], "quadrature": "exact"},
    {"kernel": "max(0.01 - (x/L)**2, 0)**2", "radius": "0.1*L"},
]


def random_equation(seed):
    rng = np.random.default_rng(seed)

    def pick(options):
        return options[rng.integers(len(options))]

    length, duration, *scales = (float(10.0 ** pick([0, 0, -6, 3, 9])) for _ in range(4))
    parameters = {"L": length, "D": duration, "X": "x/L", "T": "t/D", "a": "A", "a_x": "A_x*L", "b": "B"}
    densities = {}
    for name, other, scale, its_scale in zip("uv", "vu", scales, scales[::-1]):

        def own(formula, name=name, other=other, scale=scale, its_scale=its_scale):
            return formula.replace("U", f"({name}/{scale})").replace("W", f"({other}/{its_scale})")

        densities[name] = {
            "initial": f"{scale}*({pick(STARTS)})",
            "transport": [{"mobility": own(pick(MOBILITIES)), "velocity": [f"L/D*({pick(VELOCITIES)})/2"]}],
            "source": f"{scale}/D*({own(pick(SOURCES))})",
        }
    terms = {
        label: pick(KERNELS) | {"of": f"{name}/{scale}", "normalize": True}
        for label, name, scale in zip("AB", "uv", scales)
    }
    return {
        "parameters": parameters,
        "grid": {"x": [0, "L"], "cells": [400]},
        "boundary": {"all": pick(["periodic", "periodic", "outflow"])},
        "nonlocal": terms,
        "density": densities,
        "scheme": {"order": pick([1, 1, 2])},
        "time": {"end": "D"},
        "output": {"series_steps": 1000},
    }


def distance_to_small_steps(seed):
    """The worst density's mean distance, as a share of its size; None if the run warned or failed."""
    case = random_equation(seed)
    try:
        default = run(case, {})
    except nlmpi.RunError:
        return None
    if default.summary["warnings"]:
        return None
    careful = run(case, {"time.dt": f"D/{200 * max(default.summary['steps'] // 25, 25)}"})
    sizes = {name: max(abs(careful.series[f"{name}_{end}"]).max() for end in ("min", "max")) for name in "uv"}
    return max(abs(default.read(name) - careful.read(name)).mean() / (size or 1) for name, size in sizes.items())


@pytest.mark.parametrize("seeds", [range(1), pytest.param(range(1, 40), marks=pytest.mark.slow)], ids=["few", "many"])
def test_a_default_run_is_right_or_warns(seeds):
    distances = {seed: distance for seed in seeds if (distance := distance_to_small_steps(seed)) is not None}
    assert len(distances) >= 0.8 * len(seeds)
    assert {seed: distance for seed, distance in distances.items() if distance > 0.015} == {}
