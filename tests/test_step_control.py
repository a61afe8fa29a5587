"""With default settings a run is right, or says why it is not: the automatic step, and the warnings."""

import warnings

import numpy as np
import pytest
from helpers import assert_close, finals, on_ranks, run
from pytest import approx
from scipy.integrate import solve_ivp

import nlmpi

MEAN = {"A": {"kernel": 1, "support": [[-0.1, 0.1]], "normalize": True}}
GAUSSIAN = {"A": {"kernel": "exp(-x**2/(2*0.02**2))", "radius": 0.12, "normalize": True}}


def line(end, boundary="periodic", cells=100, terms=None, **densities):
    return {
        "grid": {"x": [0, 1], "cells": [cells]},
        "boundary": boundary if isinstance(boundary, dict) else {"all": boundary},
        "nonlocal": terms or {},
        "density": densities,
        "time": {"end": end},
    }


def moving(initial, velocity, mobility=1, **more):
    return {"initial": initial, "transport": [{"mobility": mobility, "velocity": [velocity]}], **more}


def quiet(case, overrides=None):
    results = run(case, overrides or {})
    assert results.summary["warnings"] == []
    return results


def warnings_of(case, overrides=None):
    with warnings.catch_warnings(record=True, action="always") as raised:
        summary = nlmpi.run(nlmpi.load(case, overrides))
    assert [str(one.message) for one in raised] == summary["warnings"]
    return summary["warnings"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sources", "start", "end"),
    [
        (["-A"], [1], 5),
        (["-u"], [1], 2),
        (["u"], [1e-9], 8),
        (["u*(1 - u)"], [1e-6], 14),
        (["1 - u**2"], [0], 1.5),
        (["-1000*(u - cos(t))"], [0], 2),
        (["sin(20*t)"], [0], 10),
        (["(v - 1)*u", "(1 - u)*v"], [1, 1.2], 30),
        (["-40*v", "0.1*u"], [1, 0], 20),
        (["-u", "u - 3*v", "3*v"], [1, 0, 0], 1),
        (["-50*u*v", "-50*u*v"], [1, 0.7], 0.1),
    ],
)
def test_sources_follow_their_ordinary_equations_at_every_row(sources, start, end):
    names = "uvw"[: len(start)]
    densities = {name: {"initial": one, "source": source} for name, one, source in zip(names, start, sources)}
    series = quiet(line(end, cells=20, terms=MEAN, **densities), {"output.series_steps": 1}).series

    def slopes(t, y):
        return [
            eval(source, {"t": t, "A": y[0], "sin": np.sin, "cos": np.cos, **dict(zip(names, y))}) for source in sources
        ]

    exact = solve_ivp(slopes, (0, end), start, "LSODA", series["time"], rtol=1e-9, atol=1e-16, max_step=end / 500).y
    for name, values in zip(names, exact):
        assert series[f"{name}_max"] == approx(values, abs=0.012 * abs(values).max())
    assert len(series["time"]) < 10_000


def test_a_sink_that_empties_in_finite_time_stops_at_zero():
    results = quiet(line(1.5, u={"initial": "x", "source": "-sqrt(u)"}))
    assert results.read("u") == approx(np.maximum(np.sqrt(results.x) - 0.75, 0) ** 2, abs=0.005)
    assert results.series["u_min"].min() >= 0 and results.summary["steps"] < 500


@pytest.mark.parametrize("start", [0, 0.3712, 0.9989])
@pytest.mark.parametrize(
    ("pulse", "amount"),
    [("1000*(T <= t < T + 0.001)", 1), ("exp(-((t - T - 0.0005)/0.0002)**2)", 0.0002 * np.sqrt(np.pi))],
    ids=["square", "smooth"],
)
@pytest.mark.slow
def test_a_pulse_of_a_thousandth_of_the_run_is_seen(start, pulse, amount):
    parameters = {"parameters": {"T": start, "pulse": pulse}}
    fed = quiet(line(1, u={"initial": 0, "source": "pulse*(x < 0.5)"}), parameters)
    assert fed.read("u")[0] == approx(amount, rel=0.01) and fed.summary["steps"] < 2000
    inflow = line(1, {"left": {"value": "pulse"}}, u=moving(0, 0.1))
    assert quiet(inflow, parameters).summary["mass"]["u"]["entered"] == approx(0.1 * amount, rel=0.01)


@pytest.mark.slow
def test_a_pulse_whose_time_depends_on_the_state_or_the_place_is_seen():
    for source in "abs(t - 0.5 - v) < 0.0005", "abs(t - 0.2 - 0.5*x) < 0.0005":
        results = quiet(line(1, cells=20, u={"initial": 0, "source": source}, v={"initial": 0.1, "source": 0}))
        assert results.read("u") == approx(0.001, rel=0.11 if "v" in source else 0.01)


def test_a_velocity_with_an_infinite_slope():
    ahead = {"A": {"kernel": 1, "support": [[0, 0.1]], "normalize": True}}
    case = line(0.4, "wall", 200, ahead, u=moving("0.8*(0.2 < x < 0.4)", "1 - sqrt(A)", range=[0, 1]))
    for method in "direct", "fft":
        results = quiet(case, {"solver.convolution": method})
        assert results.read("u").max() == approx(0.57, abs=0.04) and results.summary["steps"] < 400


def test_a_source_fills_an_empty_road_to_its_steady_state():
    results = quiet(line(10, {"right": "outflow"}, u=moving(0, 1, "u", source=1)))
    assert abs(results.read("u") - np.sqrt(results.x)).mean() < 0.01 and results.summary["peak"]["density"] < 1.05


def test_drift_with_repulsion_decays():
    results = quiet(line(2, terms=GAUSSIAN, u=moving("1 + 0.01*(abs(x - 0.5) < 0.1)", "1 - 0.11*A_x")))
    assert results.read("u") == approx(1.002, abs=1e-3)


@pytest.mark.parametrize("velocity", ["A", "A - 1"])
@pytest.mark.slow
def test_waves_that_the_equation_does_not_amplify_do_not_grow(velocity):
    """With an even kernel, small waves only travel; Euler's method at the monotone step would amplify them."""
    results = quiet(line(10, cells=200, terms=GAUSSIAN, u=moving("1 + 0.001*sin(10*pi*x)", velocity)))
    assert np.ptp(results.read("u")) < 1.3 * 0.002


@pytest.mark.parametrize("splitting", [False, True])
@pytest.mark.parametrize("reaction", [1.8, 3, 10])
@pytest.mark.slow
def test_nor_do_waves_that_run_aslant(reaction, splitting):
    density = {"initial": "1 + 1e-4*sin(2*pi*(x + y))", "transport": [{"velocity": [f"{reaction}*(A - 1)"] * 2}]}
    case = {
        "grid": {"x": [0, 1], "y": [0, 1], "cells": [48, 48]},
        "boundary": {"all": "periodic"},
        "nonlocal": {"A": {"kernel": "max(1 - (x**2 + y**2)/0.08**2, 0)**3", "radius": 0.08, "normalize": True}},
        "density": {"u": density},
        "scheme": {"flux": "lax-friedrichs", "viscosity": 2, "splitting": splitting},
        "time": {"end": 3},
    }
    assert np.ptp(quiet(case).read("u")) < 1.3 * 2e-4


def test_diffusion_along_both_axes():
    case = {
        "grid": {"x": [0, 1], "y": [0, 1], "cells": [40, 40]},
        "boundary": {"all": "periodic"},
        "nonlocal": {"A": {"radius": 0}},
        "density": {
            "u": {"initial": "1 + 0.1*(0.3 < x < 0.6)*(0.3 < y < 0.6)", "transport": [{"velocity": ["-A_x", "-A_y"]}]}
        },
        "time": {"end": 0.05},
    }
    u = quiet(case).read("u")
    assert (u.min(), u.max()) == approx((1.005, 1.014), abs=2e-3)


@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_system_with_a_quotient_takes_few_steps_in_any_units(unit):
    term = {"kernel": "0.05 - x", "support": [[0, 0.05]], "normalize": True, "of": f"q/rho/{unit} - rho"}
    rho = "(0.4 + 0.2*sin(2*pi*x))"
    case = line(
        0.15, cells=160, terms={"V": term}, rho=moving(rho, "V"), q=moving(f"{unit}*{rho}*(1 + 0.1*cos(2*pi*x))", "V")
    )
    assert quiet(case).summary["steps"] < 60


@pytest.mark.parametrize("order", [1, 2])
def test_a_sink_that_takes_what_arrives_costs_no_steps_for_accuracy(order):
    """Its rate of 200 adds to that of transport, and nothing else limits the step."""
    belt = line(1.2, "wall", u=moving("0.1 < x < 0.4", 1, source="-200*(x > 0.9)*u"))
    assert quiet(belt, {"scheme.order": order}).summary["steps"] <= 1.02 * 1.2 * (200 + (100, 175)[order - 1]) / 0.9


def test_a_fixed_step_that_turns_unstable_is_reported_once_with_its_time_and_place():
    case = line(0.6, "outflow", 200, u=moving("0.02 < x < 0.1", "1 + x", range=[0, 1]))
    step, excess = warnings_of(case, {"time.dt": 0.004})
    assert "time.dt = 0.004 is above the stable step at t = 0.132, x = 0.26" in step and "would do" in step
    assert "u leaves its range [0, 1] at t = 0.2" in excess and "shorten time.dt" in excess


def test_a_fixed_step_that_is_too_long_for_a_diffusive_velocity_is_reported():
    case = line(0.3, terms=GAUSSIAN, u=moving("1 + 0.01*(abs(x - 0.5) < 0.1)", "-0.1*A_x", source=0))
    assert "above the stable step at t = 0," in warnings_of(case, {"time.dt": 0.015, "time.end": 0.15})[0]
    assert warnings_of(case, {"time.dt": 0.009}) == []
    rising = {"density.u.initial": "2 + 0.01*(x < 0.5)", "density.u.source": 0.1, "time": {"end": 8, "dt": 0.005}}
    with pytest.warns(RuntimeWarning, match=r"above the stable step at t = [34]\."), pytest.raises(nlmpi.RunError):
        nlmpi.run(nlmpi.load(case, rising))


def test_leaving_the_range_is_reported_once_even_after_a_resume():
    behind = {"A": {"kernel": 1, "support": [[-0.1, 0]], "normalize": True}}
    case = nlmpi.load(line(0.2, "outflow", terms=behind, u=moving("where(x < 0.5, 0.4, 0.9)", "1 - A", range=[0, 1])))
    with pytest.warns(RuntimeWarning, match=r"u leaves its range \[0, 1\] at t = 0.0\d+, x = 0.5"):
        first = nlmpi.run(case, "run", callback=lambda state: state.time > 0.1)
    with warnings.catch_warnings(action="error"):
        assert nlmpi.run(case, "run", resume=True)["warnings"] == first["warnings"]


@pytest.mark.parametrize(
    ("mobility", "flux", "message"),
    [
        ("u < 1", "godunov", "mobility jumps at u = 1,"),
        ("u/2", "hilliges-weidlich", "not monotone for u from 0 to 1, as the mobility rises"),
        ("0.5 - u", "hilliges-weidlich", "the mobility is negative"),
    ],
)
def test_a_flux_that_is_not_monotone_says_so(mobility, flux, message):
    case = line(1e-4, u=moving("where(x < 0.5, 0.5, 1)", 1, mobility, range=[0, 1]))
    assert message in warnings_of(case, {"scheme.flux": flux})[0]


@pytest.mark.slow
def test_splitting_at_second_order_is_reported():
    (warning,) = warnings_of("corridor", {"scheme.splitting": True, "scheme.order": 2, "time.end": 0, "time.cfl": 0.9})
    assert "scheme.splitting makes the scheme first order" in warning


@pytest.mark.parametrize("ranged", [True, False])
@pytest.mark.parametrize("unit", [1e-30, 2500, 1e12])
def test_the_unit_of_density_does_not_matter_from_an_empty_start(unit, ranged):
    def final(unit):
        u = moving(0, 1, "1 - u/M", source="3*(0.2 < x < 0.3)*(M - u)") | ({"range": [0, "M"]} if ranged else {})
        return quiet(line(3, "wall", u=u), {"parameters.M": unit, "time.dt": 0.004}).read("u") / unit

    assert final(unit) == approx(final(1), abs=1e-9)


@pytest.mark.parametrize(
    ("mobility", "capacity"),
    [
        ("1 - exp(-1.913*(1/u - 1/5.4))", 0.914118),
        ("0.5 - 0.5*tanh(3000*(u - 2))", 1.998270),
        ("min(1, 3*(1 - u/5.4))", 3.6),
    ],
)
def test_a_dissolving_jam_passes_the_greatest_flow_with_a_source_too(mobility, capacity):
    u = np.linspace(1e-3, 5, 2_000_001)
    assert (u * eval(mobility, {"u": u, "exp": np.exp, "tanh": np.tanh, "min": np.minimum})).max() == approx(
        capacity, rel=1e-4
    )
    case = line(1e-7, "outflow", u=moving("5*(x < 0.5) + 0.01", 1, mobility, source="-1e-12*u", range=[0, 5.4]))
    assert quiet(case, {"gauge.passed.line": 0.5, "time.dt": 1e-7}).series["passed"][-1] == approx(
        1e-7 * capacity, rel=1e-4
    )


def test_the_viscosity_of_a_general_flux_sees_between_the_states():
    case = line(1, "wall", 200, u={"initial": "x < 0.5", "range": [0, 1], "flux": ["u**2*(1 - u)**2"]})
    results = quiet(case, {"scheme.flux": "lax-friedrichs", "gauge.crossed.line": 0.5})
    assert results.series["crossed"][-1] == approx(1 / 16, rel=0.1)


@pytest.mark.slow
def test_round_off_under_a_root_is_no_nan():
    ahead = {"A": {"kernel": "0.1 - x", "support": [[0, 0.1]], "normalize": True}}
    for method in "direct", "fft":
        jam = line(0.1, "outflow", terms=ahead, u=moving("5.4*(x < 0.5)", "(1 - A/5.4)**1.5", "sqrt(1 - u/5.4)"))
        assert quiet(jam, {"solver.convolution": method, "scheme.order": 2}).read("u")[:20] == approx(5.4)


@pytest.mark.slow
def test_round_off_of_a_transform_seeds_no_growth():
    terms = {"A": {"kernel": "exp(-(200*x)**2)", "radius": 0.03, "normalize": True}}
    case = line(38, "wall", 4000, terms, u={"initial": "x < 0.005", "source": "A*(1 - u)"})
    chosen, forced = (run(case, {"time.dt": 0.05, "solver.convolution": method}) for method in ("auto", "fft"))
    assert chosen.summary["warnings"] == [] and "round-off in nonlocal.A" in forced.summary["warnings"][0]
    for u in chosen.read("u"), forced.read("u"):
        assert u.min() >= 0 and u[3000:].max() < 1e-6 and u.sum() == approx(chosen.read("u").sum(), rel=0.02)


def test_a_thin_tail_that_can_grow_is_kept():
    case = line(200, u={"initial": "exp(-200*x)", "source": "u*(1 - v)"}, v={"initial": 0, "source": 0})
    results = quiet(case, {"time.dt": 0.5})
    assert np.log(results.read("u")) == approx(400 * np.log(1.5) - 200 * results.x)


@pytest.mark.mpi
@pytest.mark.slow
def test_steps_and_warnings_do_not_depend_on_the_tiles():
    u = moving("0.5*(x < 0.3)", "(1 - A)*(1 + sin(9*t))", source="4*A*(1.2 - u)*(t > 0.1)", range=[0, 1])
    jobs = [(line(1, terms=MEAN, u=u), {"solver.convolution": "direct", **time}) for time in ({}, {"time.dt": 0.008})]
    for job, together in zip(jobs, on_ranks(3, jobs)):
        alone = run(*job)
        assert_close(finals(together), finals(alone), 0)
        assert together.summary["warnings"] == alone.summary["warnings"] != []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["conveyor", "room", "counterflow", "bottleneck"])
def test_the_models_own_steps_give_no_warning(name):
    assert warnings_of(name, {"output.picture": False}) == []


def test_an_ill_posed_gradient_is_reported():
    """A wave k grows at the rate k sin(k r)/r, without bound. Until round-off has grown, a long one follows that."""
    case = line(0.01, cells=200, terms=MEAN, u=moving("1 + 1e-4*cos(2*pi*x)", "A_x"))
    growth = np.ptp(quiet(case, {"time.dt": 1e-4}).read("u")) / 2e-4
    assert growth == approx(np.exp(0.01 * 2 * np.pi * np.sin(0.2 * np.pi) / 0.1), rel=0.002)
    assert "round-off can decide the result" in warnings_of(case, {"time.dt": 1e-4, "time.end": 0.05})[0]


def test_a_source_whose_kernel_reaches_no_cell():
    far = {"A": {"kernel": 1, "support": [[3, 4]]}}
    assert quiet(line(1, "wall", terms=far, u={"initial": 1, "source": "A"})).read("u") == approx(1)
