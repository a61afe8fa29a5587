"""The answer that the tutorial prints is the right one. tests/test_manual.py checks that its commands print it."""

import re
from pathlib import Path

import numpy as np


def passed_by_a_spectral_method(points=256, steps=600, eta=0.1, end=0.6, place=0.75):
    """Fourier collocation with the kernel's exact spectrum, and the classical Runge-Kutta method."""
    x = np.arange(points) / points
    ik = 2j * np.pi * np.fft.rfftfreq(points, 1 / points)
    phase = ik[1:] * eta
    kernel = np.concatenate([[1], 2 * (np.exp(phase) - 1 - phase) / phase**2])

    def rate(state):
        rho = state[:-1]
        flux = rho * (1 - np.fft.irfft(kernel * np.fft.rfft(rho)))
        return np.append(-np.fft.irfft(ik * np.fft.rfft(flux)), flux[round(place * points)])

    state, dt = np.append(0.5 - 0.3 * np.sin(2 * np.pi * x), 0), end / steps
    for _ in range(steps):
        first = rate(state)
        second = rate(state + dt / 2 * first)
        third = rate(state + dt / 2 * second)
        state = state + dt / 6 * (first + 2 * second + 2 * third + rate(state + dt * third))
    return state[-1]


def test_the_printed_error_bar_holds_the_spectral_answer():
    page = (Path(__file__).parents[1] / "docs/tutorial.md").read_text(encoding="utf-8")
    value, bar = map(float, re.search(r"gauges\.passed\.value = (\S+) ± (\S+)", page).groups())
    assert abs(value - passed_by_a_spectral_method()) <= bar <= 1e-5 * value
