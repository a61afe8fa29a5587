"""summary.json: how a run was done, and the figures that an engineer asks of it."""

import contextlib
import functools
import math
import platform
from importlib import metadata
from typing import Any

import h5py
import numpy as np

from nlmpi.box import Array
from nlmpi.case.grid import AXES, Grid
from nlmpi.output.series import read_series
from nlmpi.output.writing import writer_name
from nlmpi.parallel.team import library_version
from nlmpi.planning.layout import Layout
from nlmpi.planning.plan import Plan
from nlmpi.recording.arrivals import have_all_arrived
from nlmpi.recording.recorder import Recorder
from nlmpi.stepping.watch import Peak
from nlmpi.version import __version__

LEFT_PERCENTS = 50, 90, 99
# A continuum never quite runs out, so a place counts as empty with less than this of an item.
LAST_ITEM = 0.5


@functools.cache
def versions() -> dict[str, str]:
    found = {"nlmpi": __version__, "python": platform.python_version(), "mpi": library_version()}
    found["hdf5"] = h5py.version.hdf5_version
    for package in "mpi4py", "numpy", "numba", "h5py", "pyfftw":
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def describe_plan(layout: Layout, plan: Plan, ranks: int) -> dict[str, Any]:
    case, halos = layout.equation.case, layout.halos(plan.methods)
    methods = {entry.term.name: method for s, method in zip(layout.integrands, plan.methods) for entry in s.sums}
    unused = case.solver.convolution.replace("auto", "direct")
    sides = range(2 * case.grid.dimensions)
    return {
        "case": case.name,
        "cells": list(case.grid.shape[::-1]),
        "ranks": ranks,
        "nodes": len(set(plan.network.nodes)),
        "network": {"latency": plan.network.latency, "bandwidth": plan.network.bandwidth},
        "predicted_step": 1e-9 * plan.stage_ns * len(layout.equation.integrator.stages),
        "tiles": list(plan.tiling.counts),
        "halo": [max(abs(halo[side] - tile[side]) for halo, tile in zip(halos, layout.tiles)) for side in sides],
        "convolution": {term.name: methods[term.name].name if term.name in methods else unused for term in case.terms},
        "convolution_detail": {name: method.describe() for name, method in methods.items()},
        "hdf5_writer": writer_name(),
        "law": case.rating and {"name": case.rating.law, "capacity": case.rating.capacity},
    }


def crossing_time(times: Array, amounts: Array, level: float) -> float | None:
    """When a count first reaches a level, between the two readings around it."""
    later = np.flatnonzero(amounts >= level)
    if not later.size or level <= 0:
        return None
    pair = slice(max(later[0] - 1, 0), later[0] + 1)
    return float(np.interp(level, amounts[pair], times[pair]))


def mean_flow(times: Array, amounts: Array) -> float | None:
    """The slope of a count between 10% and 90% of its last value."""
    last = float(amounts[-1])
    start, end = (crossing_time(times, amounts * np.sign(last), share * abs(last)) for share in (0.1, 0.9))
    return 0.8 * last / (end - start) if start is not None and end is not None and end > start else None


def _describe_peak(grid: Grid, value: float, time: float, j: int, i: int) -> dict[str, float]:
    return {"density": value, "time": time} | {AXES[a]: float(grid.position(a, (i, j)[a])) for a in grid.axes}


def describe_state(recorder: Recorder, densest: Peak) -> dict[str, Any]:
    """On the root, after `Recorder.refresh`."""
    case, progress, reading = recorder.case, recorder.progress, recorder.reading
    names = case.own_names
    mass, supplied = {}, 0.0
    for k, name in enumerate(names):
        initial, final = progress.initial_mass[k], reading.statistics[k].mass
        entered, left = abs(reading.accounts.sides[k]).tolist()
        added, removed = abs(reading.accounts.sources[k]).tolist()
        mass[name] = {"initial": initial, "entered": entered, "left": left, "added": added, "removed": removed}
        mass[name] |= {"final": final, "error": final - math.fsum([initial, entered, -left, added, -removed])}
        supplied += (initial + entered + added) / case.densities[k].item_mass

    waiting = sum(
        one.mass / density.item_mass for density, one in zip(case.densities, reading.statistics) if density.queue
    )
    supplied += waiting
    peaks = [_describe_peak(case.grid, *peak) for peak in progress.peaks]
    times, departed = np.array([*progress.departures, (progress.clock.time, recorder.departed(reading))]).T
    series = read_series(recorder.folder.series) if recorder.folder and case.gauges else {}
    gauges: dict[str, dict[str, Any]] = {}
    for gauge, value in zip(case.gauges, reading.gauges):
        gauges[gauge.name] = {"value": value}
        if gauge.counts_passage:
            has_rows = series and series["time"].size
            gauges[gauge.name]["flow"] = mean_flow(series["time"], series[gauge.name]) if has_rows else None
        if case.rating and (width := case.rating.widths.get(gauge.name)):
            gauges[gauge.name] |= {"width": width, "capacity": width * case.rating.capacity}
    remaining, is_complete = supplied - departed[-1], have_all_arrived(case, progress.clock.time)
    is_empty = "amount" in case.units and is_complete and remaining < LAST_ITEM
    return {
        "evacuation_time": crossing_time(times, departed, supplied - LAST_ITEM) if is_empty else None,
        "remaining": {
            "inside": remaining - waiting,
            "waiting": waiting,
            "more_to_come": not is_complete,
            "densest": _describe_peak(case.grid, *densest),
        },
        "mass": mass,
        "peak": peaks[-1],
        "peaks": dict(zip(names, peaks)),
        "jam": progress.jam and _describe_peak(case.grid, *progress.jam),
        "throughput": mean_flow(times, departed),
        "time_left": {str(p): crossing_time(times, departed, supplied * p / 100) for p in LEFT_PERCENTS},
        "gauges": gauges,
    }
