"""Nanoseconds a cell and step for the other solvers:  python peers.py PEER WORKLOAD

Each is first checked against the baseline. JAX, Devito and PyClaw are optional, and may have their own environment.
"""

import os
import sys
import timeit
from collections.abc import Callable

import baseline
import numpy as np

# A function that takes some steps, one that returns the densities, and how far those may be from the baseline's.
Peer = tuple[Callable[[int], object], Callable[[], list[np.ndarray]], float]


def numpy_scipy(workload: str) -> Peer:
    state, step = baseline.WORKLOADS[workload]()
    return lambda count: [step(state) for _ in range(count)], lambda: list(state.values()), 0


def jax(workload: str) -> Peer:
    """Whole steps under jit. XLA has pools of threads that no flag turns off, so it is held to one core."""
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1")
    os.environ["JAX_PLATFORMS"] = "cpu"
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    import jax_peer

    advance, state = jax_peer.stepper(workload, baseline.WORKLOADS[workload]()[0])
    return advance, lambda: [np.asarray(values) for values in state.values()], 1e-10


def devito(workload: str) -> Peer:
    """Generated C: separable sums with mirrored taps folded, one atan a cell, and full optimisation on one thread."""
    from devito import Eq, Function, Grid, Max, Min, Operator, TimeFunction, atan, configuration, sqrt

    configuration["log-level"] = "ERROR"
    # With these, GCC may call glibc's vectorised atan.
    configuration["compiler"].cflags += ["-std=gnu99", "-fopenmp-simd", "-mprefer-vector-width=512"]
    configuration["compiler"].libraries += ["mvec", "m"]
    n, h, ratio, reach = 1024, 2.5e-3, 0.02, 24
    grid = Grid(shape=(n, n), dtype=np.float64)
    (x, y), t = grid.dimensions, grid.stepping_dim
    u = TimeFunction(name="u", grid=grid, space_order=32)
    u.data[0] = baseline.belt()[0]["rho"]
    names = "centred", "centred_slope", "between", "between_slope", "flow", "fx", "fy"
    centred, centred_slope, between, between_slope, flow, fx, fy = (
        Function(name=name, grid=grid, space_order=32) for name in names
    )
    vx, open_y = (Function(name=name, dimensions=(y,), shape=(n,), dtype=np.float64) for name in ("vx", "open_y"))
    vy, open_x = (Function(name=name, dimensions=(x,), shape=(n,), dtype=np.float64) for name in ("vy", "open_x"))
    centres = h * (np.arange(n) + 0.5)
    vx.data[:], vy.data[:] = 0.42 * np.cos(centres), 0.1 * np.sin(centres)
    open_x.data[:-1] = open_y.data[:-1] = 1

    def filtered(at: Callable[[int], object], half: bool, slope: bool) -> object:
        total = 0 if half or slope else at(0) * float(h * np.sqrt(1e4 / (2 * np.pi)))
        for k in range(1, reach + 1):
            z = (k - 0.5 * half) * h
            weight = float(h * np.sqrt(1e4 / (2 * np.pi)) * np.exp(-1e4 * z * z / 2) * (1e4 * z if slope else 1))
            total += weight * (at(k) - at(half - k) if slope else at(k) + at(half - k))
        return total

    def flux(velocity: object, along: object, across: object, di: int, dj: int) -> object:
        push = -0.84 * along / sqrt(1 + along**2 + across**2)
        carried = Max(velocity, 0) * u[t, x, y] + Min(velocity, 0) * u[t, x + di, y + dj]
        return carried + Max(push, 0) * flow[x, y] + Min(push, 0) * flow[x + di, y + dj]

    def along_y(rows: Function, half: bool, slope: bool) -> object:
        return filtered(lambda k: rows[x, y + k], half, slope)

    passes = zip((centred, centred_slope, between, between_slope), (False, False, True, True), (False, True) * 2)
    equations = [Eq(rows, filtered(lambda k: u[t, x + k, y], half, slope)) for rows, half, slope in passes]
    flow.data[:] = u.data[0] * (np.arctan(50 * (u.data[0] - 1)) / np.pi + 0.5)
    timed = {"implicit_dims": grid.time_dim}
    equations += [
        Eq(fx, open_x * flux(vx, along_y(between_slope, False, False), along_y(between, False, True), 1, 0), **timed),
        Eq(fy, open_y * flux(vy, along_y(centred, True, True), along_y(centred_slope, True, False), 0, 1), **timed),
        Eq(u.forward, u - ratio * (fx[x, y] - fx[x - 1, y] + fy[x, y] - fy[x, y - 1])),
        # For the next step: in the loop of the sums, atan would keep them from vectorising.
        Eq(flow, u.forward * (atan(50 * (u.forward - 1)) / np.pi + 0.5)),
    ]
    operator = Operator(equations, opt="advanced")
    return lambda count: operator.apply(time_M=count - 1), lambda: [np.asarray(u.data[0])], 1e-10


def pyclaw(workload: str) -> Peer:
    """The Fortran donor-cell solver, with the baseline's SciPy transforms for the face velocities."""
    from clawpack import pyclaw, riemann

    n, h = 1024, 2 / 1024

    def slope(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        s = np.pi / 1.28 * (x * x + y * y)
        return 15 * np.pi / 0.64 * np.cos(s) ** 2 * np.sin(s) * (s < np.pi / 2)

    convolve = baseline.face_convolver(
        (n, n), h, 0.8, [lambda x, y: x * slope(x, y), lambda x, y: y * slope(x, y)], True
    )

    def set_velocities(solver: object, state: pyclaw.State) -> None:
        # PyClaw's arrays are in Fortran order. The kernel is radial, so transposing only swaps the sums' roles.
        a, b, c, d = convolve(state.q[0].T)
        state.aux[0] = np.roll(-c / np.sqrt(1 + c * c + d * d), 1, 1).T
        state.aux[1] = np.roll(b / np.sqrt(1 + a * a + b * b), 1, 0).T
        vx, vy = state.aux
        stretching[...] = state.q[0] * (np.roll(vx, -1, 0) - vx + np.roll(vy, -1, 1) - vy) / h

    def conserve(solver: object, state: pyclaw.State, dt: float) -> None:
        """The solver takes the advective form; this term makes it the conservative one."""
        state.q[0] -= dt * stretching

    stretching = np.zeros((n, n), order="F")
    solver = pyclaw.ClawSolver2D(riemann.vc_advection_2D)
    solver.order, solver.dimensional_split, solver.transverse_waves = 1, False, 0
    solver.step_source, solver.cfl_max, solver.cfl_desired = conserve, 0.5, 0.45
    solver.all_bcs = pyclaw.BC.periodic
    solver.aux_bc_lower = solver.aux_bc_upper = [pyclaw.BC.periodic] * 2
    solver.dt_variable, solver.dt_initial, solver.dt, solver.before_step = False, 4e-4, 4e-4, set_velocities
    domain = pyclaw.Domain([-1, -1], [1, 1], [n, n])
    solution = pyclaw.Solution(pyclaw.State(domain, 1, 2), domain)
    solution.state.q[0] = baseline.encryption()[0]["rho"]
    solver.setup(solution)
    return lambda count: [solver.evolve_to_time(solution) for _ in range(count)], lambda: [solution.state.q[0]], 1e-10


if __name__ == "__main__":
    peers = {"baseline": numpy_scipy, "jax": jax, "devito": devito, "pyclaw": pyclaw}
    advance, densities, allowed = peers[sys.argv[1]](sys.argv[2])
    advance(4)
    if allowed:
        reference = numpy_scipy(sys.argv[2])
        reference[0](4)
        np.testing.assert_allclose(densities(), reference[1](), rtol=0, atol=allowed)
    print(timeit.timeit(lambda: advance(20), number=1) / 20 / densities()[0].size * 1e9)
