"""The part of summary.json that says how a run was done: its plan, and the versions of the software."""

import contextlib
import functools
import platform
from importlib import metadata
from typing import Any

import h5py

from nlmpi.output.writing import writer_name
from nlmpi.parallel.team import library_version
from nlmpi.planning.layout import Layout
from nlmpi.planning.plan import Plan
from nlmpi.version import __version__


@functools.cache
def versions() -> dict[str, str]:
    found = {"nlmpi": __version__, "python": platform.python_version(), "mpi": library_version()}
    found["hdf5"] = h5py.version.hdf5_version
    for package in "mpi4py", "numpy", "numba", "llvmlite", "h5py", "pyfftw":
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
