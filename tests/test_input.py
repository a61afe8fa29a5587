"""Refusals, limits, and files as people save them."""

import tomllib
from pathlib import Path

import fuzz
import numpy as np
import pytest
from helpers import TRAFFIC, write_case

import nlmpi
from nlmpi.loading import bundled_cases

SQUARE = {"grid.y": [0, 1], "grid.cells": [10, 10], "nonlocal": {}, "density.rho.transport[0].velocity": [1, 0]}
DOUBLING = {"p0": "x"} | {
    f"p{n}": f"sin(p{n - 1}) + cos(p{n - 1}) + tan(p{n - 1}) + atan(p{n - 1})" for n in range(1, 900)
}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"sheme.flux": "roe"}, "sheme: unknown key; did you mean 'scheme'?"),
        ({"scheme.flux": "gudonov"}, "scheme.flux: unknown choice 'gudonov'; did you mean 'godunov'?"),
        ({"parameters.speed": 1, "density.rho.initial": "sped"}, "initial: unknown name 'sped'; did you mean 'speed'?"),
        ({"density.rho.initial": "sine(x)"}, "unknown function 'sine'; did you mean 'sin'?"),
        ({"density.rho.initial": "2x"}, "is a '*' missing?"),
        ({"density.rho.initial": "A"}, "density.rho.initial: 'A' depends on A, but it may use t, x"),
        ({"density.rho.initial": "y"}, "depends on y"),
        ({"density.rho.initial": "__import__('os').system('touch hacked')"}, "unknown function '__import__'"),
        ({"parameters": {"a": "b + 1", "b": "2*a"}}, "circular definition: a -> b -> a"),
        ({"parameters.rho": 1}, "parameters.rho: the name 'rho' is already used by density.rho"),
        ({"density.rho.initial": "log(x - 0.5)"}, "density.rho.initial: the value nan at x = 0.01 is not finite"),
        ({"density.rho.range": [0, 0.6]}, "is outside density.rho.range [0, 0.6]"),
        ({"time.end": float("nan")}, "time.end: nan is not finite"),
        ({"time.dt": -1}, "time.dt: must be above 0"),
        ({"boundary.left": "wall"}, "boundary.right: is periodic, so boundary.left must be periodic too"),
        ({"nonlocal.A.kernel": "1/(x - 0.01)"}, "nonlocal.A.kernel is not finite at the offset x = 0.01"),
        ({"grid.spacing": 0.3}, "0.333333333 would"),
        (
            {"scheme.flux": "roe", "density.rho.transport[0].mobility": "1 - rho"},
            "never to decrease, but it does at 0.5",
        ),
        ({"density.rho.flux": ["rho**2"]}, "density.rho.flux: needs scheme.flux = lax-friedrichs"),
        ({"solver.tiles": [2, 1]}, "solver.tiles: [2, 1] needs 2 ranks, not 1"),
        ({"density.rho.initial.file": "absent.npy"}, "density.rho.initial.file: there is no file"),
        ({"density.rho.initial.file": "seven.npy"}, "has shape (7,), but the grid needs (50,)"),
        ({"density.rho.initial.file": "my.toml"}, "as .npy or HDF5"),
        (SQUARE | {"geometry.walls": [[[0, 0], [1, 1]]]}, "geometry.walls[0]: needs at least 3 points"),
        (SQUARE | {"geometry.walls": [[[0, 0], [1, 1], [1, 0], [0, 0.5]]]}, "not a polygon: Self-intersection"),
        (SQUARE | {"geometry.walls": "LINESTRING (0 0, 1 1)"}, "expected polygons, but found a LINESTRING"),
        (SQUARE | {"geometry.walls": {"x": [-1, 2], "y": [-1, 2]}}, "every cell is solid"),
        ({"gauge": {"=cmd()": {"point": [0.5]}}}, "does not start with = + - @"),
        ({"time.end": "9**9**9**9"}, "past the limit of 1.8e308"),
        ({"time.end": "(" * 5000 + "1" + ")" * 5000}, "nested deeper than the limit"),
        ({"time.end": "1+" * 20000 + "1"}, "longer than the limit"),
        ({"parameters": DOUBLING}, "more than the limit of 5000 operations"),
        ({"time.dt": 1e-15}, "past the limit of 1e+10"),
        ({"output.every": 1e-9}, "snapshots, past the limit"),
        ({"nonlocal.A.radius": 1e7}, "past the limit"),
        (SQUARE | {"grid.cells": [10**6, 10**6]}, "GiB of memory"),
        (SQUARE | {"geometry.walls": "POLYGON ((" + "0 0," * 300_000 + "0 0))"}, "limit of 200000 vertices"),
    ],
)
def test_refusals_name_the_cause_and_write_nothing(overrides, message, nlmpi_command):
    from nlmpi.case.overrides import override

    override(tables := tomllib.loads(write_case(TRAFFIC).read_text()), overrides)
    write_case(tables)
    np.save("seven.npy", np.ones(7))
    for words in ["check", "my.toml"], ["my.toml"]:
        printed = nlmpi_command(*words, status=2)
        assert message in printed and printed.count("\n") == 1
    assert sorted(path.name for path in Path().iterdir()) == ["my.toml", "seven.npy"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[time]\nend = 0,5\n", "line 2"),
        ("a = " + "[" * 9000, "nested deeper"),
        ("a." * 9000 + "a = 1", "nested deeper"),
        ("#" * (9 << 20), "limit of 8 MiB"),
    ],
    ids=["comma", "brackets", "dots", "size"],
)
def test_bad_files(text, message):
    Path("bad.toml").write_text(text)
    with pytest.raises(nlmpi.CaseError, match=message):
        nlmpi.load("bad.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_case_files_as_people_save_them(encoding):
    text = bundled_cases()["corridor"].read_text().replace("lax-friedrichs", "Lax-Friedrichs") + "# B\u00fcrger\n"
    minus = "\u2013" if encoding == "cp1252" else "\u2212"
    Path("saved.toml").write_bytes(text.replace("[-1, 1]", f"[{minus}1, 1]").replace("\n", "\r\n").encode(encoding))
    assert nlmpi.load("saved.toml").toml == nlmpi.load("corridor").toml


def positions(text, encoding="utf-8", **options):
    Path("points.csv").write_bytes(text.encode(encoding))
    field = {"points": {"file": "points.csv", **options}, "radius": 1}
    return nlmpi.load(TRAFFIC, SQUARE | {"field.p": field}).fields["p"].points


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("x,y\n0.5,-1.25\n2,3\n", {}),
        ("0.5,-1.25\n2,3", {}),
        ("0,5 -1,25\n2 3", {}),
        ("Belt,7\nid,x,y\n1,0.5,-1.25\n2,2,3\nTotal,2.5,1.75\n", {}),
        ('Parts on belt 7;;\r\n\r\nName;Y;X\r\n"a;b";-1,25;0,5\r\n;;\r\nc;3;2\r\n', {"encoding": "utf-16"}),
        ('id,"x (mm)","y (mm)"\n1,500,\u22121250\n\n2,2000,3000\n', {"encoding": "utf-8-sig"}),
        ("# framerate: 25\n# id frame x/cm y/cm z/cm\n1\t4\t50\t-125\t176\n1\t5\t9\t9\t176\n2\t4\t200\t300\t176\n", {}),
        ("1 0 9 9 1.7\n1 1 0.5 -1.25 1.7\n2 1 2 3 1.7\n", {"unit": "M", "frame": 1}),
        (
            "#X,Y,Z: the agents coordinates (in metres)\n\n#ID\tFR\tX\tY\tZ\n1\t0\t0.5\t-1.25\t1.7\n2\t0\t2\t3\t1.7\n",
            {},
        ),
    ],
)
def test_positions_as_people_save_them(text, options):
    np.testing.assert_allclose(positions(text, **options), [[0.5, -1.25], [2, 3]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 0 50 120 176\n", 'add unit = "m" or "cm"'),
        ("1,2,3\n", "add a header row that names x and y"),
        ("x,y\n1,2\n1,n/a\n", "line 3: 'n/a' is not a finite number"),
        ("x,y\n1,n/a\n1,2\n", "line 2: 'n/a' is not a finite number"),
        ("#DIV/0!,2\n1,2\n", "line 1: '#DIV/0!' is not a finite number"),
        ("x,y\n0,5,1,25\n", "line 2: expected 2 columns"),
    ],
)
def test_ambiguous_positions_say_what_to_state(text, message):
    with pytest.raises(nlmpi.CaseError, match=message):
        positions(text)


def test_mangled_cases_are_accepted_or_refused():
    refused, _ = fuzz.fuzz(1500, seed=1)
    assert 500 < refused < 1500


def test_overrides_replace_their_rivals():
    case = nlmpi.load(TRAFFIC, {"grid.spacing": 0.1, "time.cfl": 0.5, "parameters.lambda": 2, "time.end": "lambda"})
    assert (case.grid.cells, case.time.dt, case.time.end) == ((10, 1), None, 2)
