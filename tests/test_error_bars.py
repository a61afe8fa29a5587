"""`nlmpi converge`: its error bars against known answers, and its tables."""

import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest
from helpers import TRAFFIC, write_case
from launching import finish, start
from pytest import approx

from nlmpi.study.estimates import described, estimate
from nlmpi.study.levels import share_out


def line(cells, initial, end, gauge=None, sides="outflow", x=(-1, 1), order=1, terms=None, **density):
    case = {
        "grid": {"x": list(x), "cells": [cells]},
        "boundary": {"all": sides},
        "density": {"u": {"initial": initial, **density}},
        "scheme": {"order": order},
        "time": {"end": end},
    }
    return case | ({"gauge": {"g": gauge}} if gauge else {}) | ({"nonlocal": terms} if terms else {})


def turned(x, y, angle=0.5):
    return [x * math.cos(angle) - y * math.sin(angle), x * math.sin(angle) + y * math.cos(angle)]


def oblique(initial, end, gauge, **density):
    """A box of 2 by 1, turned by 0.5 among cut cells. s runs along it from 0 to 2."""
    return {
        "grid": {"x": [-0.6, 1.8], "y": [0, 2], "cells": [24, 20]},
        "parameters": {"s": "x*cos(0.5) + y*sin(0.5)"},
        "geometry": {"floor": [turned(0, 0), turned(2, 0), turned(2, 1), turned(0, 1)], "cut_cells": True},
        "density": {"u": {"initial": initial, **density}},
        "gauge": {"g": gauge},
        "time": {"end": end},
    }


LWR, DRIFT = [{"mobility": "1 - u", "velocity": [1]}], [{"velocity": [1]}]
BURGERS, ALONG = [{"mobility": "u/2", "velocity": [1]}], [{"velocity": ["cos(0.5)", "sin(0.5)"]}]
ACROSS, FIRST_HALF = (
    {"line": [turned(1, -0.1), turned(1, 1.1)]},
    [turned(0, 0), turned(1, 0), turned(1, 1), turned(0, 1)],
)
COUNT, WAVE, HEAT = "gauges.g.value", "1 + sin(pi*x)", math.exp(-0.05 * math.pi**2)
LEAVING = {"left": {"value": 0}, "right": "outflow"}
KURAMOTO = {
    "initial": "0.99/(2*pi*(1.01 - 0.2*cos(x)))",
    "terms": {"A": {"kernel": "sin(x)", "radius": "pi"}},
    "transport": [{"velocity": ["A"]}],
    "sides": "periodic",
    "x": ("-pi", "pi"),
}
# By Ott and Antonsen, r' = r (1 - r^2)/2 from 0.1, and the peak is (1 + r)/(2 pi (1 - r)).
R = 1 / math.sqrt(1 + 99 * math.exp(-4))


def leaving(initial, end, **more):
    return line(20, initial, end, x=(0, 1), **more) | {"boundary": LEAVING}


def belt(spacing):
    box = {"y": [0, 0.6]}
    return {
        "grid": {"spacing": spacing},
        "conveyor": {
            "model": "contact",
            "belt": {"a": {"area": box | {"x": [0, 2.4]}, "speed": 0.3, "direction": 0}},
            "part": {"cans": {"diameter": 0.066, "count": 100, "area": box | {"x": [0, 1.2]}}},
            "outlet": {"out": {"area": box | {"x": [1.8, 2.4]}}},
        },
        "time": {"end": 9},
    }


KNOWN = {
    "fan count": (line(20, "x < 0", 1, {"line": 0.2}, transport=LWR), COUNT, 0.16),
    "fan count, order 2": (line(20, "x < 0", 1, {"line": 0.2}, order=2, transport=LWR), COUNT, 0.16),
    "fan region": (line(20, "x < 0", 0.8, {"region": [0, 0.4]}, transport=LWR), COUNT, 0.15),
    "shock count": (line(20, "where(x < 0, 0.1, 0.6)", 1, {"line": 0.3}, transport=LWR), COUNT, 0.24),
    "shock count, order 2": (line(20, "where(x < 0, 0.1, 0.6)", 1, {"line": 0.3}, order=2, transport=LWR), COUNT, 0.24),
    "Burgers shock": (line(20, "x < 0", 1, {"region": [0.5, 1]}, transport=BURGERS), COUNT, 0),
    "N wave": (
        line(40, "0 < x < 1", 4, x=(-0.5, 3.5), transport=BURGERS),
        "remaining.densest.density",
        0.5**0.5,
    ),
    "contact": (line(20, "-0.6 < x < -0.2", 0.5, {"region": [-0.1, 0.3]}, transport=DRIFT), COUNT, 0.4),
    "smooth wave": (line(20, WAVE, 2, {"region": [0, 1]}, "periodic", transport=DRIFT), COUNT, 1 + 2 / math.pi),
    "smooth wave, order 2": (
        line(20, WAVE, 2, {"region": [0, 1]}, "periodic", order=2, transport=DRIFT),
        COUNT,
        1 + 2 / math.pi,
    ),
    "crest, order 5": (line(10, WAVE, 2, None, "periodic", order=5, transport=DRIFT), "remaining.densest.density", 2),
    "squeezed": (line(20, 1, 1, {"region": [0, 0.5]}, transport=[{"velocity": ["-x"]}]), COUNT, math.e / 2),
    "heat": (line(10, "sin(pi*x)", 0.05, None, {"value": 0}, (0, 1), diffusion=1), "mass.u.final", 2 / math.pi * HEAT),
    "logistic": (line(4, 0.01, 5, source="u*(1 - u)"), "mass.u.final", 2 / (1 + 99 * math.exp(-5))),
    "forced": (line(4, 0, 2, source="cos(3*t)"), "mass.u.final", 2 * math.sin(6) / 3),
    "Kuramoto": (line(16, end=4, order=2, **KURAMOTO), "peak.density", (1 + R) / (2 * math.pi * (1 - R))),
    "clearing a drift": (leaving("x < 0.5", 2, transport=DRIFT), "time_left.90", 0.95),
    "throughput of a drift": (leaving("x < 0.5", 2, transport=DRIFT), "throughput", 1),
    # The fan gives the count (t - 1 + 1/(4 t))/4 at x = 1, until the tail arrives.
    "clearing a queue": (leaving("x < 0.5", 4, transport=LWR), "time_left.50", 1 + math.sqrt(0.75)),
    "clearing a belt": (belt(0.15), "time_left.90", (1.8 - 0.12) / 0.3),
    "cut cells, drift": (oblique("0.2 < s < 0.7", 0.6, ACROSS, transport=ALONG), COUNT, 0.3),
    "cut cells, fan": (oblique("s < 0.8", 0.6, ACROSS, transport=[ALONG[0] | {"mobility": "1 - u"}]), COUNT, 0.2 / 3),
    "cut cells, heat": (
        oblique("1 + cos(pi*s/2)", 0.2, {"region": FIRST_HALF}, diffusion=1),
        COUNT,
        1 + 2 / math.pi * HEAT,
    ),
    "cut cells, source": (oblique(0, 1, {"region": FIRST_HALF}, source="s**2"), COUNT, 1 / 3),
}


def estimates(folder="c"):
    return json.loads(Path(folder, "estimate.json").read_text(encoding="utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize("levels", [3, 4])
def test_the_truth_lies_inside_19_of_20_bars_and_they_are_not_idle(levels, nlmpi_command):
    missed, shares = [], []
    for name, (case, path, exact) in KNOWN.items():
        nlmpi_command("converge", write_case(case), "--measure", path, "--levels", levels, "-o", name)
        found = estimates(name)[path]
        error = abs(found["value"] - exact)
        missed += [name] * (error > found["uncertainty"])
        shares.append(error / found["uncertainty"])
    assert len(missed) <= len(KNOWN) // 20, missed
    assert np.median(shares) > 0.1


@pytest.mark.parametrize("order", [0.5, 1, 2, 5])
def test_an_even_convergence_gets_richardsons_error_and_half_again(order):
    values = [3 + 0.5 ** (order * level) for level in range(4)]
    found = estimate(values, scheme_order=5)
    assert (found.value, found.uncertainty, found.order) == approx((values[-1], 1.5 * (values[-1] - 3), order))


@pytest.mark.parametrize(
    ("values", "uncertainty", "converges"),
    [
        ([5, 4, 3.5], 1.5, True),
        # The last change is small by chance.
        ([5, 4, 3.999], 1.5, True),
        ([5, 4, 4.2], 3, True),
        ([9, 5, 4.9, 4.8], 0.3, True),
        ([1, 2, 4], 9, False),
        ([100, 101, 100, 101], 101, False),
        ([1, None, 2, 3], None, False),
    ],
)
def test_a_bar_widens_where_the_grids_converge_unevenly(values, uncertainty, converges):
    found = estimate(values, scheme_order=2)
    assert (found.uncertainty, found.converges) == (approx(uncertainty), converges)
    assert found.is_within(2) == converges


def test_how_an_estimate_is_printed():
    found = estimate([5, 4, 3.5], 1)
    assert described("t", found._replace(value=101.26, uncertainty=1.11), "s") == "t = 101.3 ± 1.2 s"
    assert described("t", found._replace(value=12345.6, uncertainty=231), "") == "t = 12350 ± 2.4e+02"


@pytest.mark.slow
def test_an_accuracy_is_reached_or_said_not_to_be(nlmpi_command):
    case, path, exact = KNOWN["fan count"]
    words = "converge", write_case(case), "--measure", path, "--accuracy", 0.01, "-o", "c"
    assert "was not reached" in nlmpi_command(*words, "--levels", 3)
    printed = nlmpi_command(*words, "--resume")
    found = estimates()[path]
    assert abs(found["value"] - exact) <= found["uncertainty"] <= 0.01 * found["value"]
    assert found["spacing"] == approx(0.1 / 2 ** (len(found["by_grid"]) - 1))
    (answer,) = (text for text in printed.splitlines() if text.startswith(f"{path} = 0.16"))
    nlmpi_command("report", "c")
    assert "not reached" not in printed and answer.partition(" = ")[2] in Path("c/report.html").read_text(
        encoding="utf-8"
    )


def test_a_number_that_does_not_converge_claims_no_small_error(nlmpi_command):
    assert "does not converge" in nlmpi_command("converge", write_case(TRAFFIC), "--measure", "steps", "-o", "c")
    assert estimates()["steps"]["uncertainty"] >= estimates()["steps"]["value"]


@pytest.mark.parametrize("path", ["evacuation_tme", "jam.tiem", "evacuation_time.x", "mass", "status", ""])
def test_a_mistyped_path_is_refused_before_any_run(path, nlmpi_command):
    assert "--measure" in nlmpi_command("converge", write_case(TRAFFIC), "--measure", path, "-o", "c", status=2)
    assert not Path("c").exists()


@pytest.mark.slow
def test_a_papers_table(nlmpi_command):
    case = write_case(line(40, WAVE, 0.5, None, "periodic", transport=DRIFT) | {"title": "a"})
    fine = "--set", "grid.cells=[1280]", "scheme.order=2", "output.picture=false"
    nlmpi_command(case, "-o", "fine", *fine)
    words = "converge", case, "--levels", 3, "--vary", "scheme.order=1,2", "--vary", "title=50% & $x_1", "-o", "c"
    nlmpi_command(*words, "--against", "fine", "--format", "svg")
    with Path("c/convergence.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["scheme.order"] for row in rows] == list("111222")
    assert [float(rows[2][column]) for column in ("order", "order_l2", "order_max")] == approx([1] * 3, abs=0.15)
    assert float(rows[5]["order"]) > 1.7 and Path("c/convergence.svg").read_text().startswith("<?xml")
    latex = Path("c/convergence.tex").read_text()
    assert r"50\% \& \$x\_1" in latex and f"${float(rows[5]['order']):.2f}$" in latex
    columns = [row.replace(r"\&", "").count("&") + 1 for row in latex.splitlines() if row.endswith(r"\\")]
    assert columns == [7, 1, 7, 7, 7, 1, 7, 7, 7] and latex.count(r"\multicolumn{7}") == 2
    nlmpi_command("report", "c")
    assert "data:image/svg+xml" in Path("c/report.html").read_text()
    assert "no multiple" in nlmpi_command(*words, "--resume", "--against", "fine", "--set", "grid.cells=[30]", status=2)


@pytest.mark.parametrize("ranks", [1, 2, 3, 7, 64])
@pytest.mark.parametrize("costs", [[1], [1, 4, 16, 64], [1, 8, 64] * 5, [5, 5]])
def test_each_level_gets_ranks_of_its_own_or_a_turn(costs, ranks):
    shares = share_out(costs, list(range(ranks)))
    used = [rank for share in shares for rank in share.ranks]
    assert sorted(job for share in shares for job in share.jobs) == list(range(len(costs)))
    assert len(set(used)) == len(used) and all(share.ranks for share in shares)
    longest = max(sum(costs[job] for job in share.jobs) / len(share.ranks) for share in shares)
    assert longest <= 2.5 * sum(costs) / ranks


@pytest.mark.mpi
@pytest.mark.slow
def test_levels_run_side_by_side_and_resume(nlmpi_command):
    case, path, _ = KNOWN["fan count"]
    words = "converge", write_case(case), "--measure", path, "--set", "solver.ranks=all"
    nlmpi_command(*words, "-o", "alone")
    assert "stopped early" in nlmpi_command(*words, "-o", "c", "--wall-time", 0.001, status=75)
    finish(start(4, "-m", "nlmpi", *words, "-o", "c", "--resume"))
    assert [json.loads(Path(f"c/level-{k}/summary.json").read_text())["tiles"][0] for k in range(4)] == [1, 1, 1, 3]
    assert estimates()[path]["by_grid"] == approx(estimates("alone")[path]["by_grid"], rel=1e-12)


@pytest.mark.slow
def test_grids_that_end_at_different_times_are_compared_at_one(nlmpi_command):
    case = {
        "grid": {"x": [0, 1], "cells": [20]},
        "boundary": {"all": "periodic"},
        "density": {"u": {"initial": "1 + sin(2*pi*x)", "transport": [{"velocity": [1]}], "source": "-u"}},
        "time": {"end": 5, "dt": 0.02, "until": "u_max < 1"},
        "output": {"series_steps": 1},
    }
    words = "converge", write_case(case), "--levels", 3
    assert "its orders mean little" in nlmpi_command(*words, "-o", "apart")
    assert "are compared at t = 0.4" in nlmpi_command(*words, "-o", "early", "--set", "output.every=0.4")
    nlmpi_command(*words, "-o", "plain", "--set", "time.end=0.4", "--set", "time.until=t > 1")
    early, plain = (np.genfromtxt(f"{folder}/convergence.csv", delimiter=",") for folder in ("early", "plain"))
    np.testing.assert_allclose(early, plain, rtol=1e-9)


@pytest.mark.slow
def test_a_resumed_study_refuses_another_step_and_keeps_its_findings(nlmpi_command):
    words = "converge", write_case(TRAFFIC), "--levels", 2, "-o", "c", "--resume", "--vary"
    nlmpi_command(*words, "time.dt=0.004,0.002")
    table = Path("c/convergence.csv").read_text()
    assert "time.dt is not what it was" in nlmpi_command(*words, "time.dt=0.004,0.001", status=2)
    assert "initial" in nlmpi_command(*words, "time.dt=0.004,0.002", "--set", "density.rho.initial=0.5", status=2)
    assert Path("c/convergence.csv").read_text() == table
    assert "--exact: the formula is not finite" in nlmpi_command(*words, "time.dt=0.004", "--exact", "sqrt(x - 0.5)")
