"""What a feature must say of itself to plug into a run."""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

from nlmpi.box import Array
from nlmpi.case.spec import Case
from nlmpi.features.floor_means import FloorMeans
from nlmpi.fields.fields import Fields
from nlmpi.planning.cell_arrays import CellArray
from nlmpi.runtime.context import RunContext
from nlmpi.stepping.discretisation import Discretisation


class SetUp(NamedTuple):
    """What a feature is built from. The `fields` are released afterwards, but for what it holds on to."""

    run: RunContext
    scheme: Discretisation
    fields: Fields
    # With `output.mean_over`.
    means: FloorMeans | None


class Tally(NamedTuple):
    """Rates that are counted after each stage, each with its weight: by gauges, or as the densities' sources.

    A row of `entries` has the index of a gauge or a density, and then the three indices of a rate.
    """

    accounts: Literal["gauges", "sources"]
    rates: Array
    entries: Array
    weights: Array


class Feature(ABC):
    """A subclass is also a StageHook, an Activity, or both, and is listed in `catalogue.FEATURES`.

    It is built anew for each set of tiles, so all that it must remember belongs in the RunState.
    """

    @staticmethod
    @abstractmethod
    def is_used_by(case: Case) -> bool: ...

    @staticmethod
    def arrays(case: Case) -> list[CellArray]:
        """The arrays that it will find in `RunState.arrays`."""
        return []

    @abstractmethod
    def __init__(self, set_up: SetUp) -> None:
        """Collective: build the feature on this rank's tile, and register its state."""

    def tallies(self) -> list[Tally]:
        """What must be counted of any mass that the feature moves by itself."""
        return []
