"""All features, in the order in which they act."""

from nlmpi.case.spec import Case
from nlmpi.features.arrivals import LateArrivals
from nlmpi.features.feature import Feature
from nlmpi.features.kept_integrands import KeptIntegrands
from nlmpi.features.landings import DelayLandings, StatedLandings
from nlmpi.features.links import Links
from nlmpi.features.maps import Maps
from nlmpi.features.mean_peaks import MeanPeaks
from nlmpi.features.pressure import ContactPressure
from nlmpi.features.rerouting import Rerouting
from nlmpi.features.variables import Variables
from nlmpi.planning.cell_arrays import CellArray

FEATURES: list[type[Feature]] = [
    ContactPressure,
    Links,
    LateArrivals,
    MeanPeaks,
    Maps,
    KeptIntegrands,
    DelayLandings,
    StatedLandings,
    Variables,
    # What is closed may depend on the variables.
    Rerouting,
]


def features_of(case: Case) -> list[type[Feature]]:
    return [feature for feature in FEATURES if feature.is_used_by(case)]


def declared_arrays(case: Case) -> list[CellArray]:
    """The arrays of a case's features, for the RunState and for the budget."""
    return [array for feature in features_of(case) for array in feature.arrays(case)]
