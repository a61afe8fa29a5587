"""The Python interface: arrays, functions and shapes as data, stepping by hand, and the example notebook."""

import base64
import os
import shutil
import signal
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest
import shapely
from helpers import TRAFFIC, run
from launching import finish, start
from matplotlib.figure import Figure
from pytest import approx

import nlmpi
from nlmpi.report.plans import draw_geometry

ROOT = Path(__file__).parents[1]
NOTEBOOK = ROOT / "examples/first_look.ipynb"
X, Y = np.meshgrid((np.arange(20) + 0.5) / 20, (np.arange(10) + 0.5) / 10)


def plane(initial, **more):
    return {
        "grid": {"x": [0, 1], "y": [0, 1], "cells": [20, 10]},
        "boundary": {"all": "periodic"},
        "density": {"u": {"initial": initial, "transport": [{"mobility": "1 - u", "velocity": [1, 0.5]}]}},
        "time": {"end": 0.2, "dt": 0.005},
    } | more


def final(case):
    simulation = nlmpi.Simulation(case)
    simulation.advance()
    return simulation.read("u")


@pytest.mark.parametrize("data", [X * Y, lambda x, y: x * y], ids=["array", "function"])
def test_data_give_what_their_formula_does_as_a_state_a_field_and_an_override(data):
    expected = approx(run(plane("x*y"), {}).read("u"), abs=1e-14)
    assert final(plane(data)) == expected and final(plane("w", field={"w": data})) == expected
    assert run(plane(np.ones_like(X)), {"density.u.initial": data}).read("u") == expected


def test_in_one_dimension_a_function_takes_x_alone():
    results = run(TRAFFIC, {"density.rho.initial": lambda x: 0.5 + 0.3 * np.sin(2 * np.pi * x)})
    assert results.read("rho") == approx(run(TRAFFIC, {}).read("rho"), abs=1e-14)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (X.T, r"density.u.initial: the array has the shape \(20, 10\).*transpose"),
        (X.astype(complex), "not real numbers"),
        (lambda x, y: x[0], "a number for each point"),
        (lambda x, y: np.where(x > 0.5, np.nan, 0), "not finite at x = 0.525"),
    ],
)
def test_bad_data_are_named_and_leave_nothing(data, message):
    with pytest.raises(nlmpi.CaseError, match=message):
        nlmpi.run(plane(data), "run")
    assert not Path("run").exists()


def test_a_run_from_a_function_is_resumed_and_repeated_from_its_folder_alone():
    case = plane(lambda x, y: x * y, geometry={"walls": shapely.box(0.4, 0.4, 0.6, 0.6)})
    nlmpi.run(case, "first", callback=lambda state: state.step == 7)
    with pytest.raises(nlmpi.CaseError, match=r"is not what .*start afresh with overwrite=True"):
        nlmpi.run(case | {"density": plane(X)["density"]}, "first", resume=True)
    assert len(list(Path("first/inputs").iterdir())) == 1
    shutil.move("first", "moved")
    nlmpi.run("moved", "moved", resume=True)
    nlmpi.run("moved/case.toml", "again")
    for folder in "moved", "again":
        assert (nlmpi.open_results(folder).read("u") == final(case)).all()
    assert final(case)[5, 10] == 0


def test_stepping_by_hand_takes_the_steps_of_a_whole_run():
    case = plane("x*y", time={"end": 0.2}, output={"every": 0.05})
    simulation, results = nlmpi.Simulation(case), run(case, {})
    simulation.advance(0.1)
    kept = simulation.read("u")
    simulation.advance()
    assert (kept == results.read("u", time=0.11)).all() and (simulation.read("u") == results.read("u")).all()
    assert repr(simulation) == "<Simulation of 'case' at t = 0.2 of 0.2>"
    assert isinstance(simulation.plot(), Figure) and isinstance(results.plot(), Figure)
    with pytest.raises(nlmpi.CaseError, match="between the present time"):
        simulation.advance(0.1)


def test_a_written_state_goes_on_as_initial_data_would_even_beyond_the_earlier_range():
    simulation = nlmpi.Simulation(plane(0))
    simulation.advance(0.1)
    with pytest.raises(nlmpi.CaseError, match="not finite"):
        simulation.write("u", np.nan)
    simulation.write("u", 2 * X * Y - 0.5)
    simulation.advance()
    assert simulation.read("u") == approx(final(plane("2*x*y - 0.5", time={"end": 0.1, "dt": 0.005})), abs=1e-13)


@pytest.mark.mpi
@pytest.mark.slow
def test_on_several_ranks_a_function_sees_only_a_part_of_the_grid():
    script = f"""if True:
        import numpy as np, nlmpi
        sizes = []
        def initial(x, y):
            sizes.append(x.size)
            return x*y
        case = nlmpi.load({plane(0)}, {{"density.u.initial": initial, "solver.tiles": [2, 1]}})
        nlmpi.run(case, "run")
        simulation = nlmpi.Simulation(case)
        simulation.advance(0.1)
        simulation.write("u", simulation.read("u"))
        simulation.advance()
        assert (simulation.read("u") == nlmpi.open_results("run").read("u")).all() and max(sizes) <= 100
    """
    finish(start(3, "-c", script))
    assert (nlmpi.open_results("run").read("u") == final(plane("x*y"))).all()


def test_a_callback_that_returns_something_else_than_a_boolean_is_told_that_it_stops_the_run():
    with pytest.warns(RuntimeWarning, match="the callback returned a list"):
        assert nlmpi.run(TRAFFIC, callback=lambda state: [state.time])["steps"] == 1


def test_an_interrupt_leaves_a_checkpoint():
    with pytest.raises(KeyboardInterrupt):
        nlmpi.run(TRAFFIC, "run", callback=lambda state: state.step == 3 and os.kill(os.getpid(), signal.SIGINT))
    assert nlmpi.open_results("run").summary["status"] == "stopped" and list(Path("run/checkpoints").iterdir())
    with pytest.raises(nlmpi.CaseError, match="add resume=True or overwrite=True, or choose another with `folder`"):
        nlmpi.run(TRAFFIC, "run")


def outputs_of(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def printed_by(notebook):
    return "".join(output.get("text", "") for output in outputs_of(notebook))


def test_the_example_notebook_can_be_read_without_running_it():
    notebook = nbformat.read(NOTEBOOK, 4)
    assert all(cell.outputs and not cell.metadata for cell in notebook.cells if cell.cell_type == "code")
    assert sum("image/png" in output.get("data", {}) for output in outputs_of(notebook)) == 2
    assert NOTEBOOK.stat().st_size < 100_000


@pytest.mark.slow
def test_the_example_notebook_runs_in_a_kernel():
    notebook = nbformat.read(NOTEBOOK, 4)
    stored = printed_by(notebook)
    nbclient.NotebookClient(notebook, timeout=300).execute()
    assert printed_by(notebook) == stored, "store the outputs anew with tools/run_notebook.py"
    outputs = outputs_of(notebook)
    shown = [output.get("data", {}) for output in outputs]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    assert sum(base64.b64decode(data.get("image/png", "")).startswith(b"\x89PNG") for data in shown) == 2
    assert any("<progress" in data.get("text/html", "") and "finished" in data["text/plain"] for data in shown)
    assert any(data.get("text/plain", "").startswith("<Case 'A round room") for data in shown)


def test_names_in_a_picture_do_not_cover_each_other():
    places = {f"gauge_{k}": {"point": [0.5, 0.4]} for k in range(3)}
    case = nlmpi.load("encryption_smooth", {"gauge": places})
    figure = Figure()
    draw_geometry(axes := figure.subplots(), case, names=True)
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in axes.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1, 1, 1]
