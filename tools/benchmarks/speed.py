"""Time a step: against the peers, against the machine's limits, on two ranks, and on a sparse belt."""

import os
import subprocess
import sys
import tempfile
import timeit
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from documents import table
from launching import ENVIRONMENT

import nlmpi
from benchmarks.timing import WORKLOADS, measure
from nlmpi.formula.expr import walk
from nlmpi.native.emit import expanded
from nlmpi.parallel.machine import Machine
from nlmpi.planning.plan import make_plan
from nlmpi.schemes.equation import Equation
from nlmpi.schemes.measures import Detail
from nlmpi.schemes.stability import StepBound
from nlmpi.schemes.update import Update

PEERS = {"belt": "devito", "encryption": "pyclaw"}
STEPS, ROUNDS = 100, 3


def peer_ns(peer: str, workload: str) -> float:
    """NaN if the peer is not installed. $PEER_PYTHON names the interpreter that has the peers."""
    python = sys.executable if peer == "baseline" else os.environ.get("PEER_PYTHON", sys.executable)
    with tempfile.TemporaryDirectory() as scratch:
        words = [python, Path(__file__).parent / "peers.py", peer, workload]
        done = subprocess.run(
            words, capture_output=True, text=True, timeout=900, cwd=scratch, env=ENVIRONMENT | {"OMP_NUM_THREADS": "1"}
        )
    if done.returncode and "ModuleNotFoundError" not in done.stderr:
        raise RuntimeError(done.stderr)
    return float("nan") if done.returncode else float(done.stdout.split()[-1])


def peers() -> str:
    rows = []
    for name, path in WORKLOADS.items():
        jobs = [(path, {}, STEPS), (path, {"solver.tolerance": 1e-5}, STEPS)]
        others, rounds = ["baseline", "jax", *PEERS.get(name, "").split()], []
        for _ in range(ROUNDS):
            ours = measure(1, jobs)
            rounds.append([*(peer_ns(peer, name) for peer in others), *(summary["ns"] for summary in ours)])
        base, *best = np.min(rounds, axis=0)
        cells = [f"{ns:.1f} ({base / ns:.1f}x)" if ns > 0 else "not installed" for ns in best]
        jax = cells.pop(0)
        peer = f"{PEERS[name]}: {cells.pop(0)}" if name in PEERS else ""
        rows.append([f"`{name}`", f"{base:.1f}", jax, peer, f"**{cells[0]}**", ours[0]["convolution"]["A"], cells[1]])
    header = ["Workload", "NumPy/SciPy", "JAX", "Other peer", "nlmpi", "Method", "With tolerance 1e-5"]
    return table(header, rows)


def limits() -> str:
    matrix, block = np.ones((1500, 1500)), np.ones(1 << 25)
    spare = block.copy()
    multiply_ns = min(timeit.repeat(lambda: matrix @ matrix, number=1, repeat=8)) / 1500**3 * 1e9
    byte_ns = min(timeit.repeat(lambda: np.copyto(spare, block), number=1, repeat=8)) / (2 * block.nbytes) * 1e9
    rows = []
    for (name, path), summary in zip(
        WORKLOADS.items(), measure(1, [(p, {}, STEPS) for p in WORKLOADS.values()], ROUNDS)
    ):
        operations, moved = _work_a_cell(nlmpi.load(path))
        floors = operations * multiply_ns, moved * byte_ns
        rows.append([f"`{name}`", *(f"{floor / summary['ns']:.0%}" for floor in floors)])
    found = table(["Workload", "Arithmetic floor", "Memory floor"], rows)
    rates = f"{2 / multiply_ns:.0f} GFLOP/s in a matrix product, and moves {1 / byte_ns:.0f} GB/s in a copy"
    return f"One core does {rates}.\n\n{found}"


def _work_a_cell(case: nlmpi.Case) -> tuple[float, float]:
    """Multiply-adds, and bytes that cannot stay in cache."""
    equation = Equation(case)
    measures = StepBound(equation, [(0, 1)] * len(case.densities)).measures
    program = Update(equation, measures).sweep(equation.sweeps[0], Detail.NONE)
    operations = float(sum(e.op in ("mul", "div") for part in program.passes for e in walk(*expanded(part.formulas))))
    moved = 16.0 * len(case.densities)
    for integrand, method in zip(
        equation.coefficients.integrands.values(), make_plan(equation, Machine.imagined(1)).methods
    ):
        sums = len(integrand.sums)
        if method.name == "direct":
            operations += sum(filters.work for filters in method.filters)
        else:
            # A real transform of n points takes about 2 n log2 n operations, or half as many multiply-adds.
            operations += (1 + sums) * np.log2(case.grid.box.size if method.name == "fft" else 128**2)
            moved += (24 + 24 * sums) * (method.name == "fft")
    return operations, moved


def ranks() -> str:
    methods = {"belt": "direct", "keyfitz_kranzer": "local-fft", "crowd": "fft", "encryption": "fft"}
    jobs = [(WORKLOADS[name], {"solver.convolution": method}, STEPS) for name, method in methods.items()]

    def times(count: int) -> list[float]:
        return [summary["ns"] for summary in measure(count, jobs)]

    with ThreadPoolExecutor() as pool:
        rounds = [[times(1), times(2), np.max(list(pool.map(times, (1, 1))), axis=0)] for _ in range(2 * ROUNDS)]
    rows = [
        [f"`{name}`", method, f"{one / two:.2f}x", f"{2 * one / beside:.2f}x"]
        for (name, method), one, two, beside in zip(methods.items(), *np.min(rounds, axis=0))
    ]
    return table(["Workload", "Method", "Speed-up", "Two separate runs"], rows)


def sparse() -> str:
    loads = {
        "a stretch of the belt": "1 < x < 1.256",
        "a lane along it": "1 < y < 1.256",
        "a square": "1 < x < 1.81 and 1 < y < 1.81",
    }
    initial = "(0.7 + 0.5*sin(9*x)*cos(7*y))*({})"
    jobs = [(WORKLOADS["belt"], {"density.rho.initial": initial.format(load)}, 200) for load in ("1", *loads.values())]
    full, *partial = measure(1, jobs, ROUNDS)
    rows = [[name, f"{full['ns'] / summary['ns']:.1f}x"] for name, summary in zip(loads, partial)]
    return table(["Load", "Speed over the full belt"], rows)
