"""The balance of a density is a list of terms. Each adds to the fluxes or to the source, and has its own rate."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from nlmpi.case.spec import Density, Interval
from nlmpi.formula.expr import ZERO, Expr
from nlmpi.formula.planes import Plane
from nlmpi.numerics.waves import ByMethod
from nlmpi.schemes.measures import Maximum, Measured, Measures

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


class Term(ABC):
    """One part of the right-hand side of a density's equation."""

    @property
    @abstractmethod
    def operands(self) -> list[Operand]:
        """The formulas that it evaluates, so that their nonlocal parts can be planned and stored."""

    def in_cells(self, cells: Mapping[str, Expr]) -> list[Expr]:
        """Costly formulas of one cell's densities that its fluxes need on each of its faces."""
        return []

    def flux(self, face: FaceStates) -> Expr:
        return ZERO

    def flux_through_walls(self, axis: int) -> Expr:
        """What passes this cell's low face although it is closed."""
        return ZERO

    def source(self, cell: CellStates) -> Expr:
        return ZERO

    @abstractmethod
    def rate(self, measures: Measures) -> "TermRate | None":
        """Ask for the maxima over the grid that the rate depends on, and return what combines them."""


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
