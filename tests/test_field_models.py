"""The bundled models from the wider literature, each against the check that its file names."""

import tomllib

import numpy as np
import pytest
from helpers import run
from papers.runs import averaged
from pytest import approx
from scipy.linalg import expm
from spectral import MEAN_DENSITY, MEAN_VELOCITY, ahead


def quiet(name, overrides=None):
    results = run(name, overrides or {})
    assert results.summary["warnings"] == []
    return results


def test_traffic_that_follows_the_mean_velocity():
    assert MEAN_VELOCITY.error(quiet("traffic_mean_velocity").read("rho")) < 3e-7


@pytest.mark.slow
def test_the_printed_errors_of_a_second_order_scheme():
    """Veerappa Gowda, Kenettinkara and Manoj (2023), Table 1: minmod and Heun, with cell averages."""
    settings = {"scheme": {"order": 2, "theta": 1}, "time.dt": "dx/(2 + 10*dx)", "density.u.sampling": "average"}
    case = tomllib.loads(MEAN_DENSITY.case)
    fine = run(case, {"grid.cells": [2560], "scheme.order": 5}).read("u")
    for cells, printed in (40, 1.686e-3), (80, 4.63e-4), (160, 1.22e-4), (320, 3.240e-5), (640, 8.063e-6):
        u = run(case, settings | {"grid.cells": [cells]}).read("u")
        assert 2 * abs(u - averaged(fine, u.shape)).mean() == approx(printed, rel=0.06)


@pytest.mark.slow
def test_small_waves_in_two_classes_of_traffic():
    k, means, speeds, size = np.pi, np.array([0.3, 0.2]), np.array([0.8, 1.3]), 1e-6
    start = {"density.trucks.initial": f"0.3 + {size}*cos(pi*x)", "density.cars.initial": 0.2}
    ring = {"boundary.all": "periodic", "grid.x": [-1, 3], "grid.cells": [160], "scheme.order": 5, "time.end": 2.8}
    results = quiet("traffic_classes", start | ring)
    seen = np.array([ahead(lambda z, s=s: 2 * (s - z) / s**2, s)(np.array(k)) for s in (0.3, 0.1)])
    jacobian = np.diag(speeds * (1 - means.sum())) - np.outer(means * speeds * seen, [1, 1])
    for name, mean, wave in zip(["trucks", "cars"], means, expm(-1j * k * jacobian * 2.8)[:, 0]):
        assert (results.read(name) - mean) / size == approx((wave * np.exp(1j * k * results.x)).real, abs=1e-4)


def test_the_first_cars_pass_the_first_trucks():
    results = quiet("traffic_classes", {"grid.cells": [400]})
    trucks, cars = ([results.x[results.read(name, k) > 0.01].max() for k in (0, -1)] for name in results.densities)
    assert cars[0] < trucks[0] and cars[1] > trucks[1]


def test_the_lane_drop():
    results = quiet("lane_drop")
    assert np.diff(np.interp([6, 8], results.series["time"], results.series["passed"])) == approx(2 / 8, rel=0.01)
    assert results.read("rho")[190] == approx((1 + np.sqrt(0.5)) / 2, abs=1e-3)


@pytest.mark.slow
def test_aggregation_settles_into_a_gaussian():
    results = quiet("aggregation")
    assert results.read("u") == approx(np.exp(-2 * results.x**2) * np.sqrt(2 / np.pi), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("mass", [4 * np.pi, 10 * np.pi], ids=["spreads", "contracts"])
def test_the_second_moment_of_keller_segel(mass):
    results = quiet("keller_segel", {"parameters.M": mass, "time.end": 0.1})
    moments = [(results.read("u", k) * (results.x**2 + results.y[:, None] ** 2)).sum() * 0.15**2 for k in (0, -1)]
    assert np.diff(moments) / 0.1 == approx(4 * mass * (1 - mass / (8 * np.pi)), rel=1e-3)
