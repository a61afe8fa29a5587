"""Every entry of FLUXES against exact Riemann solutions, and against the manual."""

from pathlib import Path

import numpy as np
import pytest
from helpers import run
from scipy.integrate import quad

import nlmpi
from nlmpi.numerics.fluxes import FLUXES, VISCOUS, Flux


def riemann(flux, left, right, mobility="1 - u", velocity=1, cells=800):
    return {
        "grid": {"x": [-1, 1], "cells": [cells]},
        "boundary": {"all": "outflow"},
        "density": {
            "u": {
                "initial": f"where(x < 0, {left}, {right})",
                "range": sorted([left, right]),
                "transport": [{"mobility": mobility, "velocity": [velocity]}],
            }
        },
        "gauge": {"passed": {"line": 0}},
        "scheme": {"flux": flux},
        "time": {"end": 0.5},
    }


@pytest.mark.parametrize("flux", FLUXES)
def test_a_fan_and_a_shock(flux):
    """A jam that dissolves through the turning point of u(1 - u), and the tail of a queue."""
    jam, queue = (0.45, 0.4) if FLUXES[flux].needs_rising_g else (0.9, 0.7)
    fan = run(riemann(flux, jam, 0.1), {})
    assert abs(fan.read("u") - np.clip(0.5 - fan.x, 0.1, jam)).mean() < 0.004
    shock = run(riemann(flux, 0.1, queue), {})
    assert abs(shock.read("u") - np.where(shock.x < 0.5 * (1 - 0.1 - queue), 0.1, queue)).mean() < 0.002


@pytest.mark.parametrize(("a", "b", "velocity"), [(0.1, 0.9, 1), (0.95, 0.05, 1), (0.3, 0.8, -2), (0.6, 0.2, -2)])
def test_engquist_osher_is_its_integral(a, b, velocity):
    def slope(u):
        return velocity * (1.3 + np.sin(9 * u) + 9 * u * np.cos(9 * u))

    expected = velocity * a * (1.3 + np.sin(9 * a)) + quad(lambda u: min(slope(u), 0), a, b, limit=200)[0]
    case = riemann("engquist-osher", a, b, "1.3 + sin(9*u)", velocity, cells=4)
    passed = run(case, {"time": {"end": 1e-3, "dt": 1e-3}}).series["passed"][-1]
    assert passed / 1e-3 == pytest.approx(expected, abs=1e-7)


def test_the_manual_has_a_row_for_every_flux():
    manual = (Path(__file__).parents[1] / "docs/method.md").read_text(encoding="utf-8")
    assert [flux for flux in FLUXES if f"\n| `{flux}` |" not in manual] == []


def manufactured(flux, dimensions, order, cells):
    """A wave that a source keeps exact under each kind of mobility: uniform, varying, and shared by two densities."""
    velocity = [1, -0.5][:dimensions]
    phase = "2*pi*(x + y - t)" if dimensions == 2 else "2*pi*(x - t)"
    wave, slope = f"(0.25 + 0.1*sin({phase}))", f"(0.2*pi*cos({phase}))"

    def density(mobility, share=1, k="1", k_x="0", **more):
        """Its flux is share*k*w*(1 - w)*velocity, where w is the wave."""
        divergence = f"{sum(velocity)}*{k}*(1 - 2*{wave})*{slope} + {k_x}*{wave}*(1 - {wave})"
        return {
            "initial": f"{share}*{wave.replace(' - t', '')}",
            "range": [0, 0.45],
            "source": f"{share}*({divergence} - {slope})",
            "transport": [{"mobility": mobility, "velocity": velocity, **more}],
        }

    k = "(1 + 0.2*sin(2*pi*x))"
    return {
        "grid": {axis: [0, 1] for axis in "xy"[:dimensions]} | {"cells": [cells] * dimensions},
        "boundary": {"all": "periodic"},
        "density": {
            "u": density("1 - u"),
            "v": density(f"{k}*(1 - v)", k=k, k_x="0.4*pi*cos(2*pi*x)"),
            "p": density("1 - p", 0.25, shared_by=["p", "q"]),
            "q": density("1 - q", 0.75, shared_by=["p", "q"]),
        },
        "scheme": {"flux": flux, "order": order},
        "time": {"end": 0.2, "dt": 0.2 / cells},
    }


def observed_orders(flux, dimensions, order):
    errors = []
    for cells in 32, 64:
        results = run(manufactured(flux, dimensions, order, cells), {})
        position = results.x + results.y[:, None] if dimensions == 2 else results.x
        wave = 0.25 + 0.1 * np.sin(2 * np.pi * (position - 0.2))
        shares = {"u": 1, "v": 1, "p": 0.25, "q": 0.75}
        errors.append([abs(results.read(name) - share * wave).mean() for name, share in shares.items()])
    return np.log2(np.divide(*errors))


@pytest.mark.parametrize("flux", FLUXES)
@pytest.mark.parametrize(
    ("dimensions", "order"),
    [(1, 1), *(pytest.param(*pair, marks=pytest.mark.slow) for pair in [(1, 2), (1, 5), (2, 1), (2, 2), (2, 5)])],
)
def test_each_order_and_each_kind_of_mobility(flux, dimensions, order):
    """Minmod clips the crests, and at fifth order the error in time is of fourth."""
    assert observed_orders(flux, dimensions, order).min() > {1: 0.85, 2: 1.6, 5: 3.8}[order]


def at_the_mean_state(face):
    """A flux that needs g elsewhere than at a and b."""
    return face.velocity * face.g(0.5 * (face.a + face.b)) - 0.5 * face.viscosity * abs(face.velocity) * (
        face.b - face.a
    )


def test_a_new_flux_gets_g_at_any_state(monkeypatch):
    monkeypatch.setitem(FLUXES, "mean-state", Flux(at_the_mean_state, VISCOUS, viscous=True))
    assert observed_orders("mean-state", 1, 2).min() > 1.6


def test_a_flux_that_needs_turning_points_refuses_a_mobility_that_has_no_fixed_ones(monkeypatch):
    monkeypatch.setitem(FLUXES, "shaped", Flux(at_the_mean_state, VISCOUS, needs_shape=True, viscous=True))
    with pytest.raises(nlmpi.CaseError, match="transport: the shaped flux needs the turning points"):
        run(manufactured("shaped", 1, 1, 32), {})
