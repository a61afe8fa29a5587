"""The bundled office, which is the one case that brings a plan with it."""

import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from office_plan import PLAN, write_plan
from pytest import approx

import nlmpi
from nlmpi.report.plans import draw_geometry


def test_the_plan_is_the_one_that_its_tool_draws():
    write_plan(Path("drawn.dxf"))
    assert Path("drawn.dxf").read_text().split() == PLAN.read_text().split()


def test_a_copy_of_the_office_reads_its_own_plan(nlmpi_command):
    Path("project").mkdir()
    assert "office.dxf" in nlmpi_command("init", "office", "-o", "project/mine.toml")
    assert "stair west_1" in nlmpi_command("check", "project/mine.toml")
    Path("project/office.dxf").unlink()
    assert "office.dxf" in nlmpi_command("check", "project/mine.toml", status=2)


def test_a_second_copy_shares_the_plan_but_never_replaces_an_edited_one(nlmpi_command):
    nlmpi_command("init", "office")
    assert "office.dxf" not in nlmpi_command("init", "office", "-o", "second.toml")
    Path("office.dxf").write_text("edited")
    assert "office.dxf already exists" in nlmpi_command("init", "office", "-o", "third.toml", status=2)
    assert Path("office.dxf").read_text() == "edited" and not Path("third.toml").exists()


def test_a_refused_copy_leaves_no_plan_behind(nlmpi_command):
    Path("office.toml").touch()
    assert "office.toml already exists" in nlmpi_command("init", "office", status=2)
    assert "plan" in nlmpi_command("init", "office", "-o", "office.dxf", status=2)
    assert not Path("office.dxf").exists()


def test_a_plan_tells_exits_doors_and_stairs_apart():
    case, axes = nlmpi.load("office"), Figure().subplots()
    draw_geometry(axes, case, names=True, storey=case.grid.storeys[0])
    colours = {text.get_text(): text.get_color() for text in axes.texts}
    assert colours["front"] == colours["back"]
    assert len({colours["front"], colours["canteen"], colours["west_1 to first"]}) == 3


@pytest.mark.slow
def test_the_office_empties_by_its_stairs_after_a_pause(nlmpi_command):
    settings = "--set", "output.picture=false"
    nlmpi_command("office", *settings, "--set", "time.end=20")
    nlmpi_command("office", *settings, "--resume")
    summary = json.loads(Path("office/summary.json").read_text())
    gauges, clear = summary["gauges"], {name: one["clearing_time"] for name, one in summary["storeys"].items()}
    people = {name: mass["initial"] for name, mass in summary["mass"].items()}
    assert summary["warnings"] == []
    assert gauges["front"]["value"] + gauges["back"]["value"] == approx(sum(people.values()), abs=0.5)
    assert gauges["west_2"]["value"] + gauges["east_2"]["value"] == approx(people["staff_2"], abs=0.5)
    assert np.diff([clear["second"], clear["first"], clear["ground"]]).min() > 0
    # The canteen's door always has a queue. It is 0.9 m wide, less two boundary layers.
    assert gauges["canteen"]["flow"] == approx(0.6 * 1.316, rel=0.02)
