"""The coarse rows of the published tables; docs/verification.md has them all."""

import numpy as np
import pytest
from helpers import run
from papers import aggarwal, beckers, blandin, buerger, rossi

import nlmpi
from nlmpi.loading import bundled_cases


@pytest.mark.parametrize("heaviside", rossi.TABLE_1)
def test_rossi_table_1(heaviside):
    assert rossi.table_1(heaviside) == pytest.approx(rossi.TABLE_1[heaviside], rel=0.005)
    for case, step in zip(rossi.CASES.values(), rossi.TABLE_1[heaviside][1:]):
        assert nlmpi.load(case, {"parameters.polynomial": int(heaviside != "atan")}).time.dt == pytest.approx(
            step, rel=0.005
        )


def test_aggarwal_table_31():
    assert aggarwal.table_31(rows=2) == pytest.approx(list(aggarwal.TABLE_31.values())[:2], rel=0.01)


def test_keyfitz_kranzer_tends_to_its_local_limit():
    local = aggarwal.keyfitz_kranzer(0, 0.01)
    wide, narrow = (aggarwal.distances(aggarwal.keyfitz_kranzer(r, 0.01), local) for r in (0.1, 0.05))
    assert all(0 < narrow[key] < 0.7 * wide[key] for key in wide)


@pytest.mark.parametrize(("data", "scheme"), beckers.RECOMPUTED)
def test_beckers_round_trips(data, scheme):
    errors = [beckers.round_trip(data, cells, beckers.SCHEMES[scheme])[0] for cells in beckers.CELLS[:2]]
    assert errors == pytest.approx(beckers.RECOMPUTED[data, scheme][:2], rel=0.005)


def test_the_bundled_round_trip_is_the_same_as_two_runs():
    results = run("decryption_smooth", {"grid.cells": [50, 50]})
    error = 4 * abs(results.read("rho") - results.read("rho", 0)).mean()
    assert error == pytest.approx(beckers.RECOMPUTED["smooth", "upwind"][0], rel=0.005)


@pytest.mark.parametrize("kernel", blandin.SLOPES)
def test_blandin_table_1(kernel):
    errors, rates = blandin.table_1(kernel)
    assert errors == pytest.approx(blandin.ERRORS[kernel], rel=0.005)
    assert rates == pytest.approx(blandin.RATES[kernel], abs=2e-4)


def test_blandin_supports():
    found = [blandin.supports("0.4 / 0.9, t = 0.2", look).series["rho_tv"][-1] for look in blandin.LOOKS]
    assert found == pytest.approx([0.500, 2.008, 55.97], rel=0.005)


def test_a_kernel_of_one_cell_is_the_local_scheme():
    results = run("traffic_limit", {"parameters.eta": 0.001, "time.end": "50*0.9*2*dx/5"})
    u = results.read("rho", 0)
    for _ in range(50):
        padded = np.pad(u, 1, "edge")
        flux = padded * (1 - padded)
        u = u + 0.36 * (np.diff(padded, 2) + (flux[:-2] - flux[2:]) / 2)
    np.testing.assert_allclose(results.read("rho"), u, atol=1e-13)


def test_buerger_table_1():
    for key, errors in buerger.table_1(end=2, rows=3).items():
        assert errors == pytest.approx(buerger.TABLE_1[key][:3], rel=0.01)


def test_buerger_table_2():
    for order, errors in buerger.table_2().items():
        assert errors == pytest.approx(buerger.TABLE_2[order], rel=0.01)


@pytest.mark.parametrize("name", bundled_cases())
def test_bundled_cases_plan_and_state_their_cost(name, nlmpi_command):
    assert "# Cost: " in bundled_cases()[name].read_text(encoding="utf-8")
    assert "a rank" in nlmpi_command("plan", name, "--ranks", 7)
