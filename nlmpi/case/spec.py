"""A case after validation. docs/case-file.md says what each key means."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nlmpi.box import Array, Pair
from nlmpi.case.contact import Contact
from nlmpi.case.grid import Grid, Storey
from nlmpi.case.links import Crossing, Link
from nlmpi.case.shapes import Area
from nlmpi.case.variables import Variable
from nlmpi.formula.expr import ZERO, Expr
from nlmpi.numerics.fluxes import FLUXES, Flux
from nlmpi.numerics.formula_flux import as_flux
from nlmpi.numerics.reconstructions import LIMITERS, ORDERS, Reconstruction

Interval = tuple[float, float]
Lines = tuple[Array, ...]


@dataclass(frozen=True)
class Boundary:
    """One side: wall, periodic, outflow, or value, which has a formula for each density in `values`."""

    kind: str
    values: tuple[Expr, ...] = ()
    fluxes: tuple[Expr, ...] = ()

    @property
    def is_closed(self) -> bool:
        """Whether the cells beyond it are solid. A given flux passes all the same."""
        return self.kind in ("wall", "flux")


@dataclass(frozen=True)
class NonlocalTerm:
    """The convolution of `kernel` with `of`. The support includes its high ends only if `closed`.

    A term may sum other terms. Then `nested_of` is what it sums, and `of` an estimate of that for the bounds on the
    step: the same formula, with the inner terms taken at the point itself. With a `delay`, the term is that of an
    earlier state, and so many `records` of its integrand span the delay.
    """

    name: str
    kernel: Expr
    support: tuple[Interval, ...]
    closed: bool
    of: Expr
    normalize: bool | str
    outside: float
    quadrature: str
    quadrature_given: bool
    nested_of: Expr | None = None
    delay: float = 0.0
    records: int = 0

    @property
    def stated_of(self) -> Expr:
        return self.of if self.nested_of is None else self.nested_of

    @property
    def keeps_array(self) -> bool:
        """Whether its integrand is no formula of a cell's present densities, and so must be kept in an array."""
        return self.nested_of is not None or self.delay > 0

    @property
    def is_local(self) -> bool:
        return all(low == high for low, high in self.support)


@dataclass(frozen=True)
class TransportEntry:
    """One term u * mobility(u) * velocity of a flux, with a velocity for each axis.

    If densities are listed in `shared_by`, the mobility is that of their sum. So much of u as is `held` stays put.
    """

    mobility: Expr
    velocity: tuple[Expr, ...]
    shared_by: tuple[str, ...] = ()
    held: Expr = ZERO
    # For leaving a cell and for entering it, or none.
    speed_limits: tuple[Expr, ...] = ()


@dataclass(frozen=True)
class Latecomers:
    """Items that appear at `points`, each at one of the rising `times`, as a bump of this radius and mass."""

    key: str
    times: Array
    points: Array
    radius: float
    weight: float


@dataclass(frozen=True)
class Queue:
    """What has arrived for a density, at a `rate` or one by one, and has not yet found room."""

    density: str
    rate: Expr
    latecomers: Latecomers | None


@dataclass(frozen=True)
class Density:
    """One unknown and its equation. It has `transport` or `flux`; `averaged` asks for initial cell averages.

    Where the formula `drain` is not 0, all of it that arrives is removed at once. With a `queue`, it is none of the
    case's own densities, but holds the arrivals that wait to join one.
    """

    name: str
    initial: Expr
    averaged: bool
    range: Interval | None
    transport: tuple[TransportEntry, ...]
    flux: tuple[Expr, ...]
    diffusion: Expr
    source: Expr
    drain: Expr
    item_mass: float
    queue: Queue | None = None


@dataclass(frozen=True)
class ArrayField:
    """Values from a file. Here and in the other fields, `key` is the table's dotted key, for messages."""

    key: str
    path: Path
    dataset: str | None


@dataclass(frozen=True)
class GivenField:
    """An array for the whole grid, or a function of x and y."""

    key: str
    data: Any


@dataclass(frozen=True)
class AreaField:
    """1 in an area and 0 elsewhere, or scaled so that its integral is `total`.

    With cut cells, a cell has the share of it that lies in the area, unless `whole_cells` are asked for.
    """

    key: str
    area: Area
    total: float | None
    whole_cells: bool = False


@dataclass(frozen=True)
class PointsField:
    """A bump of mass `weight` at each point. What stands above `ceiling` is spread sideways."""

    key: str
    points: Array
    radius: float
    weight: float
    ceiling: float | None


@dataclass(frozen=True)
class RouteField:
    """The least cost of a way round the solids to `goal` or a doorway. One must exist where `needed_where` is not 0.

    With `every`, it is found anew that often, and its cost may use the densities. It leads through links and
    ends at their outlets too. `closures` says for each link when it does not.
    """

    key: str
    goal: Area | None
    doorways: Lines
    cost: Expr
    needed_where: Expr
    every: float | None
    closures: tuple[Expr, ...] = ()

    @property
    def is_moving(self) -> bool:
        """Whether it changes during a run."""
        return bool(self.every) or not all(closed.is_number for closed in self.closures)


@dataclass(frozen=True)
class SmoothedField:
    """The distance of a `route`, smoothed over about `deviation` and never through a wall."""

    key: str
    route: str
    deviation: float


@dataclass(frozen=True)
class HiddenField:
    """The slope along an axis that empty floor behind walls gives a Gaussian mean over the floor, over that mean."""

    key: str
    axis: int
    deviation: float


@dataclass(frozen=True)
class DoorwayField:
    """The length of some lines in each cell, over its open area."""

    key: str
    lines: Lines


@dataclass(frozen=True)
class NearField:
    """The distance to a line, or with none to the nearest wall, up to `reach`."""

    key: str
    line: Array | None
    reach: float


@dataclass(frozen=True)
class BarrierField:
    """The share of each face that a barrier along the line closes."""

    key: str
    line: Array


@dataclass(frozen=True)
class MouthsField:
    """1 on each face that has a mouth of the link with this index on one `side`: 0 for below, and 1 for above."""

    key: str
    link: int
    side: int


Field = (
    ArrayField
    | GivenField
    | AreaField
    | PointsField
    | RouteField
    | SmoothedField
    | HiddenField
    | DoorwayField
    | NearField
    | BarrierField
    | MouthsField
)


def moving_fields(fields: Mapping[str, Field]) -> list[str]:
    """The names of those that change during a run."""
    routes = [key for key, one in fields.items() if isinstance(one, RouteField) and one.is_moving]
    return routes + [key for key, one in fields.items() if isinstance(one, SmoothedField) and one.route in routes]


@dataclass(frozen=True)
class Barrier:
    """A wall of no thickness that stops some densities while `closed`, a formula of t, is not 0."""

    name: str
    line: Array
    densities: tuple[str, ...]
    closed: Expr
    # The name of its BarrierField.
    faces: Expr


@dataclass(frozen=True)
class Gauge:
    """One of `line`, `region`, `point`, `sink`, `doorway`, `links`, `leaving`, `integral`, `total`, `timed` is set.

    `weights` are by density. If the region is a whole storey, the gauge is `on` that.
    """

    name: str
    weights: tuple[float, ...]
    line: Array | None = None
    region: Area | None = None
    point: tuple[float, ...] | None = None
    sink: Area | None = None
    doorway: Lines = ()
    integral: Expr | None = None
    total: Expr | None = None
    # Indices of the case's links.
    links: tuple[int, ...] = ()
    leaving: Storey | None = None
    on: Storey | None = None
    # The index of a link, and that of one of the LINK_STATES, whose time it adds up.
    timed: tuple[int, int] | None = None

    @property
    def is_formula(self) -> bool:
        """Whether it integrates a formula over the domain, and so has no place."""
        return self.integral is not None or self.total is not None

    @property
    def counts_passage(self) -> bool:
        """Whether it counts what has gone by, and so has a flow."""
        return bool(self.line is not None or self.sink or self.doorway or self.links or self.leaving)


@dataclass(frozen=True)
class Rating:
    """For reports: a speed law, its greatest flow for each unit of width, and some gauges' widths and capacities.

    `kinds` says whether each is an exit, a door or a stair. A row of `closed_gaps` has x, y and a width, which is
    below the `narrowest`.
    """

    law: str
    capacity: float
    widths: dict[str, float]
    capacities: dict[str, float]
    kinds: dict[str, str]
    narrowest: float
    closed_gaps: Array


@dataclass(frozen=True)
class Mark:
    """An area or a line that pictures show and name.

    An area may move at a `speed` along a `direction`, as a belt does, and may light up while `on` is not 0.
    The direction has formulas of position, and the other two are formulas of t.
    """

    name: str
    area: Area | None
    line: Array | None
    colour: str
    speed: Expr | None
    direction: tuple[Expr, ...]
    on: Expr | None


@dataclass(frozen=True)
class Scheme:
    """The numerical choices. `theta` is the limiter's; a `viscosity` of None means the least that is monotone."""

    flux: str
    viscosity: tuple[float, ...] | None
    splitting: bool
    order: int
    theta: float
    limiter: str
    # Whether the case names its flux; and the formula, if that flux is its own.
    flux_given: bool = False
    flux_formula: Expr | None = None

    @property
    def numerical_flux(self) -> Flux:
        return FLUXES[self.flux] if self.flux_formula is None else as_flux(self.flux_formula)

    @property
    def reconstruction(self) -> Reconstruction:
        return (LIMITERS[self.limiter] if self.order == 2 else ORDERS[self.order].reconstruction)(self.theta)


@dataclass(frozen=True)
class Time:
    """The end, and a fixed step `dt`; or, if that is None, the fraction `cfl` of the stable step."""

    end: float
    dt: float | None
    cfl: float
    # A condition on the columns of series.csv that ends the run sooner.
    until: Expr | None
    # The automatic step's limits of accuracy are divided by this.
    refine: float = 1.0
    # Whether `dt` is a model's own bound, and no wish of the user's.
    is_flexible: bool = False

    @property
    def lands_on_events(self) -> bool:
        """Whether steps are shortened for what happens at a time. A step that the user fixes keeps its length."""
        return not self.dt or self.is_flexible


@dataclass(frozen=True)
class Output:
    """How often to write snapshots (in model time), rows (in steps) and checkpoints (by the wall clock)."""

    every: float | None
    series_steps: int
    checkpoint_seconds: float
    picture: bool
    jam_density: float | None
    # The total density past which items would overlap.
    full_packing: float | None
    # The side of the square over which peaks, jams and maps are means; 0 for single cells.
    mean_over: float
    maps: bool
    fields: dict[str, Expr]


@dataclass(frozen=True)
class Solver:
    """How the work is done. Only `tolerance` changes results by more than round-off."""

    convolution: str
    tolerance: float
    tiles: Pair | None
    ranks: str
    latency: float | None
    bandwidth: float | None

    @property
    def spares_ranks(self) -> bool:
        """Whether the planner may leave idle the ranks that would not make the run quicker."""
        return self.ranks == "auto" and not self.tiles


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A validated case. Get one from `nlmpi.load`; only `name`, `title` and `toml` are public."""

    name: str
    title: str
    toml: str
    # Text for the report, by its label.
    notes: dict[str, str]
    resolved: dict[str, Any]
    scope: dict[str, Expr]
    grid: Grid
    boundaries: tuple[Boundary, ...]
    walls: Area | None
    floor: Area | None
    cut_cells: bool
    barriers: tuple[Barrier, ...]
    links: tuple[Link, ...]
    crossing: Crossing | None
    contact: Contact | None
    fields: dict[str, Field]
    terms: tuple[NonlocalTerm, ...]
    densities: tuple[Density, ...]
    gauges: tuple[Gauge, ...]
    scheme: Scheme
    time: Time
    output: Output
    solver: Solver
    units: dict[str, str]
    marks: tuple[Mark, ...]
    rating: Rating | None
    # The variables that the run works out. Those that depend on t alone have been replaced by their formulas.
    variables: dict[str, Variable]
    # For each of the case's own variables, the formula of t and of those that gives its column of series.csv.
    variable_columns: dict[str, Expr]
    # The names of the `variables` and of the terms that keep an array, each after all that it needs.
    evaluation_order: tuple[str, ...]
    # Each file that was read, with its digest; see `Inputs`.
    inputs: dict[Path, str | None] = field(default_factory=dict)
    # By dotted key, each value that the user gave for time, output or solver, and whether an override gave it.
    free_settings: dict[str, tuple[Any, bool]] = field(default_factory=dict)
    # What reading the case found doubtful. A run passes these on.
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        cells, names = " x ".join(map(str, self.grid.shape[::-1])), ", ".join(self.own_names)
        return f"<Case {self.title!r}: {names} on {cells} cells, to t = {self.time.end:g}>"

    @property
    def has_inlets(self) -> bool:
        """Whether any side has a given flux."""
        return any(side.fluxes for side in self.boundaries)

    @property
    def density_names(self) -> list[str]:
        return [density.name for density in self.densities]

    @property
    def own_names(self) -> list[str]:
        """The names of the case's own densities. Their queues come after them."""
        return [density.name for density in self.densities if not density.queue]

    @property
    def moving_routes(self) -> dict[str, RouteField]:
        return {key: one for key, one in self.fields.items() if isinstance(one, RouteField) and one.is_moving}
