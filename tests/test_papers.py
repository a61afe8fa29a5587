"""The coarse rows of the published tables; docs/verification.md has them all."""

import math
import re

import numpy as np
import pytest
from helpers import run
from papers import aggarwal, beckers, blandin, buerger, rossi

import nlmpi
from nlmpi.loading import bundled_cases


@pytest.mark.parametrize("heaviside", rossi.TABLE_1)
def test_rossi_table_1(heaviside):
    assert rossi.table_1(heaviside) == pytest.approx(rossi.TABLE_1[heaviside], rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("heaviside", ["atan", "polynomial"])
@pytest.mark.parametrize("flux", rossi.CASES)
def test_rossi_runs_at_the_printed_step_and_keeps_the_bounds(flux, heaviside):
    """By t = 1 the parts press on the diverter. Lemmas 3.2, 3.3, 5.2 and 5.3 give positivity and a constant L1 norm."""
    printed_step = dict(zip(rossi.CASES, rossi.TABLE_1[heaviside][1:]))[flux]
    results = run(rossi.CASES[flux], {"parameters.polynomial": int(heaviside == "polynomial"), "time.end": 1})
    assert results.summary["steps"] == pytest.approx(1 / printed_step, rel=0.005)
    assert results.series["rho_min"].min() >= 0
    mass = results.summary["mass"]["rho"]
    assert results.read("rho").sum() * 0.01**2 + mass["left"] == pytest.approx(mass["initial"], rel=1e-12)
    assert results.series["upstream"][-1] < 0.99 * results.series["upstream"][0]


@pytest.mark.slow
def test_aggarwal_table_31():
    assert aggarwal.table_31(rows=2) == pytest.approx(list(aggarwal.TABLE_31.values())[:2], rel=0.01)


@pytest.mark.slow
def test_keyfitz_kranzer_tends_to_its_local_limit():
    local = aggarwal.keyfitz_kranzer(0, 0.01)
    wide, narrow = (aggarwal.distances(aggarwal.keyfitz_kranzer(r, 0.01), local) for r in (0.1, 0.05))
    assert all(0 < narrow[key] < 0.7 * wide[key] for key in wide)


@pytest.mark.slow
@pytest.mark.parametrize(("data", "scheme"), beckers.RECOMPUTED)
def test_beckers_round_trips(data, scheme):
    errors = [beckers.round_trip(data, cells, beckers.SCHEMES[scheme])[0] for cells in beckers.CELLS[:2]]
    assert errors == pytest.approx(beckers.RECOMPUTED[data, scheme][:2], rel=0.005)


@pytest.mark.slow
def test_the_bundled_round_trip_is_the_same_as_two_runs():
    results = run("decryption_smooth", {"grid.cells": [50, 50]})
    error = 4 * abs(results.read("rho") - results.read("rho", 0)).mean()
    assert error == pytest.approx(beckers.RECOMPUTED["smooth", "upwind"][0], rel=0.005)


@pytest.mark.slow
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


@pytest.mark.slow
def test_buerger_table_1():
    for key, errors in buerger.table_1(end=2, rows=3).items():
        assert errors == pytest.approx(buerger.TABLE_1[key][:3], rel=0.01)


@pytest.mark.slow
def test_buerger_table_2():
    for order, errors in buerger.table_2().items():
        assert errors == pytest.approx(buerger.TABLE_2[order], rel=0.01)


@pytest.mark.parametrize("name", bundled_cases())
def test_bundled_cases_plan_tiles_that_cover_their_grid(name, nlmpi_command):
    printed = nlmpi_command("plan", name, "--ranks", 7, "--set", "solver.ranks=all")

    def counts(row):
        return [int(count) for count in re.search(rf"^ +{row} +(\d+(?: x \d+)?) ", printed, re.M)[1].split(" x ")]

    cells, tiles, largest = counts("grid"), counts("tiles"), counts("largest tile")
    assert cells == list(nlmpi.load(name).grid.shape[::-1])
    assert math.prod(tiles) == 7
    for along, count, widest in zip(cells, tiles, largest):
        assert along / count <= widest <= along - (count - 1)
