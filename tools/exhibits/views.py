"""Which runs each picture shows, and how. A case that is not listed gets the default `View`."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class View:
    # Words for `--set`, which make a costly case cheaper or save the snapshots that the picture needs.
    settings: tuple[str, ...] = ()
    # To compare several runs in one dimension: each curve's label, and its own word for `--set`.
    variants: dict[str, str] = field(default_factory=dict)
    # A key of `drawing.KINDS`. The default is a profile in one dimension, and a map in two.
    kind: str | None = None
    # The time that is shown. The default is the end.
    time: float | None = None
    # The densities of a map, or the variables of a series. The default is all densities.
    names: tuple[str, ...] = ()
    # The variables that hold a position to be marked, and its label.
    marker: tuple[tuple[str, ...], str] | None = None
    storey: str | None = None
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None


def _varied(key: str, values: dict[str, float]) -> dict[str, str]:
    return {label: f"parameters.{key}={value}" for label, value in values.items()}


VIEWS = {
    "bottleneck": View(time=15, y_range=(-7, 6)),
    "conveyor": View(time=1.4),
    "corridor": View(settings=("time.end=8",)),
    "counterflow": View(kind="classes"),
    "decryption_discontinuous": View(x_range=(-4, 4), y_range=(-4, 4)),
    "decryption_smooth": View(kind="change"),
    "delayed_drivers": View(time=0.7),
    "encryption_discontinuous": View(x_range=(-4, 4), y_range=(-4, 4)),
    "hall": View(settings=("grid.spacing=0.5", "time.end=40")),
    "keller_segel": View(kind="cut", x_range=(-4, 4)),
    "keyfitz_kranzer": View(names=("u1",), x_range=(-0.6, 0.6), y_range=(-0.6, 0.6)),
    "lane_drop": View(time=4),
    "leader": View(time=2, marker=(("px", "py"), "leader")),
    "long_line": View(settings=("grid.spacing=0.05", "time.end=10"), x_range=(18.5, 23)),
    "office": View(time=30, storey="ground"),
    "packing_line": View(settings=("time.end=900", "output.every=5"), kind="history", y_range=(12, 20)),
    "ramp_metering": View(kind="series", names=("measured", "admitted")),
    "room": View(time=10),
    "rossi_lax_friedrichs": View(time=1.5),
    "rossi_roe": View(time=1.5),
    "sedimentation_2": View(
        settings=("time.end=10",), variants=_varied("omega", {f"kernel {n}": n for n in (1, 2, 3, 4)})
    ),
    "slow_vehicle": View(marker=(("truck",), "truck")),
    "sorter": View(kind="classes", time=8),
    "traffic_kernels": View(
        variants=_varied("slope", {"increasing": 1, "constant": 0, "decreasing": -1}), x_range=(-0.6, 0.1)
    ),
    "traffic_limit": View(
        variants=_varied("eta", {f"η = {eta}": eta for eta in (0.1, 0.01, 0.001)}), x_range=(-0.6, -0.1)
    ),
    "traffic_supports": View(
        variants=_varied("look", {"upstream": -1, "central": 0, "downstream": 1}), x_range=(-0.5, 1)
    ),
}


def commands(name: str) -> dict[str, list[str]]:
    """The words after `nlmpi` for each run of a case's picture, by the run's folder."""
    view = VIEWS.get(name, View())
    if not view.variants:
        return {name: [name, "--set", *view.settings] if view.settings else [name]}
    runs = {f"{name}_{index}": variant for index, variant in enumerate(view.variants.values(), 1)}
    return {folder: [name, "-o", folder, "--set", *view.settings, variant] for folder, variant in runs.items()}
