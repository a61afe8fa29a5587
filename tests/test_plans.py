"""Plans in DXF and GeoJSON, and trajectories in HDF5 and SQLite. Each test draws or writes its own files."""

import contextlib
import hashlib
import json
import math
import pickle
import random
import sqlite3
from itertools import pairwise
from pathlib import Path

import ezdxf
import h5py
import numpy as np
import pytest
import shapely
from helpers import run, write_case
from launching import finish, start
from pytest import approx

import nlmpi
from nlmpi.case.latecomers import read_latecomers
from nlmpi.case.positions import read_positions, shifted_positions
from nlmpi.case.shapes import read_area, read_doorways, read_line
from nlmpi.case.table import Table
from nlmpi.errors import CaseError
from nlmpi.readers import trajectories
from nlmpi.readers.inputs import Inputs

FLOOR = {"layer": "Floor"}
PLAN = {"file": "plan.dxf", **FLOOR}


def read(reader, value, inputs=None):
    with (inputs or Inputs()).in_use():
        return reader(Table({"key": json.loads(json.dumps(value))}, "", None, {}, Path.cwd()), "key")


def area(value=PLAN, inputs=None):
    return read(read_area, value, inputs).union


def refusal(value=PLAN, reader=read_area):
    with pytest.raises(CaseError) as caught:
        read(reader, value)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def warnings_of(value=PLAN, reader=read_area):
    read(reader, value, inputs := Inputs())
    return " ".join(inputs.warnings)


@contextlib.contextmanager
def drawing(units=6, version="R2010", **saving):
    """The model space of plan.dxf, which is saved at the end of the block."""
    document = ezdxf.new(version, units=units)
    yield document.modelspace()
    document.saveas("plan.dxf", **saving)


def corners(x0, x1, y0, y1):
    return [(x0, y0), (x1, y0), (x1, y1), (x0, y1)]


def box(space, *sides, layer="Floor"):
    space.add_lwpolyline(corners(*sides), close=True, dxfattribs={"layer": layer})


def lines(space, points, layer="Floor"):
    for one, other in pairwise(points):
        space.add_line(one, other, {"layer": layer})


def loop(space, *sides):
    lines(space, [*corners(*sides), corners(*sides)[0]])


def hatch(space, *boxes, style=0):
    entity = space.add_hatch(dxfattribs={**FLOOR, "hatch_style": style})
    for sides in boxes:
        entity.paths.add_polyline_path(corners(*sides))
    return entity


def hatched_half_disc(space):
    edges = space.add_hatch(dxfattribs=FLOOR).paths.add_edge_path()
    edges.add_line((2, 0), (-2, 1e-6))
    edges.add_arc((0, 0), 2, 90, 180, ccw=False)
    edges.add_ellipse((0, 0), (2, 0), 1, 0, 90)


def parabola(space):
    """Archimedes: two thirds of the triangle of the control points."""
    space.add_open_spline([(0, 0), (2, 6), (4, 0)], degree=2, dxfattribs=FLOOR)
    lines(space, [(0, 0), (4, 0)])


def steered_polyline(space):
    polyline = space.add_polyline2d(corners(0, 4, 0, 3), close=True, dxfattribs=FLOOR)
    polyline.append_vertices([(50, 50)], {"flags": 16})


def thick_wall(space):
    wall = space.add_mline(corners(0, 4, 0, 3), close=True, dxfattribs=FLOOR)
    wall.set_justification(1)
    wall.set_scale_factor(0.2)


STADIUM = [(0, 0, 0), (4, 0, 1), (4, 2, 0), (0, 2, 1)]
BITTEN = [(0, 0, 0), (4, 0, -1), (4, 2, 0), (0, 2, 0)]
KEYHOLE = [(0, 0), (4, 0), (4, 3), (0, 3), (0, 0), (1, 1), (1, 2), (2, 2), (2, 1), (1, 1)]
SHAPES = {
    "bulges": (lambda s: s.add_lwpolyline(STADIUM, "xyb", close=True, dxfattribs=FLOOR), 8 + math.pi),
    "old polyline": (lambda s: s.add_polyline2d(BITTEN, "xyb", close=True, dxfattribs=FLOOR), 8 - math.pi / 2),
    "3D polyline": (lambda s: s.add_polyline3d([(0, 0, 3), (4, 0, 3), (0, 3, 5)], close=True, dxfattribs=FLOOR), 6),
    "frame of a spline": (steered_polyline, 12),
    "ends that meet": (lambda s: s.add_lwpolyline([*corners(0, 4, 0, 3), (0, 0.0005)], dxfattribs=FLOOR), 12),
    "keyhole": (lambda s: s.add_lwpolyline(KEYHOLE, close=True, dxfattribs=FLOOR), 11),
    "spike": (lambda s: s.add_lwpolyline([(0, 0), (6, 0), (4, 0), (4, 3), (0, 3)], close=True, dxfattribs=FLOOR), 12),
    "circle": (lambda s: s.add_circle((5, 5), 0.3, FLOOR), 0.09 * math.pi),
    "ellipse": (lambda s: s.add_ellipse((1, 1), (3, 4), 0.4, dxfattribs=FLOOR), 10 * math.pi),
    "spline": (parabola, 8),
    "solid": (lambda s: s.add_solid([(0, 0), (4, 0), (0, 3), (4, 3)], FLOOR), 12),
    "face": (lambda s: s.add_3dface(corners(0, 4, 0, 3), FLOOR), 12),
    "multiline": (thick_wall, 4.2 * 3.2 - 3.8 * 2.8),
    "hatch of edges": (hatched_half_disc, 2 * math.pi),
    "hatch with an island": (lambda s: hatch(s, (0, 8, 0, 6), (1, 5, 1, 5), (2, 3, 2, 3)), 33),
    "outermost hatch": (lambda s: hatch(s, (0, 8, 0, 6), (1, 5, 1, 5), (2, 3, 2, 3), style=1), 32),
    "gap for text": (lambda s: hatch(s, (0, 8, 0, 6)).paths.add_polyline_path(corners(1, 2, 1, 2), flags=8), 48),
    "line and arc": (
        lambda s: (s.add_arc((0, 0), 2, 0, 180, dxfattribs=FLOOR), lines(s, [(2, 0), (-2, 0)])),
        2 * math.pi,
    ),
    "overshoot": (lambda s: lines(s, [(-0.02, 0), (4, 0), (4, 3), (0, 3), (0, -0.02)]), 12),
    "line drawn twice": (lambda s: (loop(s, 0, 4, 0, 3), lines(s, [(3, 0), (1, 0)])), 12),
    "line on an outline": (lambda s: (box(s, 0, 4, 0, 3), lines(s, [(0, 0), (4, 0)])), 12),
    "rooms with one wall": (lambda s: (loop(s, 0, 4, 0, 3), lines(s, [(4.001, 1), (6, 1), (6, 2), (4, 2)])), 14),
    "hole and island": (lambda s: (box(s, 2, 3, 2, 3), box(s, 0, 8, 0, 6), loop(s, 1, 5, 1, 5)), 33),
    "overlap": (lambda s: (box(s, 0, 4, 0, 3), box(s, 3, 6, 0, 3)), 18),
    "holes that overlap": (lambda s: (box(s, 0, 8, 0, 6), box(s, 1, 3, 1, 3), box(s, 2, 4, 1, 3)), 42),
    "hole at the edge": (lambda s: (box(s, 0, 8, 0, 6), box(s, 0, 1, 2, 3)), 47),
    "all twice": (lambda s: [(box(s, 0, 8, 0, 6 + e), box(s, 1, 2, 1, 2)) for e in (0, 1e-5)], 47),
    "rooms that fill it": (lambda s: (box(s, 0, 8, 0, 6), box(s, 0, 3, 0, 6), box(s, 3, 8, 0, 6)), 48),
    "hatched outline": (lambda s: (box(s, 0, 8, 0, 6), hatch(s, (0, 8, 0, 6), (1, 2, 1, 2))), 47),
    "hatched column": (lambda s: (box(s, 0, 8, 0, 6), box(s, 1, 2, 1, 2), hatch(s, (1, 2, 1, 2))), 47),
    "column as a hatch": (lambda s: (box(s, 0, 8, 0, 6), hatch(s, (1, 2, 1, 2))), 47),
    "partly hatched wall": (lambda s: (box(s, 0, 8, 0, 6), box(s, 1, 7, 1, 5), hatch(s, (0, 8, 0, 1))), 24),
    "partition in a wall": (lambda s: (box(s, 0, 8, 0, 6), box(s, 0.5, 7.5, 0.5, 5.5), box(s, 4, 5, 0.2, 3.5)), 16),
    "exploded walls": (
        lambda s: [loop(s, *one) for one in ((0, 8, 0, 1), (0, 8, 5, 6), (0, 1, 1, 5), (7, 8, 1, 5))],
        24,
    ),
}


@pytest.mark.parametrize("name", SHAPES)
def test_the_area_of_a_layer(name):
    draw, expected = SHAPES[name]
    with drawing() as space:
        draw(space)
        box(space, -9, 9, -9, 9, layer="other")
        space.add_text("Hall", dxfattribs=FLOOR)
        space.add_linear_dim((0, -1), (0, 0), (4, 0), dxfattribs=FLOOR).render()
        box(space.doc.paperspace(), 20, 30, 20, 30)
    assert area().area == approx(expected, rel=6e-4) and warnings_of() == ""


def test_lines_in_any_order_and_direction_far_from_the_origin():
    chance, origin = random.Random(1), np.array([350_000, 5_640_000])
    rings = [
        [origin + radius * np.array([math.cos(k * math.pi / 3), math.sin(k * math.pi / 3)]) for k in range(7)]
        for radius in (10, 2)
    ]
    sides = [chance.sample(side, 2) for ring in rings for side in pairwise(ring)]
    with drawing() as space:
        for side in chance.sample(sides, len(sides)):
            lines(space, [point + chance.uniform(-3e-4, 3e-4) for point in side])
    assert area().area == approx(1.5 * math.sqrt(3) * 96, rel=1e-4)


def test_a_hatch_over_a_round_outline_is_no_hole():
    with drawing() as space:
        space.add_circle((0, 0), 30, FLOOR)
        space.add_hatch(dxfattribs=FLOOR).paths.add_edge_path().add_arc((0, 0), 30, 20, 380)
        box(space, 0, 10, 0, 10)
    assert area().area == approx(900 * math.pi - 100, rel=4e-4)


def test_blocks_are_nested_scaled_turned_and_mirrored():
    with drawing() as space:
        inner, outer = space.doc.blocks.new("inner", base_point=(1, 0)), space.doc.blocks.new("outer")
        inner.add_lwpolyline([(1, 0), (3, 0), (1, 1)], close=True)
        box(inner, 0, 50, 0, 50, layer="other")
        inner.add_circle((9, 9), 1, {"invisible": 1})
        outer.add_blockref("inner", (1, 0), {"rotation": 90})
        space.add_blockref("outer", (10, 20), {**FLOOR, "xscale": -2, "yscale": 3})
        space.add_blockref("outer", (0, 0), {"layer": "other"})
    assert area().equals(shapely.Polygon([(8, 20), (8, 26), (10, 20)]))
    assert "holds no shapes" in refusal(PLAN | {"layer": "0"})


def test_an_array_of_stretched_columns_keeps_its_own_layer():
    with drawing() as space:
        space.doc.blocks.new("column").add_circle((0, 0), 0.25, FLOOR)
        space.add_blockref("column", (0, 0), {"layer": "other", "xscale": 2, "rotation": 90}).grid((2, 3), (4, 5))
    assert area().area == approx(6 * math.pi / 8, rel=6e-4)
    assert area().bounds == approx((-4.25, -0.5, 0.25, 10.5), abs=1e-3)


def test_what_is_drawn_from_below_is_mirrored():
    below = {**FLOOR, "extrusion": (0, 0, -1)}
    with drawing() as space:
        space.add_lwpolyline([(1, 0, 0), (4, 0, 1), (4, 2, 0), (1, 2, 0)], "xyb", close=True, dxfattribs=below)
        box(space.doc.blocks.new("desk"), 0, 1, 0, 1, layer="0")
        space.add_blockref("desk", (7, 5), below)
    assert np.array(sorted(part.bounds for part in area().geoms)) == approx(
        np.array([(-8, 5, -7, 6), (-5, 0, -1, 2)]), abs=1e-3
    )


@pytest.mark.parametrize(("code", "metres"), [(0, 1), (1, 0.0254), (2, 0.3048), (4, 0.001), (5, 0.01)])
@pytest.mark.parametrize("form", ["asc", "bin"])
def test_units_and_binary_files(code, metres, form):
    with drawing(code, fmt=form) as space:
        box(space, 0, 8 / metres, 0, 6 / metres)
    assert area(PLAN | {"layer": "FLOOR"}).bounds == (0, 0, 8, 6) and warnings_of() == ""


@pytest.mark.parametrize(("code", "size", "unit"), [(4, 8, "m"), (1, 80, "m"), (0, 8000, "mm")])
def test_a_unit_that_cannot_be_right_is_doubted_and_can_be_overruled(code, size, unit):
    with drawing(code) as space:
        box(space, 0, size, 0, size)
    assert f'unit = "{unit}"' in warnings_of()
    assert (
        area(PLAN | {"unit": unit}).area == (size / 1000 if unit == "mm" else size) ** 2
        and warnings_of(PLAN | {"unit": unit}) == ""
    )


@pytest.mark.parametrize(("version", "name"), [("R12", "Wände"), ("R2000", "Стены"), ("R2018", "Wände"), ("R12", "0")])
def test_names_of_layers_in_old_and_new_files(version, name):
    with drawing(0, version) as space:
        space.add_polyline2d(corners(0, 8, 0, 6), close=True, dxfattribs={"layer": name})
    Path("plan.dxf").write_bytes(Path("plan.dxf").read_bytes().replace(b"\n", b"\r\n"))
    assert area(PLAN | {"layer": 0 if name == "0" else name.upper()}).area == 48


@pytest.mark.parametrize(
    ("header", "metres"), [("", 1), ("0 SECTION 2 HEADER 0 ENDSEC 9 $INSUNITS 70 15 0 ENDSEC ", 10)]
)
def test_a_bare_file_with_tags_in_an_odd_order(header, metres):
    sides = pairwise([(0, 0), (4, 0), (0, 3), (0, 0)])
    entities = " ".join(f"0 LINE 8 Floor 10 {a[0]} 11 {b[0]} 20 {a[1]} 21 {b[1]}" for a, b in sides)
    Path("plan.txt").write_text(f"{header}0 SECTION 2 ENTITIES {entities} 0 ENDSEC".replace(" ", "\n"))
    assert area(PLAN | {"file": "plan.txt"}).area == 6 * metres**2


def test_a_missing_layer_is_refused_with_the_list():
    with drawing() as space:
        box(space, 0, 8, 0, 6)
        box(space, 0, 1, 0, 1, layer="Walls")
    assert "did you mean 'Floor'" in refusal(PLAN | {"layer": "flor"})
    for value in {"file": "plan.dxf"}, PLAN | {"layer": "exits"}:
        assert "'Floor', 'Walls'" in refusal(value)


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda s: lines(s, [(1000, 0), *corners(0, 8000, 0, 6000)[1:], (0, 0), (950, 0)]), "(0.95, 0)"),
        (lambda s: s.add_lwpolyline(corners(0, 8000, 0, 6000), dxfattribs=FLOOR), "(0, 6)"),
        (lambda s: (loop(s, 0, 8000, 0, 6000), lines(s, [(4000, 0), (4000, 2500)])), "open at (4, 2.5)"),
        (
            lambda s: s.add_lwpolyline([(0, 0), (4e3, 2e3), (4e3, 0), (0, 2e3)], close=True, dxfattribs=FLOOR),
            "itself at (2, 1)",
        ),
        (lambda s: s.add_region(FLOOR).__setattr__("sat", ["700 0 1 0"]), "1 REGION"),
        (lambda s: s.add_blockref("gone", (0, 0), FLOOR), "missing block 'gone'"),
        (lambda s: s.add_circle((0, 0), 1e300, FLOOR), "not finite"),
    ],
)
def test_faults_in_a_layer_are_named(draw, cause):
    with drawing(4) as space:
        draw(space)
        box(space, 0, 2000, 0, 1000, layer="sound")
    assert cause in refusal() and area(PLAN | {"layer": "sound"}).area == 2


def test_what_cannot_be_read_is_not_left_out_in_silence():
    with drawing() as space:
        box(space, 0, 8, 0, 6)
        space.doc.add_xref_def("wing.dwg", "wing")
        space.add_blockref("wing", (0, 0), FLOOR)
    wall = "  2\nENTITIES\n0\nAEC_WALL\n5\nFFF\n100\nAcDbEntity\n8\nFloor\n"
    Path("plan.dxf").write_text(Path("plan.dxf").read_text().replace("  2\nENTITIES\n", wall))
    assert "1 AEC_WALL, 1 external reference 'wing'" in warnings_of()


@pytest.mark.slow
def test_endless_drawings_are_refused():
    with drawing() as space:
        blocks = [space.doc.blocks.new(f"b{k}") for k in range(30)]
        box(blocks[0], 0, 1, 0, 1, layer="0")
        for inner, outer in pairwise(blocks):
            outer.add_blockref(inner.name, (0, 0)).grid((30, 30), (1, 1))
        space.add_blockref("b29", (0, 0), FLOOR)
        for k in range(800):
            lines(space, [(k, -1), (k, 800)], "tangle")
            lines(space, [(-1, k), (800, k)], "tangle")
    assert "limit of 200000 vertices" in refusal() and "more often than" in refusal(PLAN | {"layer": "tangle"})
    with drawing() as space:
        space.doc.blocks.new("self").add_blockref("self", (0, 0))
        space.add_blockref("self", (0, 0), FLOOR)
    assert "hold themselves" in refusal()


@pytest.mark.parametrize("form", ["asc", "bin"])
def test_a_damaged_file_gets_one_message(form):
    with drawing(fmt=form) as space:
        box(space, 0, 8.125, 0, 6)
    data = Path("plan.dxf").read_bytes()
    mistyped = [data.replace(b"8.125", b"8,125")] * (form == "asc")
    for damaged in b"", data[: len(data) // 2], data[:-40], random.Random(0).randbytes(999), *mistyped:
        Path("plan.dxf").write_bytes(damaged)
        assert "is damaged, or is no DXF file" in refusal()


def test_lines_are_joined_and_keep_their_direction():
    with drawing() as space:
        for side in [(4, 0), (2, 0)], [(2, 1), (2.0005, 0)], [(2, 0), (4, 0)]:
            lines(space, side)
        lines(space, [(8, 3), (8, 2)], "doors")
        lines(space, [(0, 2), (0, 3)], "doors")
        hatch(space, (0, 1, 0, 1)).dxf.layer = "fill"
    doors = PLAN | {"layer": "doors"}
    assert read(read_line, PLAN).tolist() == [[4, 0], [2, 0], [2, 1]]
    expected = [[[8, 3], [8, 2]], [[0, 2], [0, 3]], [[1, 1], [2, 2]]]
    assert [line.tolist() for line in read(read_doorways, doors)] == expected[:2]
    assert [line.tolist() for line in read(read_doorways, [doors, expected[2]])] == expected
    assert "takes one line" in refusal(doors, read_line) and "(8, 3) and (0, 2)" in refusal(doors, read_line)
    assert "holds no line" in refusal(PLAN | {"layer": "fill"}, read_line)


def room(floor, door):
    return {
        "grid": {"spacing": 0.25},
        "time": {"end": 4},
        "crowd": {
            "law": "weidmann",
            "walkable": floor,
            "group": {"p": {"count": 30, "area": floor}},
            "exit": {"out": {"line": door}},
        },
    }


def draw_room(width=8):
    with drawing(4) as space:
        box(space, 0, 1000 * width, 0, 6000)
        lines(space, [(8000, 2500), (8000, 3500)], "door")
    return room(dict(PLAN), PLAN | {"layer": "door"})


def test_every_key_that_takes_a_line_takes_a_plan():
    draw_room()

    def cases(line):
        general = {
            "grid": {"x": [0, 10], "y": [0, 6], "spacing": 0.5},
            "geometry": {"barrier": {"gate": {"line": line}}},
            "field": {
                "a": {"along": line},
                "n": {"near": line, "reach": 1},
                "r": {"distance_to": [], "doorways": line},
            },
            "density": {"u": {"initial": "1 + a + n + r", "transport": [{"velocity": [1, 0]}]}},
            "gauge": {"across": {"line": line}, "taken": {"sink": {"along": line}}},
            "mark": {"door": {"line": line}},
            "time": {"end": 0.5},
        }
        diverter = next(iter(nlmpi.loading.read_source("conveyor").tables["conveyor"]["diverter"]))
        return general, nlmpi.load("conveyor", {f"conveyor.diverter.{diverter}.line": line})

    drawn, typed = cases(PLAN | {"layer": "door"}), cases([[8, 2.5], [8, 3.5]])
    assert np.array_equal(run(drawn[0], {}).read("u"), run(typed[0], {}).read("u"))
    loaded = nlmpi.load(drawn[0])
    assert loaded.gauges[0].line.tolist() == loaded.marks[0].line.tolist() == [[8, 2.5], [8, 3.5]]
    assert drawn[1].resolved == typed[1].resolved and list(drawn[1].inputs) == [Path("plan.dxf").resolve()]


def test_a_plan_is_read_once_and_can_be_sent_to_other_ranks():
    draw_room()
    area(PLAN, inputs := Inputs())
    assert list(inputs.digests.values()) == [hashlib.sha256(Path("plan.dxf").read_bytes()).hexdigest()]
    Path("plan.dxf").write_text("")
    sent = pickle.loads(pickle.dumps(inputs))
    assert read(read_line, PLAN | {"layer": "door"}, sent).tolist() == [[8, 2.5], [8, 3.5]]


def test_a_run_resumes_only_with_the_same_plan(nlmpi_command):
    write_case(draw_room())
    nlmpi_command("my.toml", "-o", "out")
    nlmpi_command("out", "-o", "out", "--resume", "--set", "time.end=5")
    draw_room(8.001)
    assert "plan.dxf has changed" in nlmpi_command("out", "-o", "out", "--resume", status=2)


@pytest.mark.mpi
@pytest.mark.slow
def test_a_drawn_room_on_two_ranks_is_the_typed_room():
    write_case(draw_room() | {"solver": {"ranks": "all"}})
    finish(start(2, "-m", "nlmpi", "my.toml", "-o", "out"))
    typed = run(room({"x": [0, 8], "y": [0, 6]}, [[8, 2.5], [8, 3.5]]), {})
    assert nlmpi.open_results("out").read("p") == approx(typed.read("p"), abs=1e-9)


RINGS = [corners(0, 8, 0, 6), corners(2, 3, 2, 3)]
POLYGON = {"type": "Polygon", "coordinates": [[*ring, ring[0]] for ring in RINGS]}
DOOR = {"type": "LineString", "coordinates": [[8, 2, 3.5], [8, 3, 3.5]]}


def geojson(*geometries, name="plan.geojson", **members):
    features = [{"type": "Feature", "properties": None, "geometry": one} for one in geometries]
    Path(name).write_text(json.dumps({"type": "FeatureCollection", "features": features, **members}))
    return {"file": name}


def scaled(factor, x, y):
    return {"type": "MultiPolygon", "coordinates": [(np.array(RINGS) * factor + (x, y)).tolist()]}


def system(name):
    return {"type": "name", "properties": {"name": name}}


def test_geojson_gives_its_polygons_or_its_lines():
    others = {"type": "GeometryCollection", "geometries": [DOOR, {"type": "Point", "coordinates": [9, 9]}]}
    plan = geojson(POLYGON, None, others, scaled(1, 10, 0), name="plan.JSON")
    assert area(plan).area == 94 and area(plan | {"unit": "ft"}).area == approx(94 * 0.3048**2)
    assert read(read_line, plan).tolist() == [[8, 2], [8, 3]]
    assert "has no layers" in refusal(plan | FLOOR)
    assert "holds no polygon" in refusal(geojson(DOOR)) and "holds no line" in refusal(geojson(POLYGON), read_line)
    quoted = json.dumps(POLYGON).replace("8", '"8.0"')
    Path("plan.json").write_text(f"// Two halls\r\n{quoted}\r\n{json.dumps(scaled(1, 10, 0))}", encoding="utf-16")
    assert area({"file": "plan.json"}).area == 94


def test_longitudes_and_latitudes_are_refused_with_their_zone():
    assert "EPSG:32632" in refusal(geojson(scaled(1e-4, 6.4, 50.9)))
    assert "EPSG:32756" in refusal(geojson(scaled(1e-5, 151.2, -33.9)))
    stated = geojson(POLYGON, crs=system("urn:ogc:def:crs:OGC:1.3:CRS84"))
    assert "longitudes and latitudes" in refusal(stated) and area(stated | {"unit": "m"}).area == 47
    assert area(geojson(scaled(1, 350e3, 5640e3), crs=system("urn:ogc:def:crs:EPSG::25832"))).area == 47
    # This is at 60 degrees north.
    assert "2.00 times" in warnings_of(geojson(scaled(1, 0, 8_399_738), crs=system("EPSG:3857")))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"type": "Polygon",\n "coordinates": [[[0, 0]', "at line 2"),
        ('{"type": "Polygon", "coordinates": [0, 0, 1, 0, 1, 1]}', "where a list of coordinates belongs"),
        ('{"type": "Polygon", "coordinates": [[[0, 0], [1, "a"], [1, 1]]]}', "two numbers"),
        ('{"type": "Polygon", "coordinates": [[[0, 0], [1, NaN], [1, 1]]]}', "not finite"),
        ('{"type": "Polygon", "coordinates": [[[0, 0], [2, 2], [2, 0], [0, 1]]]}', "Self-intersection"),
        ('{"type": "FeatureCollection", "features": [{"type": "Feature"}]}', "features[0] is a 'Feature' without"),
        ('{"type": "Topology", "arcs": []}', "TopoJSON"),
        ("[" * 100_000, "nested deeper"),
        ("", "holds no polygon"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_in_geojson_are_named(text, cause):
    Path("plan.geojson").write_text(text)
    assert cause in refusal({"file": "plan.geojson"})


@pytest.mark.parametrize(
    ("name", "content", "advice"),
    [
        ("a.ifc", b"ISO-10303-21;", "IFC model"),
        ("a.dxf", b"AC1032\0\0", "dwg2dxf a.dxf"),
        ("a.SVG", b"<?xml", "Inkscape"),
        ("a.wkt", b"%PDF-1.7", "Inkscape"),
        ("a.shp", b"\0\0\x27\x0a", "ogr2ogr plan.geojson a.shp"),
        ("a.gpkg", b"SQLite format 3\0", "ogr2ogr"),
        ("a.png", b"\x89PNG", "trace"),
        ("a.rvt", b"\xd0\xcf", "Export"),
    ],
)
def test_other_formats_are_refused_with_the_way_to_convert(name, content, advice):
    Path(name).write_bytes(content)
    assert advice in refusal(PLAN | {"file": name})
    Path(name).write_text("POLYGON ((0 0, 4 0, 0 3, 0 0))")
    assert area({"file": name}).area == 6


# Rows of id, frame, x and y, in no order. Two people are there from frame 10, and two come later.
TRACKS = [(7, 35, 5.5, 1), (1, 11, 1.1, 2), (2, 10, 3, 4), (7, 30, 5, 1), (1, 10, 1, 2), (4, 15, 6, 2), (2, 11, 3.1, 4)]


def as_hdf5(rows=TRACKS, **attributes):
    with h5py.File("run.h5", "w") as file:
        columns = [("frame", "u4"), ("id", "i8"), ("x", "f8"), ("y", "f8"), ("z", "f8")]
        file["trajectory"] = np.array([(frame, name, x, y, 1.7) for name, frame, x, y in rows], columns)
        file["trajectory"].attrs.update(attributes)
    return {"file": "run.h5"}


def as_sqlite(fps):
    with contextlib.closing(sqlite3.connect(name := "run #1?.sqlite")) as database, database:
        database.execute("create table trajectory_data (frame, id, pos_x, pos_y)")
        database.executemany("insert into trajectory_data (id, frame, pos_x, pos_y) values (?, ?, ?, ?)", TRACKS)
        database.execute("create table metadata (key, value)")
        database.execute("insert into metadata values ('fps', ?)", [str(fps)])
    return {"file": name}


def as_text(fps):
    rows = "".join("{} {} {} {}\n".format(*row) for row in TRACKS)
    Path("run.txt").write_text(f"# framerate: {fps}\n# id frame x/m y/m\n{rows}")
    return {"file": "run.txt"}


@pytest.mark.parametrize("write", [as_hdf5, as_sqlite, as_text])
def test_trajectories_with_latecomers_and_a_shift(write, monkeypatch):
    monkeypatch.setattr(trajectories, "ROWS_AT_ONCE", 2)
    source = write(fps=10.0)
    assert sorted(read(read_positions, source).tolist()) == [[1, 2], [3, 4]]
    assert [part.tolist() for part in read(read_latecomers, source)] == [[0.5, 2], [[6, 2], [5, 1]]]
    assert read(read_latecomers, source | {"frame_rate": 5})[0].tolist() == [1, 4]
    assert sorted(read(read_positions, source | {"frame": 11}).tolist()) == [[1.1, 2], [3.1, 4]]
    assert not read(read_latecomers, source | {"frame": 11})[0].size
    assert "no frame 3, only 10 to 35" in refusal(source | {"frame": 3}, read_positions)
    moved = read(lambda table, key: shifted_positions(table, key, (100, 0)), source | {"shift": [0, "2*5"]})
    assert sorted(read(read_positions, moved).tolist()) == [[101, 12], [103, 14]]
    assert read(read_latecomers, moved)[1].tolist() == [[106, 12], [105, 11]]
    assert len(list(Path().iterdir())) == 1


def test_a_list_of_points_is_shifted_too():
    assert read(lambda table, key: shifted_positions(table, key, (100, 0)), [[1, "1 + 1"]]) == [[101, 2]]


def test_what_a_trajectory_lacks_is_named():
    assert "2 of 4 come into view" in warnings_of(as_hdf5(), read_latecomers)
    in_cm = as_hdf5(column_units='{"x": "cm", "y": "cm"}')
    assert read(read_positions, in_cm).tolist() == [[0.01, 0.02], [0.03, 0.04]]
    assert "its unit is cm" in refusal(in_cm | {"unit": "m"}, read_positions)
    assert "id 1 in frame 0" in refusal(as_hdf5([(1, 0, math.nan, 0)]), read_positions)
    assert "holds no positions" in refusal(as_hdf5([]), read_positions)
    h5py.File("run.h5", "w").close()
    assert "no dataset `trajectory`" in refusal("run.h5", read_positions)
    for source in as_hdf5(), as_sqlite(10):
        Path(source["file"]).write_bytes(Path(source["file"]).read_bytes()[:700])
        assert "cannot read" in refusal(source, read_positions)
    assert "GEOMETRY=AS_XY" in refusal(geojson(DOOR), read_positions)
