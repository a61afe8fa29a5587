"""Locally coupled systems and the local limit, against exact Riemann solutions and a plain NumPy Rusanov."""

from pathlib import Path

import numpy as np
import pytest
from helpers import METHODS, assert_close, finals, on_ranks, run
from pytest import approx
from scipy.optimize import brentq

import nlmpi
from nlmpi.formula.expr import number
from nlmpi.numerics.eigenvalues import has_complex_eigenvalues, spectral_bound
from nlmpi.planning import combinations

ORDERS = pytest.mark.parametrize("order", [1, 2, pytest.param(5, marks=pytest.mark.slow)])
AHEAD = {"A": {"kernel": 5, "support": [[0, 0.2]]}}


def line(end, cells=400, sides="outflow", **densities):
    grid = {"x": [-1, 1], "cells": [cells]}
    return {"grid": grid, "boundary": {"all": sides}, "density": densities, "time": {"end": end}}


def carried(initial, *velocity):
    return {"initial": initial, "transport": [{"velocity": list(velocity)}]}


def water(depth, discharge=0, end=0.3, **more):
    h, q = {"initial": depth, "flux": ["q"]}, {"initial": discharge, "flux": ["q*q/h + h*h/2"]}
    return line(end, h=h, q=q, **more)


def pond(depth="1 + (x*x + y*y < 0.2)"):
    """Shallow water in the plane."""
    densities = {
        "h": {"initial": depth, "flux": ["m", "n"]},
        "m": {"initial": f"0.2*({depth})", "flux": ["m*m/h + h*h/2", "m*n/h"]},
        "n": {"initial": 0, "flux": ["m*n/h", "n*n/h + h*h/2"]},
    }
    return line(0.2, sides="periodic", **densities) | {"grid": {"x": [-1, 1], "y": [-1, 1], "cells": [40, 32]}}


def local_traffic():
    return line(0.5, u=carried("where(x < 0, 0.1, 1)", "1 - A")) | {"nonlocal": {"A": {"radius": 0}}}


def quiet(case, overrides=None):
    results = run(case, overrides or {})
    assert results.summary["warnings"] == []
    return results


def warned(case, overrides=None):
    return " ".join(run(case, overrides or {}).summary["warnings"])


def variation(values):
    return abs(np.diff(values)).sum()


@pytest.mark.parametrize("size", [1, 2, 3, 4, 6])
def test_the_bound_on_eigenvalues_and_the_test_for_complex_ones(size):
    """In any units. Some eigenvalues are double."""
    random = np.random.default_rng(size)
    for trial in range(8):
        eigenvalues = random.choice(np.linspace(-2, 3, 6), size, replace=trial % 2)
        basis = np.linalg.qr(random.normal(size=(size, size)))[0] * 10.0 ** random.integers(-6, 7, (size, 1))

        def formulas(matrix, basis=basis):
            return [list(map(number, row)) for row in basis @ matrix @ np.linalg.inv(basis)]

        real, largest = np.diag(eigenvalues), abs(eigenvalues).max()
        bound = spectral_bound(formulas(real)).value
        assert largest - 1e-7 <= bound <= largest * (1 if size < 3 else np.sqrt(size)) + 1e-7
        assert not has_complex_eigenvalues(formulas(real)).value
        if size > 1:
            real[:2, :2] = [[0.5, 1], [-1, 0.5]]
            assert has_complex_eigenvalues(formulas(real)).value


@pytest.mark.parametrize("splitting", [False, True])
def test_shallow_water_in_the_plane_is_a_plain_rusanov_scheme(splitting):
    results = quiet(pond(), {"time.dt": 0.005, "scheme.splitting": splitting})
    u = np.array([results.read(name, 0) for name in "hmn"])

    def change(u, axis):
        a, b = np.roll(u, 1, 2 - axis), u
        between = [a + share * (b - a) for share in np.linspace(0, 1, 5)]
        speed = np.max([abs(one[1 + axis] / one[0]) + np.sqrt(one[0]) for one in between], axis=0)
        f = u * u[1 + axis] / u[0]
        f[1 + axis] += u[0] ** 2 / 2
        flux = (np.roll(f, 1, 2 - axis) + f - speed * (b - a)) / 2
        return 0.005 * (flux - np.roll(flux, -1, 2 - axis)) / (2 / (40, 32)[axis])

    for _ in range(40):
        along_x = u + change(u, 0)
        u = along_x + change(along_x if splitting else u, 1)
    assert_close(finals(results), dict(zip("hmn", u)), 1e-8)


@ORDERS
def test_a_dam_breaks_onto_a_dry_bed(order):
    results = quiet(water("x < 0"), {"scheme.order": order})
    h = results.read("h")
    assert abs(h - np.clip((2 - results.x / 0.3) / 3, 0, 1) ** 2).mean() < (8e-3 if order == 1 else 3e-3)
    assert h.min() >= 0 and h.sum() == approx(200)


@ORDERS
@pytest.mark.parametrize("unit", [1, 1e6])
def test_the_shock_tube_of_a_gas_in_any_units(order, unit):
    """Between its fan and its shock, the pressure and the velocity are those that both waves agree on."""
    densities = {
        "rho": {"initial": "where(x < 0, 1, 0.125)", "flux": ["m"]},
        "m": {"initial": 0, "flux": ["m*m/rho + p"]},
        "E": {"initial": "unit*where(x < 0, 2.5, 0.25)", "flux": ["(E + unit*p)*m/rho"]},
    }
    case = line(0.4, **densities) | {"parameters": {"unit": unit, "p": "0.4*(E/unit - m*m/rho/2)"}}
    results = quiet(case, {"scheme.order": order})

    def behind_fan(p):
        return 5 * np.sqrt(1.4) * (1 - p ** (1 / 7))

    p = brentq(lambda p: behind_fan(p) - (p - 0.1) * np.sqrt(2 / 2.4 / 0.125 / (p + 0.1 / 6)), 0.1, 1)
    rho, m, energy = (results.read(name)[240] for name in densities)
    assert (m / rho, 0.4 * (energy / unit - m * m / rho / 2)) == approx((behind_fan(p), p), rel=3e-3)
    # The fastest wave has the speed 2.2.
    assert results.summary["steps"] < 1.2 * 2.2 * 0.4 / 0.005 / 0.9 * {1: 1, 2: 1.75, 5: 0.5}[order]


@pytest.mark.parametrize(("order", "least"), [(1, 0.9), (2, 1.7), pytest.param(5, 3.9, marks=pytest.mark.slow)])
def test_the_order_on_a_simple_wave(order, least):
    """Along it v = 2 sqrt(h) - 2, and h keeps its value on lines of slope 3 sqrt(h) - 2."""
    errors, depth = [], "(1 + 0.2*sin(pi*x))"
    for cells in 80, 160:
        case = water(depth, f"{depth}*(2*sqrt({depth}) - 2)", cells=cells, sides="periodic")
        results, exact = quiet(case, {"scheme.order": order}), 1
        for _ in range(60):
            exact = 1 + 0.2 * np.sin(np.pi * (results.x - 0.3 * (3 * np.sqrt(exact) - 2)))
        errors.append(abs(results.read("h") - exact).mean())
    assert np.log2(errors[0] / errors[1]) > least


def test_the_bundled_traffic_has_its_shock_and_its_contact():
    results = quiet("second_order_traffic")
    assert abs(results.read("rho") - np.select([results.x < -0.3, results.x < 0.1], [0.4, 0.9], 0.7)).mean() < 3e-3


def test_the_bundled_traffic_with_anticipation():
    """The limit of Godunov's scheme on 1,000 to 8,000 cells."""
    results = quiet("second_order_traffic", {"parameters.anticipation": 1})
    assert results.series["passed"][-1] == approx(0.0446, rel=0.03)


def test_a_default_sum_of_a_mass_and_a_momentum_gets_a_warning():
    case = line(1, rho=carried(1, "q/rho - A"), q=carried(1, "q/rho - A")) | {"nonlocal": AHEAD}
    assert "takes q for a momentum" in nlmpi.load(case).warnings[0]
    case = line(1, u=carried(1, "1 - u - v"), v=carried(1, "u/(u + v) - A")) | {"nonlocal": AHEAD}
    assert not nlmpi.load(case).warnings


@ORDERS
def test_dust_that_parts_leaves_a_vacuum_between_walls(order):
    cloud = "(abs(x) < 0.2)"
    case = line(0.5, sides="wall", rho=carried(cloud, "m/rho"), m=carried(f"{cloud}*sign(x)", "m/rho"))
    results = quiet(case, {"scheme.order": order})
    rho = results.read("rho")
    assert rho.min() >= 0 and rho.sum() == approx(80) and abs(results.x) @ rho / 80 == approx(0.6, abs=0.01)


def test_a_wave_that_is_fastest_between_the_two_states():
    """Buckley and Leverett's flux is level at 0 and at 1."""
    results = quiet(line(0.4, u=carried("x < 0", "u/(u*u + 0.5*(1 - u)**2)")))
    assert variation(results.read("u")) == approx(1)
    assert results.x[np.argmax(results.read("u") < 0.3)] == approx(0.2 * (1 + np.sqrt(3)), abs=0.015)


@pytest.mark.slow
def test_three_classes_that_share_a_road_add_up_to_one():
    def classes(**entry):
        starts = {"a": "0.1*(x < 0)", "b": "0.2*(x > -0.3)", "c": "0.6*(abs(x) < 0.2)"}
        mobility = {u: f"1 - {u}" if entry else "1 - a - b - c" for u in starts}
        entries = {u: [{"mobility": mobility[u], "velocity": [1], **entry}] for u in starts}
        return line(0.5, **{u: {"initial": start, "transport": entries[u]} for u, start in starts.items()})

    coupled = finals(quiet(classes()))
    assert_close(coupled, finals(quiet(classes(shared_by=["a", "b", "c"]), {"scheme.flux": "rusanov"})), 1e-7)
    together = sum(finals(quiet(classes(shared_by=["a", "b", "c"]), {"grid.cells": [1600]})).values())
    assert abs(sum(coupled.values()) - together.reshape(-1, 4).mean(axis=1)).mean() < 8e-3
    assert min(u.min() for u in coupled.values()) >= 0


def test_a_density_without_a_flux_is_not_smeared():
    case = line(0.5, u=carried(1, "k"), k={"initial": "where(x < 0, 1, 0.5)", "source": 0})
    results = quiet(case)
    assert (results.read("k") == results.read("k", 0)).all() and results.read("u")[220] == approx(2, rel=0.01)


def test_a_flux_that_is_not_0_in_empty_space():
    case = line(0.2, p={"initial": 0, "flux": ["v + sin(x)"]}, v={"initial": 0, "flux": ["p"]})
    assert quiet(case).read("p")[200] == approx(-np.sin(0.2), abs=1e-3)


def test_sound_under_a_nonlocal_pressure_stays_small():
    rho, m = {"initial": "1 + 0.001*sin(pi*x)", "flux": ["m"]}, {"initial": 0, "flux": ["m*m/rho + A"]}
    bell = {"A": {"kernel": "exp(-(x/0.02)**2)", "radius": 0.06, "normalize": True, "of": "rho"}}
    results = quiet(line(6, sides="periodic", rho=rho, m=m) | {"nonlocal": bell})
    assert results.read("rho") == approx(results.read("rho", 0), abs=1e-4)


@pytest.mark.parametrize("flux", ["rusanov", "lax-friedrichs"])
def test_a_fixed_step_is_checked_against_the_speed_of_sound(flux):
    case = line(0.02, p={"initial": "x < 0", "flux": ["4*v"]}, v={"initial": 0, "flux": ["p"]})
    assert variation(quiet(case, {"time.dt": 0.0025, "scheme.flux": flux}).read("p")) == approx(1)
    assert "above the stable step" in warned(case, {"time.dt": 0.0026, "scheme.flux": flux})


def test_a_system_that_is_not_hyperbolic_gets_a_warning():
    case = line(0.02, p={"initial": "x < 0", "flux": ["v"]}, v={"initial": 0, "flux": ["-p"]})
    assert "the system of p, v is not hyperbolic" in warned(case)


@pytest.mark.parametrize("shear", [0.1, 0.6])
def test_two_layers_of_water_are_hyperbolic_only_under_little_shear(shear):
    upper = {"a": {"initial": 1, "flux": ["p"]}, "p": {"initial": shear, "flux": ["p*p/a + a*a/2 + b"]}}
    lower = {"b": {"initial": 1, "flux": ["q"]}, "q": {"initial": -shear, "flux": ["q*q/b + b*b/2 + 0.9*a"]}}
    p, q = shear, -shear
    speeds = np.linalg.eigvals([[0, 1, 0, 0], [1 - p * p, 2 * p, 1, 0], [0, 0, 0, 1], [0.9, 0, 1 - q * q, 2 * q]])
    assert ("not hyperbolic" in warned(line(0.02, **upper, **lower))) == np.iscomplex(speeds).any() == (shear > 0.5)


@pytest.mark.parametrize(
    ("case", "overrides", "message"),
    [
        (water(1), {"boundary.left": "wall"}, "cannot bear a pressure"),
        (pond(), {"geometry.walls": {"centre": [0, 0], "radius": 0.2}}, "cannot bear a pressure"),
        (
            water(1, sides="wall") | {"nonlocal": AHEAD},
            {"density.q.flux": ["q*q/h + A"], "nonlocal.A.of": "h"},
            "cannot bear a pressure",
        ),
        (water(1), {"scheme.flux": "godunov"}, "density.h.flux: needs scheme.flux = "),
        (water(1), {"scheme.flux": "lax-friedrichs-cell"}, "for one density at a time"),
        (line(1, u=carried(1, "u")), {"scheme.flux": "godunov"}, "for one density at a time"),
        (line(1, u=carried(1, "u")), {"scheme.flux.formula": "V*a"}, "for one density at a time"),
        (line(1, u=carried(1, "u")), {"density.u.transport[0].held": 0.1}, "transport.held: "),
        (line(1, u=carried(1, "u")), {"contact": {"packed": 1, "speed": 1}}, "contact: needs an upwind"),
    ],
)
def test_what_does_not_combine_is_refused(case, overrides, message):
    with pytest.raises(nlmpi.CaseError, match=message):
        nlmpi.run(nlmpi.load(case, overrides))


@ORDERS
def test_the_local_limit_is_one_shock(order):
    results = quiet(local_traffic(), {"scheme.order": order})
    assert variation(results.read("u")) == approx(0.9, abs=1e-4)
    assert results.x[np.argmax(results.read("u") > 0.55)] == approx(-0.05, abs=0.005)


def test_a_flux_that_oscillates_in_the_local_limit_gets_a_warning():
    assert "nonlocal.A has radius 0, and the godunov flux" in warned(local_traffic(), {"scheme.flux": "godunov"})
    quiet(local_traffic(), {"scheme.flux": "godunov", "density.u.initial": "where(x < 0, 0.1, 0.5)"})
    quiet(local_traffic(), {"scheme": {"flux": "lax-friedrichs", "viscosity": 1}})


def test_a_local_term_with_its_gradient_keeps_the_default_flux():
    diffusing = {"density.u.transport[0].velocity": ["1 - A - 0.01*A_x"]}
    assert 'flux = "godunov"' in nlmpi.load(local_traffic(), diffusing).toml
    assert variation(quiet(local_traffic(), diffusing).read("u")) == approx(0.9)
    assert "radius 0" in warned(local_traffic(), {"density.u.transport[0].velocity": ["1 - A - 1e-4*A_x"]})


@pytest.mark.filterwarnings("ignore:.*radius 0")
def test_a_run_that_began_with_the_former_default_goes_on_with_it():
    settings = {"time.dt": 0.002, "time.end": 0.04, "output.every": 0.02}
    former = settings | {"scheme.flux": "godunov"}
    nlmpi.run(nlmpi.load(local_traffic(), former | {"time.end": 0.02}), "out")
    nlmpi.run(nlmpi.load(local_traffic(), settings), "out", resume=True)
    assert_close(finals(nlmpi.open_results("out")), finals(run(local_traffic(), former)), 0)
    assert 'flux = "godunov"' in Path("out/case.toml").read_text()


def flock(order):
    """Alignment in the plane, in a vacuum, round a disc of cut cells."""
    cloud, velocity = "max(0, 1 - 9*((x + 0.5)**2 + y*y))", ("m/rho", "n/rho*exp(-R)")
    densities = {
        "rho": carried(cloud, *velocity),
        "m": carried(f"{cloud}*(1 + y)", *velocity) | {"source": "rho*M - m*R"},
        "n": carried(f"{cloud}*x", *velocity),
    }
    terms = {
        label: {"kernel": 9, "radius": 0.2, "of": of, "quadrature": "exact"} for label, of in (("R", "rho"), ("M", "m"))
    }
    geometry = {"walls": {"centre": [0.2, 0.1], "radius": 0.2}, "cut_cells": True}
    solver = {"convolution": "direct", "ranks": "all"}
    more = {"nonlocal": terms, "geometry": geometry, "scheme": {"order": order}, "solver": solver}
    return line(0.6, sides="wall", **densities) | {"grid": pond()["grid"], "output": {"every": 0.3}} | more


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2, 5])
def test_the_same_on_other_ranks_by_any_method_and_after_a_resume(order):
    jobs = [(flock(order), {}), (flock(order), {"scheme.splitting": True})]
    jobs.append((pond("x*x + y*y < 0.2"), {"scheme.order": order, "solver.ranks": "all"}))
    alone = [finals(run(*job)) for job in jobs]
    for shared, expected in zip(on_ranks(3, jobs), alone):
        assert_close(finals(shared), expected, 0)
    assert alone[0]["rho"].min() > -1e-20
    direct, *others = (finals(run(flock(order), {"time.dt": 0.005, "solver.convolution": one})) for one in METHODS)
    for transformed in others:
        # At the edge of the cloud, m/rho magnifies a transform's round-off.
        assert_close(transformed, direct, 1e-6)
    nlmpi.run(nlmpi.load(flock(order)), "out", callback=lambda state: state.step == 4)
    nlmpi.run(nlmpi.load("out"), "out", resume=True)
    assert_close(finals(nlmpi.open_results("out")), alone[0], 0)


@pytest.mark.parametrize("time", [{}, {"time.dt": 0.001}])
def test_bursts_keep_the_bits(monkeypatch, time):
    case = water("x < 0", end=0.9, sides="periodic")
    in_bursts = quiet(case, time | {"scheme.order": 2})
    monkeypatch.setattr(combinations, "MOST_BURST_CELLS", 0)
    assert_close(finals(in_bursts), finals(quiet(case, time | {"scheme.order": 2})), 0)
