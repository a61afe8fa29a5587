"""The terms `source` and `drain`."""

from collections.abc import Mapping

from nlmpi.case.grid import Place
from nlmpi.formula.expr import ZERO, Expr, adjustable, load, maximum, minimum, name, substitute, total, where
from nlmpi.formula.intervals import may_be_steep
from nlmpi.schemes.cells import DT, SOLID, flagged, range_ends, state
from nlmpi.schemes.measures import Measured, Measures
from nlmpi.schemes.terms import CellStates, Operand, Rates, Term, TermRate, TermSetUp, Viscosity

# A sink that would empty a cell stops this far short, so that round-off cannot take the cell below 0.
ALMOST_ALL = 1 - 1e-15


class Source(Term):
    """What is added to a density in each fluid cell, a unit of time."""

    @staticmethod
    def belongs_to(set_up: TermSetUp) -> bool:
        return set_up.law.density.source is not ZERO

    def __init__(self, set_up: TermSetUp) -> None:
        self.density = set_up.law.density
        self.case = set_up.coefficients.case
        self.sums = set_up.coefficients.sums
        self.scales = set_up.scales
        self.stated_source = self.density.source
        self.plain = set_up.coefficients.at(self.stated_source, Place.CENTRE)
        self.formula = self.scales.forgiving(self.plain)

    def as_text(self) -> str:
        return str(self.stated_source)

    @property
    def stated_formulas(self) -> list[Expr]:
        return [self.stated_source]

    @property
    def operands(self) -> list[Operand]:
        return [Operand(self.formula, None)]

    def source(self, cell: CellStates) -> Expr:
        formula, label = cell.stored(self.scales.denoised(self.formula, cell.noisy_sums)), self.density.name
        value = substitute(formula, cell.cells)
        if self.case.time.dt is None and may_be_steep(self.plain, name(label)):
            # No step is short enough to keep a sink such as -sqrt(u) from passing the bound at which it ends.
            low, high = range_ends(self.density) or (ZERO, None)
            ends = substitute(formula, {**cell.cells, label: low}) >= 0
            least = minimum(low - cell.moved, 0) * ALMOST_ALL / DT
            value = where(ends & (cell.cells[label] >= low), maximum(value, least), value)
            if high is not None:
                ends = substitute(formula, {**cell.cells, label: high}) <= 0
                value = where(ends, minimum(value, maximum(high - cell.moved, 0) * ALMOST_ALL / DT), value)
        return where(flagged(SOLID), 0, value)

    def rate(self, measures: Measures) -> TermRate:
        return _SourceRate(self, measures)


class Drain(Term):
    """Takes all that a step would leave in its cells. However fast that is, it asks nothing of the step."""

    # It neither fills a cell nor lets a tail grow, and it is exact at any step.
    stated_source = ZERO
    drains_cells = True

    @staticmethod
    def belongs_to(set_up: TermSetUp) -> bool:
        return set_up.law.density.drain is not ZERO

    def __init__(self, set_up: TermSetUp) -> None:
        self.drain = set_up.law.density.drain
        self.is_drained = set_up.coefficients.at(self.drain, Place.CENTRE)

    def as_text(self) -> str:
        return f"-(all that arrives where {self.drain})"

    @property
    def stated_formulas(self) -> list[Expr]:
        return [self.drain]

    @property
    def operands(self) -> list[Operand]:
        return []

    def source(self, cell: CellStates) -> Expr:
        return where(self.is_drained & (DT > 0), -ALMOST_ALL * cell.moved / DT, 0)

    def rate(self, measures: Measures) -> None:
        return None


class _SourceRate(TermRate):
    """The source's slope in its own density: directly, and through each sum of that density."""

    def __init__(self, term: Source, measures: Measures) -> None:
        own = name(term.density.name)
        cells: Mapping[str, Expr] = {label: state(k) for k, label in enumerate(term.case.density_names)}
        slope = term.scales.slope(term.formula, own)
        through_sums = [
            (term.scales.slope(term.formula, load(plane)) * term.scales.slope(entry.of, own), entry)
            for plane, entry in term.sums.items()
            if plane in term.formula.planes and own.value in entry.term.of.names
        ]
        # The own slope bounds the step for the density to keep its sign; the rest only for it to be stable.
        stiffness = abs(slope) + 0.5 * total(
            abs(gain) * term.scales.absolute_weight(one.plane) for gain, one in through_sums
        )
        growth = slope + total(
            gain * adjustable(one.weights.total(), "weight", one.plane) for gain, one in through_sums
        )
        self.stiffness, self.growth = (measures.largest(substitute(f, cells)) for f in (stiffness, growth))
        self.sweeps = len(measures.directions)

    def __call__(self, measured: Measured, viscosity: Viscosity, least_viscosity: Viscosity) -> Rates:
        stiffness = measured[self.stiffness]
        return Rates([stiffness] * self.sweeps, self.stiffness, growth=measured[self.growth], stiffness=stiffness)
