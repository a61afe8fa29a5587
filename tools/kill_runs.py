"""Kill runs with SIGKILL at random moments, resume them on other rank counts, and compare with an unbroken run."""

import argparse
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
SETTINGS = (
    "solver.convolution=direct",
    "time.end=2",
    "output.every=0.05",
    "output.checkpoint_seconds=0.01",
    "output.picture=false",
)
CASE = ["conveyor", *(word for setting in SETTINGS for word in ("--set", setting))]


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


def kill_and_resume(folder: Path, unbroken: Path, rng: random.Random) -> bool:
    """Returns whether the kill left a file half written."""
    process = start(rng.randint(1, 3), "-m", "nlmpi", *CASE, "-o", folder)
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
        return kill_and_resume(folder, unbroken, rng)
    half_written = any(folder.rglob("*.partial"))
    check_that_files_open(folder)
    command(rng.randint(1, 3), *CASE, "-o", folder, "--resume")
    check_same_run(folder, unbroken)
    return half_written


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    generator = random.Random(arguments.seed)
    with tempfile.TemporaryDirectory() as scratch:
        command(1, *CASE, "-o", Path(scratch, "unbroken"))
        halves = [
            kill_and_resume(Path(scratch, str(n)), Path(scratch, "unbroken"), generator) for n in range(arguments.runs)
        ]
    print(
        f"{len(halves)} runs killed, {sum(halves)} of them in the middle of a write; all resumed to identical densities"
    )
