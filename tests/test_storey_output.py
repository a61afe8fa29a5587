"""Storeys that lie side by side on one grid are shown each in its own coordinates."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import DATA, on_ranks, run, run_folder, write_case
from matplotlib.figure import Figure
from pytest import approx

import nlmpi
from nlmpi.box import Box
from nlmpi.parallel.team import Team
from nlmpi.report import layout
from nlmpi.report.drawing import rendered
from nlmpi.report.pictures import Pictures
from nlmpi.report.plans import draw_geometry
from nlmpi.simulation.preview import preview

STOREYS = {
    "ground": {"x": [0, 6], "y": [0, 2]},
    "upper": {"x": [100, 104], "y": [-1, 1], "shift": [-100, 4]},
    "main": {"x": [0, 3], "y": [0, 1], "shift": [0, 6], "stair": True},
}


def building(**tables):
    """Two floors and a stair, in each of which a heap drifts to the right."""
    boxes = [(0, 6, 0, 2), (0, 4, 3, 5), (0, 3, 6, 7)]
    return {
        "grid": {"x": [0, 6], "y": [0, 7], "spacing": 0.25},
        "storey": {name: dict(table) for name, table in STOREYS.items()},
        "geometry": {"floor": [[[a, c], [b, c], [b, d], [a, d]] for a, b, c, d in boxes]},
        "density": {
            "rho": {
                "initial": "(0.2 + 0.1*y*(y < 5.5)) * exp(-(x - 1.1)**2)",
                "transport": {"velocity": [1, 0], "mobility": "1 - rho"},
            }
        },
        "time": {"end": 1},
        "output": {"every": 0.5},
    } | tables


def test_places_are_described_in_their_storeys_own_coordinates():
    grid = nlmpi.load(building()).grid
    assert [storey.cells(grid) for storey in grid.storeys] == [Box(0, 24, 0, 8), Box(0, 16, 12, 20), Box(0, 12, 24, 28)]
    assert grid.describe(2, 13) == "x = 100.625, y = -0.625 on storey upper"
    assert grid.describe_point((2.5, 7)) == "x = 2.5, y = 1 on stair main"
    assert grid.describe_point((5, 2.1)) == "x = 5, y = 2.1 on storey ground"
    assert nlmpi.load(building(storey={})).grid.describe(2, 13) == "x = 0.625, y = 3.375"


@pytest.mark.parametrize(
    ("name", "table", "message"),
    [
        ("upper", {"shift": [-100, 4.1]}, r"storey.upper.shift: must be whole cells"),
        ("upper", {"shift": [-100, 2]}, r"storey.upper.shift: puts it over storey ground"),
        ("upper", {"shift": [0, 4]}, r"storey.upper.x: .* not within grid.x"),
        ("upper", {"y": [-1, 0.9]}, r"storey.upper.y: its edges must lie on two grid lines"),
        ("a\nb", {}, r"control character"),
    ],
)
def test_a_wrong_layout_is_refused(name, table, message):
    with pytest.raises(nlmpi.CaseError, match=message):
        nlmpi.load(building(storey=STOREYS | {name: STOREYS["upper"] | table}))


# The rows and columns of each on the grid, and what its own x and y begin with.
PARTS = {"ground": np.s_[0:8, 0:24], "upper": np.s_[12:20, 0:16], "main": np.s_[24:28, 0:12]}
CORNERS = {"ground": (0, 0), "upper": (100, -1), "main": (0, 0)}
TITLES = ["storey ground", "storey upper", "stair main"]
CROWD = {
    "units": {"length": "m", "time": "s", "amount": "people"},
    "rating": {"law": "<calm>", "capacity": 1.234},
    "output": {"every": 0.5, "jam_density": 0.5, "maps": True, "fields": {"twice": "2*rho"}},
    "gauge": {"door": {"line": [[4, 3], [4, 4]]}, "halfway": {"line": [[1.5, 6], [1.5, 7]]}, "seen": {"point": [5, 1]}},
    "mark": {"desks": {"area": [{"x": [1, 2], "y": [0, 1]}, {"x": [1, 2], "y": [4, 5]}]}},
}


def test_results_give_each_storey_in_its_own_coordinates():
    whole = run(building(**CROWD), {"geometry.cut_cells": True, "geometry.walls": {"x": [3, 3.1], "y": [3, 3.6]}})
    assert whole.storeys == list(STOREYS)
    for name, cells in PARTS.items():
        part, values = whole.storey(name), whole.read("rho", 1)[cells]
        assert part.x == approx(CORNERS[name][0] + 0.125 + 0.25 * np.arange(values.shape[1]))
        assert part.y == approx(CORNERS[name][1] + 0.125 + 0.25 * np.arange(values.shape[0]))
        for where in ..., np.s_[1::2, -5:], np.s_[::-1, 2:99], np.s_[-1], np.s_[2, 3], np.s_[3:3, :]:
            assert np.array_equal(part.read("rho", 1, where), values[where])
        assert np.array_equal(part.read("twice", time=0.5), 2 * values)
        assert np.array_equal(part.open_fraction, whole.open_fraction[cells])
        assert np.array_equal(part.maps["highest_density"], whole.maps["highest_density"][cells])
        assert part.to_xarray().rho.sel(time=0.5, x=part.x[3], y=part.y[2]) == values[2, 3]
    with pytest.raises(KeyError, match=r"no storey 'uper'.*upper"):
        whole.storey("uper")


def test_older_files_have_no_storeys_and_a_damaged_layout_is_refused():
    assert nlmpi.open_results(DATA / "format-1").storeys == []
    shutil.copytree(run_folder(building(), {}), "damaged")
    with h5py.File("damaged/snapshots/000000.h5", "r+") as file:
        file.attrs["storeys"] = file.attrs["storeys"][:-5]
    with pytest.raises(nlmpi.CaseError, match="damaged"):
        nlmpi.open_results("damaged")


def test_vtk_reads_a_block_for_each_storey():
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    awkward = '<up> & "away"'
    folder = run_folder(building(storey={awkward if k == "upper" else k: v for k, v in STOREYS.items()}), {})
    (reader := vtkXdmfReader()).SetFileName(str(folder / "run.xdmf"))
    reader.UpdateInformation()
    reader.UpdateTimeStep(0.5)
    blocks, values = reader.GetOutputDataObject(0), nlmpi.open_results(folder).read("rho", 1)
    for index, cells in enumerate(PARTS.values()):
        assert np.array_equal(
            vtk_to_numpy(blocks.GetBlock(index).GetPointData().GetArray("rho")), values[cells].ravel()
        )
    assert blocks.GetMetaData(1).Get(blocks.NAME()).startswith(awkward)
    assert blocks.GetBlock(1).GetBounds() == approx((100.125, 103.875, -0.875, 0.875, 1.5, 1.5))


@pytest.mark.slow
def test_the_summary_the_console_and_the_report_name_the_storey(nlmpi_command):
    printed = nlmpi_command(write_case(building(**CROWD)))
    assert "first jam at t = 0, x = 101.1, y = 0.875 on storey upper" in printed
    results = nlmpi.open_results("my")
    assert results.summary["jam"] == approx(
        {"density": 0.687, "time": 0, "x": 101.125, "y": 0.875, "storey": "upper"}, abs=1e-3
    )
    j, i = np.unravel_index(results.read("rho").argmax(), (28, 24))
    densest = results.summary["remaining"]["densest"]
    assert (densest["storey"], densest["x"], densest["y"]) == ("upper", results.x[i] + 100, results.y[j] - 4)
    nlmpi_command("report", "my")
    shown = Path("my/report.html").read_text(encoding="utf-8").split("<details")[0]
    assert "on storey upper" in shown and "law &lt;calm&gt;, with a capacity of 1.23 people/m/s" in shown


def panels_of(figure):
    return [axes for axes in figure.axes if axes.images and axes.get_title()]


@pytest.mark.slow
def test_every_picture_has_a_panel_for_each_storey_on_one_scale(monkeypatch):
    case = nlmpi.load(building(**CROWD))
    folder, saved = run_folder(building(**CROWD), {}), []
    pictures, results = Pictures(folder), nlmpi.open_results(folder)
    monkeypatch.setattr(layout, "save", lambda figure, path: saved.append(figure))
    layout.draw_layout(case, preview(Team(), case), Path("layout.png"))
    first, congested = results.read("rho", 0), results.maps["time_congested"]
    expected = [(figure, first) for figure in (*saved, pictures.layout(), nlmpi.Simulation(case).plot())]
    for figure, values in [*expected, (results.plot(), results.read("rho")), (pictures.maps(), congested)]:
        panels = panels_of(figure)[-3:]
        assert [axes.get_title() for axes in panels] == TITLES
        assert (panels[1].get_xlim(), panels[1].get_ylim()) == ((100, 104), (-1, 1))
        assert len({axes.images[0].get_clim() for axes in panels}) == 1
        for axes, cells in zip(panels, PARTS.values()):
            assert np.array_equal(axes.images[0].get_array(), values[cells])
    assert {axes.get_title() for axes in panels_of(results.storey("upper").plot())} == {"storey upper"}
    assert len({image.tobytes() for _, image in pictures.frames(2)}) == 2

    names = [{text.get_text(): tuple(text.xy) for text in axes.texts} for axes in panels_of(pictures.layout())]
    assert names == [
        {"desks": (1.5, 0.5), "seen": (5, 1)},
        {"desks": (101.5, 0.5), "door": (104, -0.5)},
        {"halfway": (1.5, 0.5)},
    ]


@pytest.mark.parametrize("x", [20, 20.03, 20.06])
def test_a_wall_of_a_centimetre_shows_in_a_large_plan(x):
    floor = [{"x": [0, x], "y": [0, 40]}, {"x": [x + 0.01, 40], "y": [0, 40]}, {"x": [40 + 1e-12, 60], "y": [0, 40]}]
    case = building(storey={}, grid={"x": [0, 60], "y": [0, 40], "spacing": 0.5}, geometry={"floor": floor})
    draw_geometry((figure := Figure((6, 4), 100)).add_axes((0, 0, 1, 1)), nlmpi.load(case))
    row = np.asarray(rendered(figure, 100))[200, :, 0]
    assert row[197:204].min() < 190 and row[397:404].min() == 255


def test_names_with_ratings_keep_clear_of_each_other_and_of_their_doors():
    doors = {f"door_{k}": {"sink": {"along": [[0.5 + 0.6 * k, 0], [0.9 + 0.6 * k, 0]]}} for k in range(8)}
    rating = CROWD["rating"] | {"widths": dict.fromkeys(doors, 0.4)}
    figure = Pictures(run_folder(building(**CROWD | {"gauge": doors, "rating": rating}), {})).layout()
    figure.draw_without_rendering()
    boxes = [one.get_window_extent() for axes in panels_of(figure) for one in (*axes.texts, axes.title)]
    assert len(boxes) == 13 and [box.count_overlaps(boxes) for box in boxes] == [1] * 13
    assert not any(line.get_window_extent().count_overlaps(boxes) for line in panels_of(figure)[0].lines)


# Two heaps run against the far wall of a room with a partition. A look at the means comes every 16 steps.
HEAPS = {
    "grid": {"x": [0, 6], "y": [0, 3], "spacing": 0.25},
    "geometry": {"walls": {"x": [4, 4.25], "y": [0, 2]}},
    "density": {
        "u": {"initial": "exp(-(x - 1)**2 - (y - 0.9)**2)", "transport": {"velocity": [1, 0.03]}},
        "v": {"initial": "exp(-(x - 2)**2 - (y - 2.2)**2)", "transport": {"velocity": [0.5, -0.1]}},
    },
    "time": {"end": 3, "dt": 0.004},
    "output": {"mean_over": 1, "jam_density": 1.5, "maps": True},
}
ANSWERS = "peak", "peaks", "jam"


def means_of(values, is_open):
    """Over 4 x 4 cells about each centre: up and down as far as the floor goes, and from there left and right."""

    def reached(line, start):
        near = [k for k in range(start - 2, start + 3) if 0 <= k < line.size]
        return [(k, 1 - (abs(k - start) == 2) / 2) for k in near if line[min(k, start) : max(k, start) + 1].all()]

    means = np.zeros(values.shape)
    for j, i in np.argwhere(is_open):
        cells = [(a * b, values[m, n]) for m, a in reached(is_open[:, i], j) for n, b in reached(is_open[m], i)]
        means[j, i] = sum(share * value for share, value in cells) / max(sum(share for share, _ in cells), 8)
    return means


@pytest.mark.slow
def test_peaks_jams_and_maps_are_means_over_the_floor():
    seen, is_open = [], np.ones((12, 24), bool)
    is_open[:8, 16] = False
    nlmpi.run(
        HEAPS, callback=lambda state: seen.append((state.time, state["u"].copy(), state["v"].copy())), callback_steps=16
    )
    results = run(HEAPS, {})
    seen = [(0, results.read("u", 0), results.read("v", 0)), *seen, (3, results.read("u"), results.read("v"))]
    times, summary = np.array([time for time, *_ in seen]), results.summary
    u, v = (np.array([means_of(row[k], is_open) for row in seen]) for k in (1, 2))
    densest = summary["remaining"]["densest"]
    for peak, means in (summary["peaks"]["u"], u), (summary["peaks"]["v"], v), (summary["peak"], u + v):
        look, j, i = np.unravel_index(means.argmax(), means.shape)
        assert peak == approx({"density": means.max(), "time": times[look], "x": results.x[i], "y": results.y[j]})
    highest = (u + v).max(axis=(1, 2))
    crossing = slice(np.argmax(highest >= 1.5) - 1, np.argmax(highest >= 1.5) + 1)
    assert summary["jam"]["time"] == approx(np.interp(1.5, highest[crossing], times[crossing]))
    assert densest["density"] == approx(highest[-1])
    assert results.maps["highest_density"] == approx((u + v).max(axis=0))
    assert results.maps["time_congested"] == approx(np.tensordot(np.diff(times, prepend=0), u + v >= 1.5, 1))


def at_rest(initial, **tables):
    case = {"grid": HEAPS["grid"], "density": {"u": {"initial": initial, "source": 0}}, "time": {"end": 0}} | tables
    return run(case, {"output": HEAPS["output"]})


def test_a_sliver_does_not_stand_for_a_square_metre():
    floor = [{"x": [0, 6], "y": [0, 2]}, {"x": [0, 6], "y": [2.5, 2.55]}]
    summary = at_rest("where(y > 2.2, 5, 0.3)", geometry={"floor": floor, "cut_cells": True}).summary
    assert summary["jam"] is None and summary["peak"]["density"] == approx(5 * 0.05 / 0.5)


def test_a_thin_wall_does_not_dilute_a_narrow_corridor():
    walls = [{"x": [0, 6], "y": [y, y + 0.02]} for y in (1.03, 1.68)]
    results = at_rest("2*(y > 1)*(y < 1.75)", geometry={"walls": walls, "cut_cells": True})
    assert results.summary["peak"]["density"] == approx(2) and not results.maps["highest_density"][:4].any()


def test_means_on_a_ring_reach_across_its_ends():
    ring = {"grid": {"x": [0, 6], "spacing": 0.2}, "boundary": {"all": "periodic"}}
    peak = at_rest("(x < 0.6) + (x > 5.6)", **ring).summary["peak"]
    assert peak == approx({"density": 1, "time": 0, "x": 0.1})


@pytest.mark.parametrize("sides", ["wall", "periodic"])
def test_means_do_not_depend_on_bursts_rows_or_a_resume(sides):
    case = HEAPS | {"boundary": {"all": sides}}
    whole = run(case, {})
    assert whole.summary["seconds"]["bursts"] > 0 and whole.summary["jam"]["time"] > 1
    other = nlmpi.load(case, {"output.series_steps": 7, "output.every": 1})
    for stop in 0.5, whole.summary["jam"]["time"], 3:
        summary = nlmpi.run(other, "run", callback=lambda state, stop=stop: state.time > stop, resume=stop > 0.5)
    for key in "peak", "jam":
        assert summary[key] == approx(whole.summary[key], rel=1e-12)
    assert summary["peaks"]["v"] == approx(whole.summary["peaks"]["v"], rel=1e-12)


@pytest.mark.mpi
@pytest.mark.slow
def test_means_do_not_depend_on_the_ranks():
    case = HEAPS | {"geometry": {"walls": [[3.9, 0], [4, 0], [3.1, 2], [3, 2]], "cut_cells": True}}
    alone = run(case, {})
    for tiled in on_ranks(4, [(case, {"solver.tiles": tiles}) for tiles in ([2, 2], [1, 4])]):
        assert alone.summary["jam"] and [tiled.summary[key] for key in ANSWERS] == [
            alone.summary[key] for key in ANSWERS
        ]
        assert np.array_equal(tiled.maps["highest_density"], alone.maps["highest_density"])


@pytest.mark.parametrize(("before", "after"), [(0, 1), (1, 0)])
def test_a_run_that_began_with_other_means_keeps_its_jam_and_says_so(before, after):
    began = nlmpi.run(nlmpi.load(HEAPS, {"output.mean_over": before, "time.end": 3}), "run")
    with pytest.warns(RuntimeWarning, match=f"output.mean_over was {before} up to t = 3"):
        resumed = nlmpi.run(nlmpi.load(HEAPS, {"output.mean_over": after}), "run", resume=True)
    assert resumed["jam"] == began["jam"] is not None


@pytest.mark.parametrize(
    ("side", "message"), [(-1, "output.mean_over: "), (1e9, "output.mean_over: spans 4e.09 cells")]
)
def test_a_wrong_window_is_refused(side, message):
    with pytest.raises(nlmpi.CaseError, match=message):
        nlmpi.load(HEAPS, {"output.mean_over": side})
