"""The bundled hall beside JuPedSim, and what quickest routes and many exits cost."""

import os
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any

from documents import table

import nlmpi
from nlmpi.loading import bundled_cases

SPACING, TIMED_SECONDS = 0.5, 10
# JuPedSim's default step, and a longer one with which its whole evacuation takes minutes and not an hour.
DEFAULT_STEP, LONG_STEP, LONGEST_EVACUATION = 0.01, 0.05, 1500


def _ours(spacing: float, end: float, **more: Any) -> dict[str, Any]:
    settings = {"grid.spacing": spacing, "time.end": end, "time.until": "inside < 0.4", "output.every": end}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return nlmpi.run(nlmpi.load("hall", settings | {f"crowd.{key}": value for key, value in more.items()}))


def _seconds(*variants: dict[str, Any]) -> list[float]:
    """Of stepping, for each set of crowd keys; the best of three rounds."""
    rounds = [[_ours(0.25, TIMED_SECONDS, **keys)["seconds"]["stepping"] for keys in variants] for _ in range(3)]
    return list(map(min, zip(*rounds)))


def jupedsim_python() -> str | None:
    """The interpreter that has JuPedSim, if there is one."""
    python = os.environ.get("PEER_PYTHON", sys.executable)
    is_missing = subprocess.run([python, "-c", "import jupedsim"], capture_output=True, timeout=300).returncode
    return None if is_missing else python


def _peer(step: float, end: float) -> list[float] | None:
    """Its seconds, its last time and who is left; or None if it is not installed."""
    if not (python := jupedsim_python()):
        return None
    words = python, Path(__file__).with_name("jupedsim_peer.py"), bundled_cases()["hall"], str(step), str(end)
    return list(map(float, subprocess.check_output(words, timeout=7200).split()))


def _doors(count: int) -> dict[str, Any]:
    starts = [(1 + 396 * (k // 2) / count, 125 * (k % 2)) for k in range(count)]
    return {"exit": {f"door{k}": {"line": [[x, y], [x + 1, y]]} for k, (x, y) in enumerate(starts)}}


def hall() -> str:
    theirs, rows = _peer(DEFAULT_STEP, TIMED_SECONDS), []
    for spacing in SPACING, SPACING / 2:
        seconds = _ours(spacing, TIMED_SECONDS)["seconds"]["stepping"]
        speed = f"{seconds / TIMED_SECONDS:.2g}" + (f" ({theirs[0] / seconds:.0f}x)" if theirs else "")
        rows.append([f"nlmpi, spacing {spacing} m", speed, f"{_ours(spacing, 900)['evacuation_time']:.1f}"])
    plain, quickest, few, many = _seconds({}, {"routing": "quickest"}, _doors(4), _doors(250))
    if theirs and (whole := _peer(LONG_STEP, LONGEST_EVACUATION)):
        ended = f"{whole[2]:.0f} left at {whole[1]:.0f}" if whole[2] else f"{whole[1]:.0f}"
        rows.append(["JuPedSim", f"{theirs[0] / TIMED_SECONDS:.2g}", f"{ended}, at a step of {LONG_STEP} s"])
    return (
        table(["Solver", "Seconds for a simulated one", "Evacuation time (s)"], rows)
        + f"\n\nAt 0.25 m, quickest routes take {quickest / plain:.2f} times as long as shortest ones, and 250 exits "
        f"{many / few:.2f} times as long as 4."
    )
