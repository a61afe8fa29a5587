"""nlmpi solves nonlocal conservation laws on MPI ranks. The names below are its whole public interface."""

from typing import TYPE_CHECKING, Any

from nlmpi.errors import CaseError, RunError
from nlmpi.version import __version__

if TYPE_CHECKING:
    from nlmpi.api import Case, Results, Simulation, State, load, open_results, run

__all__ = [
    "Case",
    "CaseError",
    "Results",
    "RunError",
    "Simulation",
    "State",
    "__version__",
    "load",
    "open_results",
    "run",
]


def __getattr__(name: str) -> Any:
    # The command must set up threads and MPI before NumPy and mpi4py are imported.
    if name in __all__:
        from nlmpi.parallel import launcher

        launcher.choose_library()
        from nlmpi import api

        return getattr(api, name)
    raise AttributeError(f"module 'nlmpi' has no attribute {name!r}")
