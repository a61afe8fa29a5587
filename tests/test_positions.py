"""Tables of positions as people save them."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import nlmpi

STILL = {"grid": {"x": [0, 4], "y": [0, 4], "cells": [8, 8]}, "time": {"end": 1, "dt": 1}}
BOTH = [[0.5, -1.25], [2, 3]]


def load(text, encoding="utf-8", **options):
    Path("points.csv").write_bytes(text.encode(encoding))
    field = {"p": {"points": {"file": "points.csv", **options}, "radius": 1}}
    case = nlmpi.load(STILL | {"field": field, "density": {"u": {"initial": "p", "source": 0}}})
    return case.fields["p"].points, " ".join(case.warnings)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("x,y\n0.5,-1.25\n2,3\n", {}),
        ("0.5,-1.25\n2,3", {}),
        ("0,5 -1,25\n2 3", {}),
        ("Belt,7\nid,x,y\n1,0.5,-1.25\n2,2,3\nTotal,2.5,1.75\n", {}),
        ("Positions in x, and in y\nid,x,y\n1,0.5,-1.25\n2,2,3\nMean,1.25,0.88\nTotal,,\n", {}),
        ("The x and y of two parts\n\n0.5,-1.25\n2,3\nTotal,1.75\n", {}),
        ('Parts on belt 7;;\r\n\r\nName;Y;X\r\n"a;b";-1,25;0,5\r\n;;\r\nc;3;2\r\n', {"encoding": "utf-16"}),
        ('id,"x (mm)","y (mm)"\n1,500,\u22121250\n\n2,2000,3000\n', {"encoding": "utf-8-sig"}),
        ('x,y,note\n0.5,-1.25,"two\nlines"\nx,y,note\n2,3,M\u00fcller\n', {"encoding": "cp1252"}),
        ("# framerate: 25\n# id frame x/cm y/cm z/cm\n1\t4\t50\t-125\t176\n1\t5\t9\t9\t176\n2\t4\t200\t300\t176\n", {}),
        ("1 0 9 9 1.7\n1 1 0.5 -1.25 1.7\n#3 1 9 9 1.7\n2 1 2 3 1.7\n", {"unit": "M", "frame": 1}),
        (
            "#X,Y,Z: the agents coordinates (in metres)\n\n#ID\tFR\tX\tY\tZ\n1\t0\t0.5\t-1.25\t1.7\n2\t0\t2\t3\t1.7\n",
            {},
        ),
        ("id x (cm) y (cm)\n--- ------ ------\n1 50 -125\n2 200 300\n", {}),
        ("id,x,y\n,[cm],[cm]\n1,50,-125\n2,200,300\n", {}),
        ("#,x,y\n#1,0.5,-1.25\n# 7,9,9\n#2,2,3\n", {}),
        ("id,x,y\nSummer,0.5,-1.25\nsum-2,2,3\n", {}),
        ('x (mm),y (mm)\n500.0,"-1,250"\n"2,000","3,000.0"\n', {}),
        ("x (mm);y (mm)\n500;-1.250,0\n2.000;3.000\n", {}),
        ("x (mm);y (mm)\n500;-1'250\n2\u00a0000;3 000\n", {}),
        ("x;y\n0,500;-1,250\n2,000;3,000\n", {}),
        ("id,time,x,y\na,0,0.5,-1.25\nb,7,2,3\n", {}),
        ("date,x,y\n-,-,-\n31/01/2024,0.5,-1.25\n31/01/2024,2,3\n01/02/2024,9,9\n", {}),
        ("t,x,y\n0,9,9\n0.5,0.5,-1.25\n0.5,2,3\n", {"frame": 0.5}),
    ],
)
def test_layouts(text, options):
    points, warnings = load(text, **options)
    np.testing.assert_allclose(points, BOTH)
    assert not warnings


@pytest.mark.parametrize(
    "header",
    ["ycoord,xcoord", "y_pos,x_pos", "PosY,PosX", "Y Position (m),X Position (m)", "y-coordinate,x-coordinate"],
)
def test_headings(header):
    points, warnings = load(f"{header},x_velocity,vy\n-1.25,0.5,7,7\n3,2,7,7\n")
    assert (points.tolist(), warnings) == (BOTH, "")


@pytest.mark.parametrize(
    ("heading", "early", "late"),
    [
        ("t", "0", "0.5"),
        ("Time (s)", "9.5", "10"),
        ("time_ms", "40", "80"),
        ("FrameID", "999", '"1,000"'),
        ("time step", "9", "10"),
        ("time", "9:59:59.5", "10:00:00"),
        ("timestamp", "2024-01-31T23:59:59", "2024-02-01 00:00:00"),
    ],
)
def test_the_earliest_frame_is_kept(heading, early, late):
    points, warnings = load(f"id,{heading},x,y\n1,{late},9,9\n1,{early},0.5,-1.25\n2,{early},2,3\n2,{late},9,9\n")
    assert (points.tolist(), warnings) == (BOTH, "")


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("0,1\n2,3\n", [[0, 1], [2, 3]], "such a header"),
        ("row,col\n2,3\n", [[2, 3]], "'row,col' does not name x and y"),
        ("head_y,head_x\n2,3\n", [[3, 2]], "'head_x' and 'head_y'"),
        ("id,x,y\n1,1,1\n#2,2,3\n", [[1, 1], [2, 3]], "line 3: '#2' is taken as an id"),
        ("id,x,y\nAda,1,1\nSum,2,3\n", [[1, 1], [2, 3]], "line 3: 'Sum' is no total"),
        ("x\ty\n1,500\t2\n", [[1.5, 2]], "'1,500' may mean 1.5 or 1500"),
        ("t,x,y\n0,1,1\n1,2,3\n", [[1, 1]], "only line 2 is used"),
    ],
)
def test_a_guess_is_reported(text, expected, warning):
    points, warnings = load(text)
    assert points.tolist() == expected and warning in warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 0 50 120 176\n", 'add unit = "m" or "cm"'),
        ("1,2,3\n", "add a header row that names x and y"),
        ("x,y\n1,2\n1,n/a\n", "line 3: 'n/a' is not a finite number"),
        ("x,y\n1,n/a\n1,2\n", "line 2: 'n/a' is not a finite number"),
        ("#DIV/0!,2\n1,2\n", "line 1: '#DIV/0!' is not a finite number"),
        ("x,y\n0,5,1,25\n", "line 2: expected 2 columns"),
        ('x (mm),y (mm)\n"1,500",7\n', "line 2: '1,500' may mean 1.5 or 1500"),
        ("x,y\nft,ft\n1,2\n", "gives lengths in 'ft'"),
        ("x_px,y_px\n1,2\n", "gives lengths in 'px'"),
        ("time,x,y\nnoon,1,2\n0,1,2\n", "line 2: 'noon' is not a frame or a time"),
        ("x,y\n", "holds no positions"),
    ],
)
def test_refusals_say_what_to_state(text, message):
    with pytest.raises(nlmpi.CaseError, match=message):
        load(text)


@pytest.mark.slow
def test_other_frames_take_no_memory():
    load("x,y\n1,1\n")
    Path("long.txt").write_text("# id frame x/m y/m\n" + "".join(f"1 {n} 1.{n:060} 2\n" for n in range(40_000)))
    field = {"p": {"points": "long.txt", "radius": 1}}
    tracemalloc.start()
    case = nlmpi.load(STILL | {"field": field, "density": {"u": {"initial": "p", "source": 0}}})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert case.fields["p"].points.tolist() == [[1, 2]]
    assert peak < Path("long.txt").stat().st_size / 2


def test_a_model_and_its_general_case_read_a_file_once(monkeypatch):
    Path("people.csv").write_text("x,y\n1,1\n2,2\n")
    opened, real_open = [], Path.open
    monkeypatch.setattr(Path, "open", lambda path, *mode: opened.append(path.name) or real_open(path, *mode))
    nlmpi.load("room", {"crowd.group.rho.positions": "people.csv", "crowd.speed": 1})
    assert opened.count("people.csv") == 1
