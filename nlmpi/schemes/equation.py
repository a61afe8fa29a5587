"""A case's equation on the grid: each density's terms, and how a stage sweeps over them."""

from dataclasses import replace
from functools import cached_property

from nlmpi.box import HERE, Box, around, hull
from nlmpi.case.contact import PRESSURE_NAME
from nlmpi.case.grid import Place
from nlmpi.case.parameters import with_gradient
from nlmpi.case.spec import Case, Density, Gauge, NonlocalTerm, RouteField
from nlmpi.case.variables import Computed, Evolving, Measurand, Switch
from nlmpi.formula.expr import ONE, ZERO, Expr, apply, load, name, rewrite, substitute, walk
from nlmpi.formula.operations import JUMPS
from nlmpi.formula.planes import Plane, Storage
from nlmpi.formula.printer import without_round_off
from nlmpi.formula.variables import scalar_of
from nlmpi.geometry.geometry import Geometry
from nlmpi.numerics.integrators import EULER, HEUN
from nlmpi.numerics.reconstructions import ORDERS
from nlmpi.schemes.cells import DT, PRESSURE, TIME, UNITS, WEIGHT, blend_weight, state, viscosity_along
from nlmpi.schemes.coefficients import Coefficients
from nlmpi.schemes.contact import MOMENTUM
from nlmpi.schemes.diffusion import Diffusion
from nlmpi.schemes.formula_transport import FormulaTransport
from nlmpi.schemes.inlets import Inlets
from nlmpi.schemes.local_limit import LocalLimitCheck
from nlmpi.schemes.scales import Scales, sum_size
from nlmpi.schemes.source import Drain, Source
from nlmpi.schemes.system_transport import SystemTransport
from nlmpi.schemes.terms import BalanceLaw, Term, TermSetUp
from nlmpi.schemes.transport import Transport

# Every kind of term, in the order in which their fluxes and sources are added up.
TERMS: list[type[Term]] = [
    Transport,
    FormulaTransport,
    SystemTransport,
    Diffusion,
    Inlets,
    Source,
    Drain,
    LocalLimitCheck,
]


class Equation:
    """`directions` groups the axes as the scheme does, and `sweeps` as the passes over the tile do.

    As a rule a block's sums feed its fluxes at once, and nothing but the densities goes to memory. With
    `stores_velocities`, a first pass over the tile stores the parts of formulas that hold nonlocal terms.
    """

    def __init__(self, case: Case) -> None:
        self.case = case
        self.grid = case.grid
        self.scheme = case.scheme
        self.reconstruction = case.scheme.reconstruction
        self.integrator = ORDERS[case.scheme.order].integrator
        self.flux = case.scheme.numerical_flux
        if self.reconstruction.filter_reach:
            # The mean of two cells' velocities would be of second order only.
            self.flux = replace(self.flux, at_centres=False)
        given = case.scheme.viscosity
        self.given_viscosity = given and given * (self.grid.dimensions // len(given))
        self.geometry = Geometry(case)
        self.coefficients = Coefficients(case, self.geometry.is_cut)
        self.apertures = [[self.coefficients.aperture(u, axis) for axis in self.grid.axes] for u in case.density_names]
        self.traps = [[self.coefficients.traps(u, axis) for axis in self.grid.axes] for u in case.density_names]
        self.integrals = {
            index: self.coefficients.at(gauge.integral, Place.CENTRE)
            for index, gauge in enumerate(case.gauges)
            if gauge.integral is not None
        }
        self.route_costs = [self.coefficients.at(route.cost, Place.CENTRE) for route in case.moving_routes.values()]
        self.scales = Scales(self.coefficients)
        self.balances = [self._balance_law(density) for density in case.densities]
        # The formulas that are evaluated in the cells apart from the sweeps, by the name of what they are for.
        self.apart = {key: self._in_cells(formula) for key, formula in _formulas_apart(case).items()}
        self.terms = [term for balance in self.balances for term in balance.terms]
        self.operands = [operand for term in self.terms for operand in term.operands]
        self.sourced = [k for k, law in enumerate(self.balances) if law.has_source]
        # The automatic step turns to Heun's method where Euler's would need far shorter steps.
        self.integrators = [EULER, HEUN] if self.integrator is EULER and not case.time.dt else [self.integrator]
        self.most_blended = max(integrator.most_blended for integrator in self.integrators)
        # Those that each stage sets come first.
        by_stage = TIME, DT, WEIGHT, *map(blend_weight, range(self.most_blended))
        scalars = *by_stage, MOMENTUM, *map(viscosity_along, self.grid.axes), *self.scales.names
        scalars += tuple(self.coefficients.timetables.values())
        if case.variables or any(gauge.total is not None for gauge in case.gauges):
            scalars += (UNITS, *(name(scalar_of(label)) for label in case.variables))
        self.scalars = tuple(scalar.value for scalar in scalars)
        self.stage_scalars = len(by_stage)

        axes = tuple(self.grid.axes)
        self.directions: list[tuple[int, ...]] = [(axis,) for axis in axes] if case.scheme.splitting else [axes]
        self.needs_wave_speeds = self.flux.viscous and case.scheme.viscosity is None
        # Blocks that compute a shared face apart agree to round-off, unless a jump blows that up.
        self.jumps = any(map(self._jumps_with_a_sum, case.densities))
        # One sweep can do both halves of a split step only if a flux reads no more than its two states.
        reads_widely = self.reconstruction.reach > 1 or not all(term.reads_only_face_states for term in self.terms)
        splits_widely = len(self.directions) > 1 and (reads_widely or self.geometry.is_cut)
        self.stores_velocities = self.needs_wave_speeds or self.jumps or splits_widely
        self.sweeps = self.directions if self.stores_velocities else [axes]

        self.stored_parts: dict[Expr, Box] = {}
        for formula, axis in self.operands:
            # The error of a source is estimated from its sums, so those are stored as they are.
            extent, is_stored = (
                (self.source_extent, self._is_sum) if axis is None else (self.extent(axis), self._is_stored)
            )
            for part in filter(is_stored, walk(formula, stop=is_stored)):
                self.stored_parts[part] = hull(extent, self.stored_parts.get(part, extent))
        self.stored_planes = {part: Plane("stored", (k,), Storage.TILE) for k, part in enumerate(self.stored_parts)}

    def _balance_law(self, density: Density) -> BalanceLaw:
        law = BalanceLaw(density, [])
        set_up = TermSetUp(law, self.flux, self.coefficients, self.scales)
        law.terms.extend(kind(set_up) for kind in TERMS if kind.belongs_to(set_up))
        return law

    def _in_cells(self, formula: Expr) -> Expr:
        placed = self.scales.forgiving(self.coefficients.at(formula, Place.CENTRE, is_apart=True))
        planes = {label: state(k) for k, label in enumerate(self.case.density_names)}
        return substitute(placed, {PRESSURE_NAME: load(PRESSURE) if self.case.contact else ZERO} | planes)

    def _jumps_with_a_sum(self, density: Density) -> bool:
        labels = {label for term in self.case.terms for label in with_gradient(term.name, 2)}
        parts = walk(*(velocity for entry in density.transport for velocity in entry.velocity), *density.flux)
        return any(part.op in JUMPS and (part.args[0] if part.op == "where" else part).names & labels for part in parts)

    def _is_sum(self, part: Expr) -> bool:
        return part.op == "load" and part.value[0] in self.coefficients.sums

    def _is_stored(self, part: Expr) -> bool:
        return bool(part.planes & self.coefficients.sums.keys()) and part.names.isdisjoint(self.case.density_names)

    def stored(self, formula: Expr) -> Expr:
        """The formula as a sweep sees it."""
        if not self.stores_velocities:
            return formula
        return rewrite(formula, self.stored_planes.__contains__, lambda part: load(self.stored_planes[part]))

    def extent(self, axis: int) -> Box:
        """The points at which a cell needs the velocity along an axis, as offsets."""
        reach = self.reconstruction.filter_reach
        rows = self.source_extent if reach else self.rows(axis)
        return rows.with_span(axis, -reach - max(self._reads_cell_below, self.faces_read), 2 + reach + self.faces_read)

    @cached_property
    def faces_read(self) -> int:
        """On so many faces on either side, a flux reads velocities."""
        return max((term.faces_read for term in self.terms), default=0)

    @cached_property
    def _reads_cell_below(self) -> bool:
        """Whether a face needs a coefficient at the centres of its two cells."""
        return self.flux.at_centres or any(term.reads_cell_below for term in self.terms)

    @property
    def source_extent(self) -> Box:
        """The cells, as offsets, whose sources and first-order updates go into the update of a cell."""
        return around(1, self.grid.dimensions) if self.reconstruction.filter_reach else HERE

    @property
    def splits_in_one_sweep(self) -> bool:
        """Whether one sweep does both halves of a split step, the half along x running a row ahead."""
        return len(self.sweeps) < len(self.directions)

    def rows(self, axis: int) -> Box:
        """The cells, as offsets, whose fluxes along an axis go into the update of a cell."""
        return Box(0, 1, -1, 2) if self.splits_in_one_sweep and axis == 0 else HERE

    @property
    def points(self) -> Box:
        """The offsets at which a cell needs velocities. Under contact, one across a face is the mean of four around."""
        needed = hull(*map(self.extent, self.grid.axes))
        return needed.reach(around(1, self.grid.dimensions)) if self.case.contact else needed

    @property
    def stencil(self) -> Box:
        """The cells that the update of a cell reads, apart from nonlocal terms."""
        reach = max(self.reconstruction.reach, self.content_reach if self.passes_over_empty_cells else 0)
        return hull(around(reach, self.grid.dimensions), self.points, self.geometry.group_reach)

    @property
    def is_patchy(self) -> bool:
        """Routes gather the mass in streams and queues."""
        return any(isinstance(one, RouteField) for one in self.case.fields.values())

    @cached_property
    def passes_over_empty_cells(self) -> bool:
        """Whether the sweeps that measure nothing do so; see `empty_cells`. A flux must read its two cells alone."""
        is_compact = self.reconstruction.reach == 1 and all(term.reads_only_face_states for term in self.terms)
        is_one_sweep = len(self.directions) == 1 and not (self.stores_velocities or self.case.contact)
        return self.is_patchy and is_compact and is_one_sweep and not self.most_blended

    @property
    def content_reach(self) -> int:
        """How far it then looks for mass: to the furthest velocity that it reads, and on to all who read that."""
        return max(2 * self.faces_read + 1, 2)

    @cached_property
    def stated_formulas(self) -> list[Expr]:
        """All of the case's formulas that a step evaluates within the domain."""
        variables = self.case.variables.values()
        return self.formulas_of_densities + [formula for variable in variables for formula in variable.formulas]

    @cached_property
    def formulas_of_densities(self) -> list[Expr]:
        """Those of them that are not a variable's."""
        case = self.case
        formulas = [term.of for term in case.terms]
        formulas += [formula for term in self.terms for formula in term.stated_formulas]
        formulas += [barrier.closed for barrier in case.barriers]
        formulas += [formula for link in case.links for formula in link.formulas if not formula.is_number]
        return formulas + [gauge.integral for gauge in case.gauges if gauge.integral is not None]

    @property
    def depends_on_time(self) -> bool:
        given = [formula for side in self.case.boundaries for formula in (*side.values, *side.fluxes)]
        return any("t" in formula.names for formula in (*given, *self.stated_formulas))

    @property
    def reads_sizes_of_sums(self) -> bool:
        """Whether a formula needs the size of a nonlocal term, to tell its values from round-off."""
        sizes = {sum_size(plane).value for plane in self.coefficients.sums}
        return any(sizes & operand.formula.names for operand in self.operands)

    def as_text(self) -> list[str]:
        """A line for each density's equation, and one for each nonlocal term and each variable."""
        case = self.case
        lines = [law.as_text() for law in self.balances] + list(map(_nonlocal_text, case.terms))
        lines += [_variable_text(case, label) for label in case.variable_columns]
        return list(map(without_round_off, lines))

    def fed_where(self) -> Expr:
        """A formula of position that is 0 wherever an empty neighbourhood stays empty."""
        empty, fed = dict.fromkeys(self.case.density_names, 0), ZERO
        if any(term.has_flux_in_empty_space for term in self.terms):
            return ONE
        for law in self.balances:
            fed |= self._may_be_nonzero(substitute(law.stated_source, empty))
        for gauge in self.case.gauges:
            fed = fed if gauge.integral is None else fed | self._may_be_nonzero(substitute(gauge.integral, empty))
        return fed

    def _may_be_nonzero(self, formula: Expr) -> Expr:
        result: dict[Expr, Expr] = {}
        for part in walk(formula):
            inner = [result[arg] for arg in part.args]
            if part.names <= self.coefficients.spatial:
                result[part] = apply("ne", part, 0)
            elif part.op in ("mul", "and"):
                result[part] = inner[0] & inner[1]
            elif part.op in ("add", "sub", "or", "ne", "min", "max"):
                result[part] = inner[0] | inner[1]
            elif part.op in ("neg", "div", "abs"):
                result[part] = inner[0]
            elif part.op == "where":
                result[part] = (inner[0] & inner[1]) | inner[2]
            else:
                result[part] = ONE
        return result[formula]


def output_key(label: str) -> str:
    """The key of one of the `output.fields` in `Equation.apart`."""
    return f"output.fields.{label}"


def total_key(gauge: Gauge) -> str:
    """The key of a gauge's `total` in `Equation.apart`."""
    return f"gauge.{gauge.name}.total"


def _formulas_apart(case: Case) -> dict[str, Expr]:
    formulas = {term.name: term.stated_of for term in case.terms if term.keeps_array}
    formulas |= {label: one.of for label, one in case.variables.items() if isinstance(one, Measurand)}
    formulas |= case.crossing.formulas if case.crossing else {}
    formulas |= {total_key(gauge): gauge.total for gauge in case.gauges if gauge.total is not None}
    return formulas | {output_key(label): formula for label, formula in case.output.fields.items()}


def _variable_text(case: Case, label: str) -> str:
    one = case.variables.get(label)
    if isinstance(one, Evolving):
        return f"{label}' = {one.rate}, from {one.initial:g}"
    if isinstance(one, Switch):
        return f"{label} = 1 from when {one.on} until {one.off}, and else 0"
    if "mtbf" in (stops := case.resolved["variable"][label]):
        return f"{label} = 1 and 0 in turn, for random times with the means {stops['mtbf']} and {stops['mttr']}"
    return f"{label} = {one.value if isinstance(one, Computed) else case.variable_columns[label]}"


def _nonlocal_text(term: NonlocalTerm) -> str:
    delay = f", as it was {term.delay:g} earlier" if term.delay else ""
    if term.is_local:
        return f"{term.name} = {term.stated_of}, at the point itself{delay}"
    support = " x ".join(f"[{low:g}, {high:g}]" for low, high in term.support)
    kind = "mean" if term.normalize else "integral"
    return (
        f"{term.name} = the {kind} of {term.stated_of} over the offsets {support}, with the kernel {term.kernel}{delay}"
    )
