"""Sums on grids large enough for many blocks, read out through a source term and held against SciPy."""

import platform

import numpy as np
import pytest
from helpers import METHODS, on_ranks, run
from scipy.signal import fftconvolve

from nlmpi.convolution.filters import best_filters

GAUSSIAN, BUMP, DISC = "exp(-(x**2 + y**2)*18/r**2)", "max(r**2 - x**2 - y**2, 0)**3", "1.0*(x**2 + y**2 < r**2)"


def probe(values, kernel, radius, boundary):
    """One step of length 1 leaves the nonlocal term in `sums`."""
    np.save(name := f"values-{np.random.default_rng().integers(1 << 60)}.npy", values)
    return {
        "grid": {"x": [0, values.shape[1]], "y": [0, values.shape[0]], "spacing": 1},
        "parameters": {"r": radius},
        "boundary": {"all": boundary},
        "nonlocal": {"A": {"kernel": kernel, "radius": "r", "of": "u"}},
        "density": {"u": {"initial": {"file": name}, "source": 0}, "sums": {"initial": 0, "source": "A"}},
        "time": {"end": 1, "dt": 1},
    }


def sampled(kernel, radius):
    z = np.arange(-int(radius), int(radius) + 1.0)
    functions = {"exp": np.exp, "sin": np.sin, "cos": np.cos, "max": np.maximum}
    return eval(kernel, functions | {"x": z, "y": z[:, None], "r": radius})


def expected_sums(values, kernel, radius, boundary):
    weights = sampled(kernel, radius)
    mode = {"periodic": "wrap", "wall": "constant", "outflow": "edge"}[boundary]
    return fftconvolve(np.pad(values, int(radius), mode), weights[::-1, ::-1], "valid")


def relative_error(results, *problem):
    expected = expected_sums(*problem)
    return abs(results.read("sums") - expected).max() / abs(expected).max()


def patchwork(shape, seed=0):
    """Discontinuous data: a disc, a step and a few blocks."""
    rng, (y, x) = np.random.default_rng(seed), np.indices(shape)
    values = 1.0 * (np.hypot(x - 130, y - 90) < 60) + 0.5 * (x + 2 * y > 500)
    for j, i in rng.integers(0, min(shape), (6, 2)):
        values[j : j + 25, i : i + 40] += rng.uniform(0.2, 1)
    return values


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("shape", "kernel", "radius", "boundary"),
    [
        ((150, 1100), GAUSSIAN, 13, "wall"),
        ((211, 530), f"x*{BUMP}", 7.5, "periodic"),
        ((120, 600), f"(1 + x*y/r**2)*{GAUSSIAN}", 20, "outflow"),
        ((30, 40), BUMP, 70, "wall"),
    ],
)
def test_exact_methods(method, shape, kernel, radius, boundary):
    problem = np.random.default_rng(1).random(shape), kernel, radius, boundary
    results = run(probe(*problem), {"solver.convolution": method})
    assert results.summary["convolution"] == {"A": method}
    assert relative_error(results, *problem) < 1e-13


def test_filters_use_rank_symmetry_and_zeros():
    z = np.arange(-20.0, 21)
    gaussian, ring = np.exp(-(z**2 + z[:, None] ** 2) / 40), 1.0 * (abs(z + z[:, None] ** 3 % 7) < 1)
    separable = best_filters(gaussian, 2)
    assert (separable.loop, separable.table[:, 4].tolist()) == ("separable", [1, 1])
    assert len(best_filters(gaussian * (z + z[:, None] ** 2), 2).table) == 4
    assert best_filters(ring, 2).work < ring.size / 4


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
@pytest.mark.parametrize(("kernel", "boundary"), [(BUMP, "wall"), (f"x*{GAUSSIAN}", "periodic"), (BUMP, "outflow")])
def test_a_tolerance_holds_on_discontinuous_data(tolerance, kernel, boundary):
    problem = patchwork((240, 600)), kernel, 90, boundary
    results = run(probe(*problem), {"solver.tolerance": tolerance})
    assert "coarsened" in results.summary["convolution_detail"]["A"]
    assert 1e-13 < relative_error(results, *problem) < tolerance


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [BUMP, "x*max(r**2 - x**2 - y**2, 0)**2"], ids=["value", "gradient"])
@pytest.mark.parametrize("point", [(120, 120), (121, 123), (122, 125)])
def test_no_data_exceed_ten_times_the_tolerance(kernel, point):
    """The error on one point shows which data are worst there: 1 or -1, as that error's sign."""
    tolerance, speck = 1e-4, np.zeros((240, 240))
    speck[point] = 1

    def error(values):
        results = run(probe(values, kernel, 90, "periodic"), {"solver.tolerance": tolerance})
        return results.read("sums") - expected_sums(values, kernel, 90, "periodic")

    bound = 10 * tolerance * abs(expected_sums(speck, kernel, 90, "periodic")).sum()
    assert bound / 1000 < abs(error(np.sign(error(speck)))).max() < bound


@pytest.mark.slow
@pytest.mark.parametrize(("kernel", "radius"), [(DISC, 60), (BUMP, 4)])
def test_a_rough_or_narrow_kernel_is_not_coarsened(kernel, radius):
    problem = patchwork((240, 300)), kernel, radius, "wall"
    results = run(probe(*problem), {"solver.tolerance": 1e-5})
    assert "coarsened" not in results.summary["convolution_detail"]["A"]
    assert relative_error(results, *problem) < 1e-5


def directly(tolerance):
    return {"solver.convolution": "direct", "solver.tolerance": tolerance}


def fourfold_probe(*problem):
    """Single precision pays only if there is enough to sum."""
    case = probe(*problem)
    case["nonlocal"] = dict.fromkeys("ABCD", case["nonlocal"]["A"])
    case["density"]["sums"]["source"] = "(A + B + C + D)/4"
    return case


SMALL_KERNELS = [
    (BUMP, 10, "unrolled"),
    (f"x*y*{BUMP}", 7.5, "unrolled"),
    (f"(2 + sin(x + 2*y + x*y))*{DISC}", 5, "unrolled"),
    (f"(2 + cos(x*y))*(x > 2)*{DISC}", 14, "unrolled"),
    ("(2 + cos(x*y))*(abs(x) > 8)*(abs(y + 3) < 3)", 13, "unrolled"),
    (f"x*{GAUSSIAN}", 16, "separable"),
    (f"(1 + x*y/r**2)*{GAUSSIAN}", 14, "separable"),
    (f"(2 + sin(x + x*x*y))*{DISC}*(abs(x) < 3)", 14, "by_columns"),
]


@pytest.mark.slow
@pytest.mark.parametrize(("kernel", "radius", "loop"), SMALL_KERNELS)
def test_each_direct_loop_in_each_precision(kernel, radius, loop):
    assert best_filters(sampled(kernel, radius), 2).loop == loop
    problem = patchwork((101, 603)) + np.random.default_rng(2).random((101, 603)), kernel, radius, "outflow"
    assert relative_error(run(fourfold_probe(*problem), directly(0)), *problem) < 1e-13
    results = run(fourfold_probe(*problem), directly(3e-5))
    assert results.summary["convolution_detail"]["A"] == "direct, trimmed, in single precision"
    assert relative_error(results, *problem) < 3e-5


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [BUMP, f"x*{GAUSSIAN}"])
@pytest.mark.parametrize(("size", "weight"), [(1e-30, 1e40), (1e30, 1e-50), (1e250, 1), (-1e-250, 1)])
def test_single_precision_holds_in_any_units(kernel, size, weight):
    problem = size * patchwork((150, 280)), f"{weight}*{kernel}", 10, "periodic"
    case = fourfold_probe(*problem)
    # Values far below a density's first size count as 0.
    case["density"]["sums"]["initial"] = 1e-20 * size * weight
    results = run(case, directly(1e-5))
    assert "single" in results.summary["convolution_detail"]["A"]
    assert relative_error(results, *problem) < 1e-5


@pytest.mark.slow
def test_a_tolerance_below_single_precision_keeps_doubles():
    problem = patchwork((150, 280)), "exp(-(x**2 + y**2)/4)", 16, "wall"
    results = run(fourfold_probe(*problem), directly(1e-9))
    assert results.summary["convolution_detail"]["A"] == "direct, trimmed"
    assert 1e-14 < relative_error(results, *problem) < 1e-9


def drifting(kernel, quadrature):
    """Several blocks wide and high, whose largest values differ by many powers of two."""
    return {
        "grid": {"x": [0, 1100], "y": [0, 120], "spacing": 1},
        "parameters": {"r": 10},
        "boundary": {"left": "periodic", "right": "periodic"},
        "nonlocal": {"A": {"kernel": kernel, "radius": "r", "normalize": True, "quadrature": quadrature}},
        "density": {
            "u": {
                "initial": "exp(-((x - 450)/40)**2 - y/9)*(2 + sin(x*y)) + (x > 1000)",
                "transport": [{"velocity": ["A - A_x", "A/2 - A_y"]}],
            }
        },
        "time": {"end": 0.5, "dt": 0.05},
    }


@pytest.mark.slow
@pytest.mark.parametrize(("kernel", "quadrature"), [(BUMP, "midpoint"), (GAUSSIAN, "midpoint"), (DISC, "exact")])
def test_single_precision_conserves_mass(kernel, quadrature):
    results, exact = (run(drifting(kernel, quadrature), directly(tolerance)) for tolerance in (1e-5, 0))
    assert "single" in results.summary["convolution_detail"]["A"]
    assert results.read("u").sum() == pytest.approx(results.read("u", 0).sum(), rel=1e-14)
    assert abs(results.read("u") - exact.read("u")).max() < 1e-5


@pytest.mark.mpi
@pytest.mark.slow
@pytest.mark.parametrize("processor", ["", "x86-64-v3"], ids=["native", "AVX2"])
def test_direct_sums_do_not_depend_on_the_tiles(processor):
    if processor and platform.machine() != "x86_64":
        pytest.skip("needs an x86 processor")
    problems = [(patchwork((101, 603)) + 0.1, kernel, radius, "periodic") for kernel, radius, _ in SMALL_KERNELS]
    plans = [(problem, tolerance) for problem in problems for tolerance in (0, 3e-5)]
    jobs = [(fourfold_probe(*p), directly(t) | {"solver.tiles": tiles}) for p, t in plans for tiles in ([2, 1], [1, 2])]
    found = on_ranks(2, jobs, NLMPI_CPU=processor)
    for (problem, tolerance), across, down in zip(plans, found[::2], found[1::2]):
        assert relative_error(across, *problem) < (tolerance or 1e-13)
        assert np.array_equal(across.read("sums"), down.read("sums"))


@pytest.mark.mpi
@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="needs an x86 processor")
def test_direct_sums_on_a_line_with_narrow_vectors():
    values, jobs, expected = np.random.default_rng(3).random(1003), [], []
    np.save("values.npy", values)
    for kernel, radius in ("1 + x/r", 2), ("exp(x/r)", 13), ("cos(x/r)", 40), ("sin(x/r)", 42):
        case = {
            "grid": {"x": [0, values.size], "spacing": 1},
            "parameters": {"r": radius},
            "boundary": {"all": "periodic"},
            "nonlocal": {"A": {"kernel": kernel, "radius": radius + 0.5, "of": "u"}},
            "density": {"u": {"initial": {"file": "values.npy"}, "source": 0}, "sums": {"initial": 0, "source": "A"}},
            "time": {"end": 1, "dt": 1},
        }
        jobs.append((case, directly(0)))
        expected.append(np.correlate(np.pad(values, radius, "wrap"), sampled(kernel, radius)))
    for results, sums in zip(on_ranks(1, jobs, NLMPI_CPU="x86-64-v3"), expected):
        assert abs(results.read("sums") - sums).max() < 1e-13 * abs(sums).max()


@pytest.mark.mpi
@pytest.mark.slow
def test_coarsened_sums_on_several_ranks():
    problems = [(patchwork((240, 360)), BUMP, 90, boundary) for boundary in ("periodic", "outflow")]
    plans = [(problem, method, tiles) for problem in problems for method in METHODS for tiles in ([2, 2], [1, 4])]
    jobs = [(probe(*p), {"solver.tolerance": 1e-4, "solver.convolution": m, "solver.tiles": t}) for p, m, t in plans]
    for (problem, method, _), results in zip(plans, on_ranks(4, jobs)):
        assert results.summary["convolution_detail"]["A"].startswith(f"{method}, coarsened")
        assert relative_error(results, *problem) < 1e-4


@pytest.mark.mpi
@pytest.mark.slow
def test_tiles_thinner_than_a_coarse_cell():
    problem = patchwork((240, 360))[84:96], BUMP, 90, "outflow"
    jobs = [
        (probe(*problem), {"solver.tolerance": 1e-3, "solver.convolution": m, "solver.tiles": [1, 4]}) for m in METHODS
    ]
    for results in on_ranks(4, jobs):
        assert "coarsened" in results.summary["convolution_detail"]["A"]
        assert relative_error(results, *problem) < 1e-3


@pytest.mark.slow
def test_mass_is_conserved_with_a_tolerance():
    results = run("encryption_discontinuous", {"solver.tolerance": 1e-3, "time.end": 0.1})
    assert "coarsened" in results.summary["convolution_detail"]["A"]
    assert results.read("rho").sum() == pytest.approx(results.read("rho", 0).sum(), rel=1e-14)
