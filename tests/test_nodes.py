"""Runs on two hosts, and the mishaps that come with them. `pytest -m nodes` needs root, iproute2 and util-linux."""

import json
import os
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import METHODS, TRAFFIC, assert_close, finals, run, write_case
from hosts import hosts
from launching import finish

import nlmpi

pytestmark = [pytest.mark.slow, pytest.mark.nodes]
ROAD = TRAFFIC | {"solver": {"convolution": "direct", "ranks": "all"}, "output": {"every": 0.05}}
SCRIPTS = Path(__file__).parent / "scripts"


@pytest.fixture(scope="module")
def two():
    if sys.platform != "linux" or os.geteuid():
        pytest.skip("making hosts takes root on Linux")
    with hosts(2) as made:
        yield made


def command(two, *words, status=0, **variables):
    return finish(two.start(1, "-m", "nlmpi", *words, **variables), status)


def test_every_method_gives_the_answer_of_one_rank(two):
    small = {"grid.cells": [96, 96], "time.end": 0.01, "solver.latency": 1e-5, "solver.bandwidth": 1e9}
    jobs = [("encryption_smooth", small | {"solver.convolution": method}) for method in METHODS]
    jobs += [("encryption_smooth", small | {"solver.convolution": "fft", "solver.tiles": [2, 2]})]
    jobs += [("traffic_kernels", {"solver.convolution": "fft", "time.end": 0.01})]
    Path("jobs.json").write_text(json.dumps(jobs))
    finish(two.start(2, "-m", "mpi4py", SCRIPTS / "run_jobs.py", Path.cwd()))
    for index, (case, settings) in enumerate(jobs):
        results = nlmpi.open_results(str(index))
        assert results.summary["nodes"] == 2
        assert_close(finals(results), finals(run(case, settings | {"solver.tiles": [1, 1]})), 1e-11 * bool(index))


def test_a_transpose_takes_one_message_for_each_pair_of_nodes(two):
    # On so quick a network the planner takes one transform for the whole grid.
    quick = {"solver.latency": 1e-9, "solver.bandwidth": 1e13}
    job = "encryption_smooth", quick | {"grid.cells": [96, 96], "solver.convolution": "fft", "solver.tiles": [1, 4]}
    printed = finish(two.start(2, "-m", "mpi4py", SCRIPTS.parents[1] / "tools/scaling.py", json.dumps([job])))
    counted = json.loads(next(line for line in printed.splitlines() if line.startswith("{")))
    # Each rank has two neighbours for its halo, and each of the two transposes goes both ways.
    assert counted["sent"] == counted["predicted"] and counted["sent"][0] == 4 * 2 + 2 * 2


def test_on_a_slow_link_each_node_has_its_own_transform(two):
    narrow = {"grid.cells": [192, 192], "parameters.l": 0.1, "time.end": 0.03, "solver.convolution": "fft"}
    job = "encryption_smooth", narrow | {"solver.tiles": [1, 4], "solver.latency": 1e-5, "solver.bandwidth": 1e7}
    Path("jobs.json").write_text(json.dumps([job]))
    finish(two.start(2, "-m", "mpi4py", SCRIPTS / "run_jobs.py", Path.cwd()))
    results = nlmpi.open_results("0")
    assert set(results.summary["convolution_detail"].values()) == {"fft by nodes"}
    assert_close(finals(results), finals(run("encryption_smooth", narrow)))
    printed = finish(two.start(2, "-m", "mpi4py", SCRIPTS.parents[1] / "tools/scaling.py", json.dumps([job])))
    counted = json.loads(next(line for line in printed.splitlines() if line.startswith("{")))
    assert counted["sent"] == counted["predicted"]


def test_a_node_that_cannot_read_the_folder_changes_nothing(two):
    folder = two.local / "good"
    command(two, write_case(ROAD), "-o", folder, NODES="node1")
    listing = f"cd {folder} && find . -type f ! -name .nlmpi.lock | sort | xargs sha256sum"
    before = two.shell("node1", listing)
    printed = command(two, "my.toml", "-o", folder, "--resume", "--set", "time.end=0.3", status=2)
    assert "on node2" in printed and "all nodes share" in printed and two.shell("node1", listing) == before


def test_a_folder_on_each_nodes_own_disk_is_refused(two):
    two.shell("node2", f"mkdir -p {two.local}/both/snapshots")
    assert "all nodes share" in command(two, write_case(ROAD), "-o", two.local / "both", status=2)
    assert "both" not in two.shell("node1", f"ls -a {two.local}")


def test_an_input_that_is_missing_or_different_on_a_node_is_refused_by_its_name(two):
    for name, value in ("ours", 0.3), ("theirs", 0.4):
        np.save(name, np.full(50, value))
    words = write_case(ROAD), "--set", f"density.rho.initial.file={two.local}/start.npy"
    two.shell("node1", f"cp ours.npy {two.local}/start.npy")
    assert re.search(r"on node2: .*there is no file .*start.npy", command(two, *words, status=2))
    two.shell("node2", f"cp theirs.npy {two.local}/start.npy")
    assert re.search(r"on node2: .*start.npy is not the same", command(two, *words, status=2))
    assert not Path("my").exists()


def test_doctor_measures_a_capped_bandwidth(two):
    two.do("limit", "80mbit")
    try:
        printed = command(two, "doctor")
    finally:
        two.do("limit", "off")
    # A slow machine can only lower it.
    assert 1e6 < float(re.search(r"solver.bandwidth = (\S+)", printed)[1]) < 1.2e7
