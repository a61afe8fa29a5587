"""`nlmpi doctor`."""

import argparse
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from nlmpi import cache
from nlmpi.box import Patch, around
from nlmpi.errors import NlmpiError, RunError
from nlmpi.loading import CaseSource, build_case
from nlmpi.native import target
from nlmpi.output.atomic import writing
from nlmpi.output.folder import Folder
from nlmpi.output.results import SavedResults
from nlmpi.output.writing import writer_name
from nlmpi.parallel import launcher
from nlmpi.parallel.exchange import Exchange
from nlmpi.parallel.machine import Machine
from nlmpi.parallel.team import Team, library_version, uses_bundled_mpi
from nlmpi.parallel.tiles import Tiling
from nlmpi.recording.summary import versions
from nlmpi.report.console import described_network, table
from nlmpi.report.streams import say
from nlmpi.simulation.run import Options, run_case


def doctor(team: Team, arguments: argparse.Namespace) -> int:
    """Describe the installation and try it out. The status is 1 if a trial fails."""
    machine, known = Machine.of(team).measured(team), versions()
    nodes, network = len(machine.ranks), described_network(machine.latency, machine.bandwidth)
    bundled = " (bundled)" + "; on several nodes prefer the site's MPI" * (nodes > 1) if uses_bundled_mpi() else ""
    rows = [
        ["versions", ", ".join(f"{name} {version}" for name, version in known.items() if name not in ("mpi", "hdf5"))],
        ["MPI library", library_version() + bundled],
        [
            "launcher",
            f"{launcher.launcher()[0]}; {team.size} rank(s) on {nodes} node(s) with {sum(machine.cores)} core(s)",
        ],
        ["network", network if nodes > 1 else "not measured, as that takes two nodes"],
        ["HDF5", f"{known['hdf5']}, written by {writer_name()}"],
        ["threads", ", ".join(f"{name}={os.environ[name]}" for name in launcher.THREAD_VARIABLES)],
        ["processor", f"{target.CPU}, {target.LANES} doubles a vector"],
        ["cache", str(cache.folder() or "none can be written, so each run compiles afresh; set NLMPI_CACHE")],
    ]
    trials = {"exchange": lambda: _exchange(team), "parallel write": lambda: _write(team, arguments.output)}
    outcomes = {name: _outcome(trial) for name, trial in trials.items()}
    if team.is_root:
        say(table(rows + [list(outcome) for outcome in outcomes.items()]))
    return int(any(outcome != "ok" for outcome in outcomes.values()))


def _outcome(trial: Callable[[], None]) -> str:
    try:
        trial()
    except NlmpiError as error:
        return f"FAILED: {error}"
    return "ok"


def _exchange(team: Team) -> None:
    """A periodic line with one cell on each rank, holding its number."""
    tiles = Tiling((tuple(range(team.size + 1)), (0, 1))).boxes
    halos = [tile.reach(around(2, 1)) for tile in tiles]
    cells = Patch.zeros(halos[team.rank])
    cells[tiles[team.rank]] = team.rank
    sender = Team(team.comm)
    Exchange(sender, tiles, halos, (team.size, 0), cells, cells)()
    sender.free()
    if not all(team.gather(np.array_equal(cells.array[0], cells.box.indices(0) % team.size))):
        raise RunError("a rank received wrong values")


def _write(team: Team, parent: Path) -> None:
    """Run a tiny case in a scratch folder under `parent`, and check its snapshot."""

    def make_folder() -> str:
        with writing(parent):
            return tempfile.mkdtemp(prefix="nlmpi-doctor-", dir=parent)

    def read_back() -> None:
        results = SavedResults(folder)
        if not np.allclose(results.read("u"), results.x + 100 * np.asarray(results.y)[:, None] + 1):
            raise RunError("the file does not hold what was written")

    tables = {
        "grid": {"x": [0, 1], "y": [0, 1], "cells": [16, 8 * team.size]},
        "density": {"u": {"initial": "x + 100*y", "source": 1}},
        "time": {"end": 1, "dt": 1},
        "solver": {"ranks": "all"},
    }
    folder = team.share(make_folder)
    try:
        run_case(team, build_case(CaseSource(tables, "doctor", parent), {}), Options(Folder(folder)))
        team.share(read_back)
    finally:
        team.share(lambda: shutil.rmtree(folder, ignore_errors=True))
