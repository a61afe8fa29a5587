"""Kill runs with SIGKILL at random moments, resume them on other rank counts, and compare with an unbroken run."""

import argparse
import itertools
import json
import random
import shutil
import tempfile
import time
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
from launching import command, kill, start

# So many snapshots and checkpoints that most kills land in the middle of a write.
SETTINGS = "solver.convolution=direct", "solver.ranks=all", "output.checkpoint_seconds=0.01", "output.picture=false"
QUEUE = "crowd.entrance.lift={ area = { x = [1, 2], y = [1, 2] }, rate = 20 }"
# Each has 40 snapshots after the first.
CASES = {
    "nonlocal": ["conveyor", "time.end=2", "output.every=0.05"],
    "contact": ["conveyor", "time.end=2", "output.every=0.05", "conveyor.model=contact", "grid.spacing=0.02"],
    "quickest": ["room", "time.end=12", "output.every=0.3", "crowd.routing=quickest", "grid.spacing=0.2", QUEUE],
}


def arguments_of(kind: str) -> list[str]:
    name, *settings = CASES[kind]
    return [name, *(word for setting in (*SETTINGS, *settings) for word in ("--set", setting))]


CASE = arguments_of("nonlocal")


def check_that_files_open(folder: Path) -> None:
    for path in folder.glob("*/[0-9]*.h5"):
        with h5py.File(path) as file:
            assert np.isfinite(file["rho"][...]).all(), path
    for name, read in ("summary.json", json.loads), ("run.xdmf", ElementTree.fromstring), ("case.toml", tomllib.loads):
        if (folder / name).exists():
            read((folder / name).read_text(encoding="utf-8"))


def check_same_run(folder: Path, unbroken: Path) -> None:
    names = [sorted(path.name for path in run.glob("snapshots/*")) for run in (folder, unbroken)]
    assert names[0] == names[1], names
    for name in names[0]:
        with h5py.File(folder / "snapshots" / name) as ours, h5py.File(unbroken / "snapshots" / name) as theirs:
            assert np.array_equal(ours["rho"], theirs["rho"]), name
    ours, theirs = (np.loadtxt(run / "series.csv", delimiter=",", skiprows=1) for run in (folder, unbroken))
    assert np.array_equal(ours[:, 0], theirs[:, 0]), "series.csv has rows missing or doubled"
    np.testing.assert_allclose(ours, theirs, rtol=1e-11, atol=1e-11)


def kill_and_resume(folder: Path, unbroken: Path, rng: random.Random, case: list[str] = CASE) -> bool:
    """Returns whether the kill left a file half written."""
    process = start(rng.randint(1, 3), "-m", "nlmpi", *case, "-o", folder)
    awaited = rng.choice([folder, *(folder / "snapshots" / f"{n:06d}.h5" for n in range(36))])
    deadline = time.monotonic() + 120
    while not awaited.exists() and process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.001)
    time.sleep(rng.uniform(0, 0.03))
    printed = kill(process)
    assert awaited.exists() and "error:" not in printed, f"the run failed by itself:\n{printed}"
    if process.returncode == 0:
        # It finished before the kill, which proves nothing.
        shutil.rmtree(folder)
        return kill_and_resume(folder, unbroken, rng, case)
    half_written = any(folder.rglob("*.partial"))
    check_that_files_open(folder)
    command(rng.randint(1, 3), *case, "-o", folder, "--resume")
    check_same_run(folder, unbroken)
    return half_written


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    generator = random.Random(arguments.seed)
    with tempfile.TemporaryDirectory() as scratch:
        halves = []
        for kind in CASES:
            command(1, *arguments_of(kind), "-o", Path(scratch, kind))
        for kind in itertools.islice(itertools.cycle(CASES), arguments.runs):
            halves.append(kill_and_resume(Path(scratch, "run"), Path(scratch, kind), generator, arguments_of(kind)))
            shutil.rmtree(Path(scratch, "run"))
    print(
        f"{len(halves)} runs killed, {sum(halves)} of them in the middle of a write; all resumed to identical densities"
    )
