"""The papers' theorems, on seeded random data, kernels and grids, with the automatic step."""

from itertools import pairwise

import numpy as np
import pytest
from helpers import run, states

SEEDS = range(5)
NOISE = 1e-13


def rough(rng, shape, low=0.0, high=1.0):
    """Jumps between the two ends and values in between, saved where a case can read them."""
    np.save("initial.npy", low + (high - low) * rng.choice([0, 1, 1, *rng.random(4)], shape))
    return {"file": "initial.npy"}


def variation(u):
    return abs(np.diff(u)).sum()


def crowd(seed, scheme):
    rng = np.random.default_rng(seed)
    cells = rng.integers(12, 30, 2).tolist()
    a, b, c, d = rng.uniform(2, 9, 4)
    velocity = [f"sin({a}*x + y) - {b / 9}*A_x", f"cos({c}*y) - A"]
    return {
        "grid": {"x": [0, 1], "y": [0, 1.0371], "cells": cells},
        "boundary": {"all": ["wall", "periodic"][seed % 2]},
        "geometry": {"walls": [[[0.3, 0.3], [0.6, 0.4], [0.4, 0.7]]]},
        "nonlocal": {
            "A": {"kernel": f"exp(-{10 * d}*(x**2 + y**2))", "radius": rng.uniform(0.1, 0.4), "normalize": True}
        },
        "density": {
            "rho": {
                "initial": rough(rng, cells[::-1]),
                "range": [0, 1],
                "transport": [{"mobility": "1 - rho", "velocity": velocity}],
            }
        },
        "scheme": scheme,
        "time": {"end": 0.15, "cfl": 1},
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "scheme",
    [
        {"flux": "godunov"},
        {"flux": "godunov", "order": 2, "theta": 2},
        {"flux": "hilliges-weidlich", "splitting": True},
        {"flux": "local-lax-friedrichs"},
        {"flux": "lax-friedrichs"},
    ],
    ids=lambda scheme: "-".join(map(str, scheme.values())),
)
def test_mass_and_the_invariant_range(scheme):
    for seed in SEEDS:
        history = [u for _, u in states(crowd(seed, scheme))]
        assert len(history) > 4
        assert np.min(history) >= -NOISE and np.max(history) <= 1 + NOISE
        assert history[-1].sum() == pytest.approx(history[0].sum(), rel=1e-13)


@pytest.mark.slow
def test_positivity_where_parts_pile_up():
    """Rossi et al., Lemma 3.2: no bound from above, but none below zero."""
    for seed in SEEDS:
        case = crowd(seed, {"flux": "roe"})
        del case["density"]["rho"]["range"]
        case["density"]["rho"]["transport"][0]["mobility"] = "atan(50*(rho - 1))/pi + 0.5"
        history = [u for _, u in states(case)]
        assert np.min(history) >= -NOISE and np.max(history) > 1


def traffic(rng, initial, cells, flux):
    eta, decay = rng.integers(1, 12) / cells, rng.uniform(0.1, 0.9)
    return {
        "grid": {"x": [0, 1], "cells": [cells]},
        "boundary": {"all": "outflow"},
        "nonlocal": {"A": {"kernel": f"1 - {decay / eta}*x", "support": [[0, eta]], "normalize": True}},
        "density": {"rho": {"initial": initial, "transport": [{"velocity": ["1 - A"]}]}},
        "scheme": {"flux": flux},
        "time": {"end": 0.3},
    }


@pytest.mark.parametrize("flux", ["godunov", "lax-friedrichs-cell"])
def test_the_traffic_maximum_principle_and_variation_bound(flux):
    """Blandin and Goatin, Propositions 1 and 3."""
    for seed in range(12):
        rng = np.random.default_rng(seed)
        cells, (low, high) = int(rng.integers(20, 80)), sorted(rng.random(2) ** 0.3)
        case = traffic(rng, rough(rng, cells, low, high), cells, flux)
        history = states(case)
        assert np.min([u for _, u in history]) >= low - NOISE and np.max([u for _, u in history]) <= high + NOISE
        # A decreasing kernel of unit weight is at most twice its mean height.
        height = 2 / case["nonlocal"]["A"]["support"][0][1]
        for (before, u), (after, v) in pairwise(history):
            assert variation(v) <= variation(u) * (1 + 2 * height * high * (after - before)) + NOISE


@pytest.mark.slow
def test_traffic_keeps_monotone_data_monotone():
    """Blandin and Goatin, Proposition 2."""
    for seed in range(12):
        rng = np.random.default_rng(seed)
        cells, sign = int(rng.integers(20, 80)), (-1) ** seed
        np.save("initial.npy", np.sort(rng.choice(rng.random(4), cells))[::sign])
        history = [u for _, u in states(traffic(rng, {"file": "initial.npy"}, cells, "lax-friedrichs-cell"))]
        assert (sign * np.diff(history)).min() >= -NOISE


def test_the_discrete_entropy_inequality():
    """Buerger et al., section 4, with the velocities and the entropy fluxes computed here."""
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        cells, reach = int(rng.integers(20, 60)), int(rng.integers(2, 9))
        weights = 1 - ((np.arange(-reach, reach) + 0.5) / reach) ** 2
        case = {
            "grid": {"x": [0, 1], "cells": [cells]},
            "boundary": {"all": "periodic"},
            "nonlocal": {
                "V": {
                    "kernel": f"1 - (x*{cells / reach})**2",
                    "radius": reach / cells,
                    "of": "(1 - rho)**4",
                    "normalize": True,
                }
            },
            "density": {
                "rho": {
                    "initial": rough(rng, cells),
                    "range": [0, 1],
                    "transport": [{"mobility": "1 - rho", "velocity": ["V"]}],
                }
            },
            "scheme": {"flux": "hilliges-weidlich"},
            "time": {"end": 0.5},
        }
        k = np.linspace(0, 1, 21)[:, None]
        for (before, u), (after, v) in pairwise(states(case)):
            speed = sum(w * np.roll((1 - u) ** 4, reach - n) for n, w in enumerate(weights)) / weights.sum()
            a, ratio = np.roll(u, 1), (after - before) * cells
            flux = speed * (np.maximum(a, k) * (1 - np.maximum(u, k)) - np.minimum(a, k) * (1 - np.minimum(u, k)))
            stretching = np.sign(v - k) * k * (1 - k) * (np.roll(speed, -1) - speed)
            assert (abs(v - k) - abs(u - k) + ratio * (np.roll(flux, -1, 1) - flux + stretching)).max() <= NOISE


def test_second_order_on_an_exact_solution():
    """The velocity is a constant plus a field along the level lines, so the wave only drifts."""
    errors = []
    for cells in 32, 64, 128:
        case = {
            "grid": {"x": [0, 1], "y": [0, 1], "cells": [cells, cells]},
            "boundary": {"all": "periodic"},
            "nonlocal": {"A": {"kernel": "exp(-300*(x**2 + y**2))", "radius": 0.3, "normalize": True}},
            "density": {
                "rho": {
                    "initial": "2 + sin(2*pi*x)*sin(2*pi*y)",
                    "transport": [{"velocity": ["1 - A_y/10", "0.5 + A_x/10"]}],
                }
            },
            "scheme": {"order": 2, "theta": 2},
            "time": {"end": 0.25, "dt": "dx/8"},
        }
        results = run(case, {})
        exact = 2 + np.sin(2 * np.pi * (results.x - 0.25)) * np.sin(2 * np.pi * (results.y[:, None] - 0.125))
        errors.append(abs(results.read("rho") - exact).mean())
    assert np.log2(np.divide(errors[:-1], errors[1:])).min() > 1.85
