"""Machines, random stops, sensors and reversing belts, against counting and the speed of a queue's tail."""

import json
import math
import tomllib

import numpy as np
import pytest
from crowds.layouts import box
from helpers import assert_close, finals, on_ranks, run, run_folder, write_case
from pytest import approx
from scipy import stats

import nlmpi
from nlmpi.formula.expr import evaluate
from nlmpi.formula.timetables import stated_times
from nlmpi.parallel.team import Team
from nlmpi.report.pictures import Pictures
from nlmpi.simulation.preview import preview

WIDTH, SPEED, FEED = 0.36, 0.3, 9
FOOTPRINT = math.sqrt(3) / 2 * 0.066**2
STOPS = {"mtbf": 4, "mttr": 2, "seed": 5}
MODELS = pytest.mark.parametrize("model", ["contact", "nonlocal"])


def across(start, end, turn=0):
    """A stretch of the belt, turned about the origin by some degrees."""
    cos, sin = math.cos(math.radians(turn)), math.sin(math.radians(turn))
    corners = (start, 0), (end, 0), (end, WIDTH), (start, WIDTH)
    return [[x * cos - y * sin, x * sin + y * cos] for x, y in corners]


def line(end=20, model="contact", turn=0, **machine):
    """A belt of 1.8 m with a feeder at its start, and a machine at its end."""
    conveyor = {
        "model": model,
        "part": {"cans": {"diameter": 0.066}},
        "belt": {"table": {"area": across(0, 1.8, turn), "speed": SPEED, "direction": turn}},
        "feeder": {"filler": {"area": across(0, 0.12, turn), "rate": FEED}},
        "outlet": {"packer": {"area": across(1.68, 1.8, turn)} | machine},
    }
    return {"grid": {"spacing": 0.06}, "time": {"end": end}, "output": {"series_steps": 1}, "conveyor": conveyor}


def with_eye(case, start=1.2, depth=0.06):
    """A photo eye stops the feeder."""
    case["conveyor"]["sensor"] = {"eye": {"area": across(start, start + depth), "on": 0.6, "off": 0.4}}
    case["conveyor"]["feeder"]["filler"]["rate"] = f"{FEED}*(1 - eye)"
    return case


def rate(results, column, start, end):
    return np.diff(np.interp([start, end], results.series["time"], results.series[column]))[0] / (end - start)


def pictured(case):
    """The panels of a run's overview: the density in each snapshot, and then the pressure."""
    return [axes for axes in Pictures(run_folder(case, {})).overview().axes if axes.images]


def stops_of(case, label="packer_up"):
    formula = nlmpi.load(case).variable_columns[label]
    return formula, stated_times(formula)


@pytest.mark.slow
@MODELS
def test_a_machine_keeps_its_schedule_and_accounts_for_its_time(model):
    results = run(line(model=model, rate=[[0, 18], [11, 0], [13, 5]]), {})
    # It gets half of what it could take, then stands, and then works off a queue.
    assert [rate(results, "packer", *span) for span in [(9, 11), (11, 13), (13, 20)]] == approx([FEED, 0, 5], abs=0.05)
    assert rate(results, "packer_running", 9, 11) == approx(0.5, abs=0.005)
    summary = results.summary
    times, count = summary["machines"]["packer"], summary["gauges"]["packer"]["value"]
    assert times["stopped"] == approx(2) and sum(times.values()) == approx(20)
    assert times["running"] == approx((count - 35) / 18 + 7, abs=1e-4)
    assert count + summary["gauges"]["on_belts"]["value"] == approx(20 * FEED)
    assert summary["gauges"]["packer"]["mean_rate"] == approx(count / 20)
    overlaps = [text for text in summary["warnings"] if "hexagonal" in text and '"contact"' in text]
    assert summary["warnings"] == overlaps and len(overlaps) == (model == "nonlocal") == (
        summary["peak"]["density"] > 1
    )


@pytest.mark.slow
@pytest.mark.parametrize("turn", [0, 29, 45])
def test_no_part_gets_past_a_thin_machine_in_the_middle_of_a_belt(turn):
    case = line(12, turn=turn, rate=4, area=across(1.2, 1.21, turn))
    case["conveyor"]["outlet"]["end"] = {"area": across(1.68, 1.8, turn)}
    results = run(case, {})
    assert results.summary["gauges"]["end"]["value"] == 0 and rate(results, "packer", 6, 12) == approx(4)


@pytest.mark.slow
def test_a_machine_counts_parts_of_any_size_alike_and_lets_other_classes_by():
    case = line(rate=5, area=across(1.2, 1.32), part=["cans", "jars"])
    conveyor = case["conveyor"]
    conveyor["part"] |= {"jars": {"diameter": 0.1}, "lids": {"diameter": 0.03}}
    conveyor["feeder"] = {
        part: {"area": across(0, 0.12), "rate": feed, "part": part}
        for part, feed in {"cans": 4, "jars": 2, "lids": 1}.items()
    }
    conveyor["outlet"]["end"] = {"area": across(1.68, 1.8)}
    results = run(case, {})
    flows = [rate(results, column, 10, 20) for column in ("packer", "packer_cans", "packer_jars", "end_cans")]
    assert flows == approx([5, 10 / 3, 5 / 3, 0], abs=0.01) and rate(results, "end_lids", 10, 20) > 0.5


def test_stops_are_exponential_and_the_seed_alone_decides_them():
    formula, times = stops_of(line(20_000, stops=STOPS))
    spans = np.diff(times)
    for some, mean in (spans[::2], 4), (spans[1::2], 2):
        assert stats.kstest(some, "expon", (0, mean)).pvalue > 0.01
    assert list(evaluate(formula, {"t": times[:4] + 1e-9})) == [1, 0, 1, 0]
    _, shorter = stops_of(line(100, rate=3, stops=STOPS) | {"grid": {"spacing": 0.03}})
    _, other = stops_of(line(100, stops=STOPS | {"seed": 6}))
    assert list(shorter) == list(times[: shorter.size]) and other[1] != times[1]


@pytest.mark.parametrize("labels", [("left", "right"), ("1", "größe 2")])
def test_machines_without_seeds_stop_apart_and_a_saved_case_keeps_their_stops(labels):
    case, stops = line(), {"mtbf": 4, "mttr": 2}
    case["conveyor"]["outlet"] = {
        label: {"area": box(1.68, 1.8, k * 0.18, (k + 1) * 0.18), "stops": stops.copy()}
        for k, label in enumerate(labels)
    }
    loaded = nlmpi.load(case)
    first, second = loaded.variable_columns.values()
    assert first is not second and nlmpi.load(tomllib.loads(loaded.toml)).variable_columns == loaded.variable_columns


@pytest.mark.slow
def test_a_machine_stands_for_its_random_stops_and_can_drive_a_feeder():
    case = line(30, rate=4, stops=STOPS)
    conveyor = case["conveyor"]
    conveyor["part"]["cans"] |= {"count": 70, "area": across(0.9, 1.8)}
    conveyor["belt"]["next"] = {"area": across(1.8, 2.4), "speed": SPEED, "direction": 0}
    conveyor["feeder"]["cases"] = {"area": across(1.8, 1.92), "rate": "2*packer_up"}
    conveyor["outlet"]["end"] = {"area": across(2.28, 2.4)}
    results, (_, times) = run(case, {}), stops_of(case)
    stopped = np.diff(times.clip(max=30))[1::2].sum()
    assert results.summary["machines"]["packer"] == approx(
        {"running": 30 - stopped, "starved": 0, "stopped": stopped}, abs=1e-5
    )
    assert stopped > 5 and results.summary["gauges"]["packer"]["value"] == approx(4 * (30 - stopped))
    beyond = results.read("cans")[:, 30:].sum() * 0.06**2 / FOOTPRINT
    assert results.summary["gauges"]["end"]["value"] + beyond == approx(2 * (30 - stopped))


@pytest.mark.slow
@pytest.mark.parametrize("depth", [0.06, 0.001])
def test_a_sensor_switches_when_the_tail_of_the_queue_reaches_it(depth):
    results = run(with_eye(line(rate=0), 1.23 - depth / 2, depth), {})
    # Parts wait in the machine's first cell, which ends at 1.74. The tail moves as Rankine and Hugoniot say.
    loose = FEED * FOOTPRINT / (WIDTH * SPEED)
    expected = (1.74 - 0.06) / SPEED + (1.74 - 1.23) * (0.93 - loose) / (loose * SPEED)
    (flip,) = results.series["time"][1:][np.diff(results.series["eye"]) != 0]
    assert flip == approx(expected, rel=0.03)
    assert results.summary["gauges"]["on_belts"]["value"] == approx(FEED * flip)


@pytest.mark.slow
def test_the_pressure_at_a_machine_stays_that_of_its_queue_however_long_it_stands():
    case = line(100, rate=0)
    case["conveyor"]["feeder"]["filler"]["rate"] = f"{FEED}*(t < 10)"
    density, pressure = (axes.images[0].get_array() for axes in pictured(case)[1::2])
    assert pressure.max() == approx(10 * FEED * FOOTPRINT / WIDTH / 0.93, abs=0.15) and density.max() < 1


@pytest.mark.slow
@MODELS
def test_a_sensor_shuts_a_gate_and_stops_a_belt(model):
    case = with_eye(line(16, model, rate=0), 1.44)
    conveyor = case["conveyor"]
    conveyor["feeder"]["filler"]["rate"] = FEED
    conveyor["belt"]["infeed"] = {"area": across(0, 0.3), "speed": f"{SPEED}*(1 - eye)", "direction": 0}
    conveyor["diverter"] = {"gate": {"line": [[0.9, 0], [0.9, WIDTH]], "schedule": "eye"}}
    lines = {f"at_{x}": {"line": [[x, 0], [x, WIDTH]]} for x in (0.18, 0.9)}
    series = run(case, {"gauge": lines}).series
    is_on = series["eye"] == 1
    assert is_on[-1] and series["time"][is_on][0] < 14 and series["at_0.9"][-1] > 30
    assert np.ptp(series["at_0.9"][is_on]) == 0 and np.ptp(series["at_0.18"][is_on]) == 0


@pytest.mark.slow
@MODELS
def test_a_belt_that_reverses_takes_its_load_back(model):
    case = line(14, model)
    conveyor = case["conveyor"]
    conveyor["belt"]["table"]["speed"] = [[0, SPEED], [1, -SPEED]]
    conveyor["part"]["cans"] |= {"count": 6, "area": across(0.6, 0.9)}
    conveyor["outlet"]["back"] = conveyor.pop("feeder")["filler"] | {"rate": 1}
    results = run(case, {})
    assert [results.summary["gauges"][name]["value"] for name in ("packer", "back")] == approx([0, 6], abs=0.05)
    assert rate(results, "back", 5, 7) == approx(1, rel=0.01)


@pytest.mark.mpi
@pytest.mark.slow
def test_a_line_gives_the_same_bits_on_any_tiles_and_when_resumed_for_longer():
    case = with_eye(line(30, rate=10, stops=STOPS | {"mttr": 5}, area=across(0.84, 0.96)), 0.44, 0.1)
    case["output"]["every"] = 10
    alone, (tiled,) = run(case, {}), on_ranks(4, [(case, {"solver.tiles": [2, 2]})])
    assert np.count_nonzero(np.diff(alone.series["eye"])) >= 2
    assert_close(finals(tiled), finals(alone), 0)
    assert tiled.summary["machines"]["packer"] == approx(alone.summary["machines"]["packer"], rel=1e-12)

    nlmpi.run(case, "broken", callback=lambda state: state.series["eye"] == 1)
    assert nlmpi.run(case, "broken", resume=True)["machines"]["packer"] == approx(alone.summary["machines"]["packer"])
    assert_close(finals(nlmpi.open_results("broken")), finals(alone), 0)

    longer = nlmpi.load(case, {"time.end": 45})
    resumed, straight = nlmpi.run(longer, "broken", resume=True), nlmpi.run(longer)
    assert resumed["machines"]["packer"]["stopped"] == approx(straight["machines"]["packer"]["stopped"])
    assert resumed["gauges"]["packer"]["value"] == approx(straight["gauges"]["packer"]["value"], rel=0.002)


@pytest.mark.slow
def test_the_closing_lines_give_the_mean_rate_and_the_times(nlmpi_command, tmp_path):
    case = line(10, rate=[[0, 3], [4, 0], [6, 3]])
    case["conveyor"]["part"]["cans"] |= {"count": 70, "area": across(0.9, 1.8)}
    printed = nlmpi_command(write_case(case))
    assert "mean rate over all 10 s, in parts/s: packer 2.4\n" in printed
    assert "machine packer: running 8.0 s (80%), starved 0.0 s (0%), stopped 2.0 s (20%)\n" in printed
    throughput = json.loads((tmp_path / "my/summary.json").read_text())["throughput"]
    assert throughput == approx(19.2 / 8.4, rel=0.01) and f"throughput {throughput:.4g} parts/s, while" in printed


@pytest.mark.slow
def test_pictures_show_what_runs_at_each_moment_and_the_pressure():
    case = with_eye(line(15, rate=[[0, 5], [12, 0]]), 0.9)
    case["output"]["every"] = 5
    case["conveyor"]["belt"]["infeed"] = {"area": across(0, 0.3), "speed": f"{SPEED}*(1 - eye)", "direction": 0}
    case["conveyor"]["diverter"] = {"gate": {"line": [[1.2, 0], [1.2, WIDTH]], "schedule": [[6, 1]]}}
    panels = pictured(case)
    early, late = (sorted(text.get_text() for text in panels[index].texts) for index in (1, 3))
    assert early == ["0.3 m/s", "0.3 m/s", "open"] and late == ["0 m/s", "0.3 m/s", "on", "shut", "stopped"]
    # Just before the gate, the pressure is the length of the queue.
    density, pressure = (panels[index].images[0].get_array()[3, :20] for index in (3, 7))
    assert len(panels) == 8 and pressure[-1] == approx(0.06 * density[density > 0.5].sum() / 0.93, abs=0.1)


@pytest.mark.slow
def test_the_layout_shows_the_belts_with_all_sensors_off():
    case = with_eye(line())
    case["conveyor"]["belt"]["table"]["speed"] = f"{SPEED}*(1 - eye)"
    assert preview(Team.alone(), nlmpi.load(case)).values[0, 1, 3, 15] == approx(SPEED)


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("outlet.packer.rate", -1, "packer.rate: must be at least 0"),
        ("outlet.packer.rate", "8*ey", "did you mean 'eye'"),
        ("outlet.packer.stops", {"mtbf": 5}, "stops.mttr: this key is required"),
        ("outlet.packer.stops", STOPS | {"seed": 1.5}, "seed: expected a whole number"),
        ("outlet.packer.stops", {"mtbf": 1e-9, "mttr": 1e-9}, "mtbf: gives about 1e.10 stops"),
        ("outlet.second", {"area": across(1.6, 1.8)}, "a machine needs an area of its own"),
        ("sensor.eye.on", 70, "on: is a share of full packing"),
        ("sensor.eye.off", 0.8, "off: must be at most `on`"),
        ("sensor.eye.area", across(3, 4), "must overlap a belt"),
        ("sensor.cans", {"area": across(1, 1.1), "on": 0.6, "off": 0.4}, "has this name too"),
    ],
)
def test_refusals(key, value, cause):
    with pytest.raises(nlmpi.CaseError, match=cause):
        nlmpi.load(with_eye(line(rate=5)), {f"conveyor.{key}": value})


def test_a_sensor_that_no_queue_can_reach_gets_a_warning():
    case = with_eye(line())
    assert nlmpi.load(case, {"conveyor.sensor.eye.on": 0.9}).warnings == ()
    warnings = nlmpi.load(case, {"conveyor.sensor.eye.on": 0.9, "conveyor.friction": 0.2}).warnings
    assert any("eye.on: a queue packs to only" in warning for warning in warnings)
