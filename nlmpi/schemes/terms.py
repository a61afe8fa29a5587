"""The balance of a density is a list of terms. Each adds to the fluxes or to the source, and has its own rate."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from nlmpi.case.grid import AXES
from nlmpi.case.spec import Density, Interval
from nlmpi.formula.expr import ONE, ZERO, Expr, total
from nlmpi.formula.planes import Plane
from nlmpi.numerics.fluxes import Flux
from nlmpi.numerics.waves import ByMethod
from nlmpi.schemes.coefficients import Coefficients
from nlmpi.schemes.measures import Maximum, Measured, Measures
from nlmpi.schemes.scales import Scales

# One value for each axis.
Viscosity = tuple[float, ...]


class Operand(NamedTuple):
    """A formula that a term evaluates: on the faces along an axis, or with no axis in the cells."""

    formula: Expr
    axis: int | None


@dataclass(frozen=True)
class FaceStates:
    """What a sweep hands to a term at this cell's low face along `axis`.

    `a` and `b` are the term's own density on the two sides. `sides` has that pair for every density, and `cells`
    their values in this cell. `is_accurate` says whether the sides are of fifth order.
    `data` is the range of its initial and boundary values. `precomputed` has the planes that hold `Term.in_cells`.
    `stored` swaps the parts of a formula that an earlier pass has stored for reads of their planes.
    """

    axis: int
    a: Expr
    b: Expr
    cells: Mapping[str, Expr]
    sides: Mapping[str, tuple[Expr, Expr]]
    is_accurate: bool
    data: Interval
    precomputed: Mapping[Expr, Plane]
    stored: Callable[[Expr], Expr]


@dataclass(frozen=True)
class CellStates:
    """What a sweep hands to a term in a cell: every density, and its own once the fluxes have `moved` it.

    `noisy_sums` are those whose round-off must not count as mass.
    """

    cells: Mapping[str, Expr]
    moved: Expr
    noisy_sums: Sequence[Plane]
    stored: Callable[[Expr], Expr]


class Rates(NamedTuple):
    """What a term asks of the step. Rates add up over a density's terms, and a step of 1/rate is stable."""

    # For each group of axes that are swept together: the rate that keeps the update monotone.
    monotone: list[float]
    # The maximum that makes it highest.
    culprit: Maximum | None
    # On top of that, because velocities react to the density: for a maximum principle, and for small waves.
    feedback: float = 0.0
    waves: ByMethod = ByMethod.alike(0.0)
    # Of a source: how fast it makes a small disturbance grow, and how fast it changes one either way.
    growth: float = 0.0
    stiffness: float = 0.0


class Fault(NamedTuple):
    """Why a term may not give the right answer. A run reports each `kind` once."""

    kind: str
    message: str


class TermSetUp(NamedTuple):
    """What a term is built from. `coefficients.at` puts a formula on the grid.

    `law` is the equation that the term will be a part of. Its terms are complete only after all have been built.
    """

    law: "BalanceLaw"
    flux: Flux
    coefficients: Coefficients
    scales: Scales


class Term(ABC):
    """One part of a density's equation. All that the solver knows of it, it learns from these members.

    A term with a flux overrides `flux`. One with a source overrides `source`, and sets `stated_source`.
    """

    # What `source` adds, as a formula in the case's own names. From it the solver learns which empty cells may fill,
    # whether a tail may grow, and how large the error of a step is.
    stated_source: Expr
    # What messages call it, if not by the name of its class.
    key = ""
    # Whether its flux reads a coefficient at the centre of the cell below the face.
    reads_cell_below = False
    # Its flux reads velocities on so many faces on either side.
    faces_read = 0
    # Whether its source takes all that is in a cell. The gauge of an exit then counts whole cells, not shares of them.
    drains_cells = False

    @staticmethod
    @abstractmethod
    def belongs_to(set_up: TermSetUp) -> bool:
        """Whether this density's equation has such a term."""

    @abstractmethod
    def __init__(self, set_up: TermSetUp) -> None: ...

    @abstractmethod
    def as_text(self) -> str:
        """The term for `nlmpi check`: on the right-hand side if it has a source, else on the left; or nothing."""

    @property
    @abstractmethod
    def stated_formulas(self) -> list[Expr]:
        """The case's formulas that it evaluates within the domain, so that the step can follow those of t."""

    @property
    @abstractmethod
    def operands(self) -> list[Operand]:
        """The formulas that it evaluates, so that their nonlocal parts can be planned and stored."""

    def in_cells(self, cells: Mapping[str, Expr]) -> list[Expr]:
        """Costly formulas of one cell's densities that its fluxes need on each of its faces."""
        return []

    def on_faces(self, axis: int) -> list[Expr]:
        """Costly formulas at this cell's low face that its fluxes need on the `faces_read` too."""
        return []

    def flux(self, face: FaceStates) -> Expr:
        """What passes this cell's low face, if that is open. It may read as far as the reconstruction does."""
        return ZERO

    def high_order_share(self, cells: Mapping[str, Expr], axis: int, reach: int) -> Expr:
        """How far a flux of high order can be trusted on this cell's low face and `reach` more on either side.

        It is 1 as a rule. At 0, the fifth order gives way to the first.
        """
        return ONE

    def flux_through_walls(self, axis: int) -> Expr:
        """What passes this cell's low face although it is closed."""
        return ZERO

    def source(self, cell: CellStates) -> Expr:
        """What this cell gains in a unit of time. It must be 0 in solid cells."""
        return ZERO

    @property
    def has_source(self) -> bool:
        return type(self).source is not Term.source

    @property
    def has_flux_in_empty_space(self) -> bool:
        """Whether its flux may be other than 0 between empty cells. If so, no empty space is passed over."""
        return type(self).flux is not Term.flux

    @property
    def reads_only_face_states(self) -> bool:
        """Whether its flux needs no density but `a` and `b`. If so, one sweep can do both halves of a split step."""
        return type(self).flux is Term.flux

    @abstractmethod
    def rate(self, measures: Measures) -> "TermRate | None":
        """Ask for the maxima over the grid that the rate depends on, and return what combines them.

        None says that the term is stable at any step.
        """


class TermRate(ABC):
    """Turns measured maxima into a term's Rates."""

    def least_viscosity(self, measured: Measured, axes: Sequence[int]) -> float:
        """The lowest `scheme.viscosity` that keeps the term monotone along these axes."""
        return 0.0

    def faults(self, measured: Measured, viscosity: Viscosity) -> Iterator[Fault]:
        return iter(())

    @abstractmethod
    def __call__(self, measured: Measured, viscosity: Viscosity, least_viscosity: Viscosity) -> Rates: ...


@dataclass(frozen=True)
class BalanceLaw:
    """The equation of one density."""

    density: Density
    terms: list[Term]

    @property
    def has_source(self) -> bool:
        return any(term.has_source for term in self.terms)

    @property
    def has_drain(self) -> bool:
        return any(term.drains_cells for term in self.terms)

    @property
    def stated_source(self) -> Expr:
        """The sum of all its sources, as a formula in the case's own names."""
        return total(term.stated_source for term in self.terms if term.has_source)

    def as_text(self) -> str:
        left = [f"{self.density.name}_t", *(term.as_text() for term in self.terms if not term.has_source)]
        right = [term.as_text() for term in self.terms if term.has_source]
        return f"{_sum_of(left)} = {_sum_of(right) or 0}"


def divergence_text(fluxes: Sequence[str]) -> str:
    """The text of the divergence of a flux, from that of each of its components."""
    return " + ".join(f"({flux})_{axis}" for flux, axis in zip(fluxes, AXES) if flux != "0")


def _sum_of(texts: list[str]) -> str:
    return " + ".join(filter(None, texts)).replace(" + -", " - ")
