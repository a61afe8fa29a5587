"""The workloads of baseline.py as a JAX user writes them: whole steps under jit, in double precision.

Each workload returns a function from one state to the next; arrays are indexed [x, y].
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from baseline import bump, centres
from scipy import fft

jax.config.update("jax_enable_x64", True)

State = dict[str, Any]
Step = Callable[[State], State]
Kernel = Callable[[Any, Any], Any]


def face_convolver(
    shape: tuple[int, int], h: float, radius: float, kernels: list[Kernel], periodic: bool = False
) -> Callable[[Any], list[Any]]:
    """Map a density to each kernel's sum on the cells' high x faces, then on their high y faces."""
    reach = int(radius / h) + 1
    size = shape if periodic else tuple(fft.next_fast_len(n + reach + 1, real=True) for n in shape)
    offsets, spectra = np.arange(-reach, reach + 1), []
    for face_x, face_y in (0.5, 0), (0, 0.5):
        x, y = np.meshgrid((offsets - face_x) * h, (offsets - face_y) * h, indexing="ij")
        inside = np.maximum(abs(x), abs(y)) <= radius + 1e-9 * h
        for kernel in kernels:
            weights = np.zeros(size)
            np.add.at(weights, (-offsets[:, None] % size[0], -offsets % size[1]), kernel(x, y) * inside * h * h)
            spectra.append(jnp.asarray(fft.rfft2(weights)))

    def convolve(u: Any) -> list[Any]:
        spectrum = jnp.fft.rfft2(u, size)
        return [jnp.fft.irfft2(spectrum * one, size)[: shape[0], : shape[1]] for one in spectra]

    return convolve


def net_outflow(flux: Any, axis: int) -> Any:
    """From the fluxes through the inner faces along an axis, between two walls."""
    return jnp.diff(jnp.pad(flux, [(1, 1) if one == axis else (0, 0) for one in (0, 1)]), axis=axis)


def belt() -> Step:
    shape, h, ratio = (1024, 1024), 2.5e-3, 0.02
    x, y = centres(shape, h)
    vx, vy = 0.42 * np.cos(y), 0.1 * np.sin(x)

    def gauss(x: Any, y: Any) -> Any:
        return 1e8 / (2 * np.pi) * np.exp(-1e4 * (x * x + y * y) / 2)

    convolve = face_convolver(shape, h, 0.06, [lambda x, y: x * gauss(x, y), lambda x, y: y * gauss(x, y)])

    def step(state: State) -> State:
        u = state["rho"]
        a, b, c, d = convolve(u)
        f = u * (jnp.arctan(50 * (u - 1)) / np.pi + 0.5)
        jx = (-0.84 * a / jnp.sqrt(1 + a * a + b * b))[:-1]
        jy = (-0.84 * d / jnp.sqrt(1 + c * c + d * d))[:, :-1]
        fx = vx * jnp.where(vx > 0, u[:-1], u[1:]) + jx * jnp.where(jx > 0, f[:-1], f[1:])
        fy = vy * jnp.where(vy > 0, u[:, :-1], u[:, 1:]) + jy * jnp.where(jy > 0, f[:, :-1], f[:, 1:])
        return {"rho": u - ratio * (net_outflow(fx, 0) + net_outflow(fy, 1))}

    return step


def crowd() -> Step:
    shape, h, ratio = (1600, 320), 0.00625, 0.16
    x, y = centres(shape, h, y0=-1.0)
    wx, wy = (1 - y * y) ** 3, -(y[:-1] + h / 2) * np.cos(x)
    convolve = face_convolver(shape, h, 0.4, [bump(0.4)])

    def step(state: State) -> State:
        u = state["rho"]
        a, b = convolve(u)
        low, high = jnp.minimum(u, 0.5), jnp.maximum(u, 0.5)
        demand, supply = low * (1 - low), high * (1 - high)
        vx, vy = (1 - a[:-1]) * wx, (1 - b[:, :-1]) * wy
        fx = vx * jnp.minimum(demand[:-1], supply[1:])
        upwards, downwards = jnp.minimum(demand[:, :-1], supply[:, 1:]), jnp.minimum(demand[:, 1:], supply[:, :-1])
        fy = vy * jnp.where(vy > 0, upwards, downwards)
        return {"rho": u - ratio * (net_outflow(fx, 0) + net_outflow(fy, 1))}

    return step


def keyfitz_kranzer() -> Step:
    shape, h, ratio = (1024, 1024), 1.25e-3, 0.1
    convolve = face_convolver(shape, h, 0.0125, [bump(0.0125)])

    def step(state: State) -> State:
        (ax, ay), (bx, by) = convolve(state["u1"]), convolve(state["u2"])
        vx = ratio / 2 * jnp.sin(ax * ax + bx * bx)[:-1]
        vy = ratio / 2 * jnp.cos(ay * ay + by * by)[:, :-1]

        def moved(u: Any) -> Any:
            u = u - net_outflow(vx * (u[:-1] + u[1:]) - (u[1:] - u[:-1]) / 6, 0)
            return u - net_outflow(vy * (u[:, :-1] + u[:, 1:]) - (u[:, 1:] - u[:, :-1]) / 6, 1)

        return {label: moved(u) for label, u in state.items()}

    return step


def encryption() -> Step:
    shape, h, dt = (1024, 1024), 2 / 1024, 4e-4

    def slope(x: Any, y: Any) -> Any:
        s = np.pi / 1.28 * (x * x + y * y)
        return 15 * np.pi / 0.64 * np.cos(s) ** 2 * np.sin(s) * (s < np.pi / 2)

    convolve = face_convolver(shape, h, 0.8, [lambda x, y: x * slope(x, y), lambda x, y: y * slope(x, y)], True)

    def step(state: State) -> State:
        u = state["rho"]
        a, b, c, d = convolve(u)
        vx, vy = -b / jnp.sqrt(1 + a * a + b * b), c / jnp.sqrt(1 + c * c + d * d)
        fx = vx * jnp.where(vx > 0, u, jnp.roll(u, -1, 0))
        fy = vy * jnp.where(vy > 0, u, jnp.roll(u, -1, 1))
        return {"rho": u - dt / h * (fx - jnp.roll(fx, 1, 0) + fy - jnp.roll(fy, 1, 1))}

    return step


WORKLOADS = {workload.__name__: workload for workload in (belt, crowd, keyfitz_kranzer, encryption)}


def stepper(workload: str, start: State) -> tuple[Callable[[int], None], State]:
    """A function that takes any number of steps in one compiled loop, and the state that it keeps up to date."""
    step, state = WORKLOADS[workload](), {label: jnp.array(values) for label, values in start.items()}
    loop = jax.jit(lambda state, count: jax.lax.fori_loop(0, count, lambda _, state: step(state), state))
    return lambda count: state.update(jax.block_until_ready(loop(state, count))), state
