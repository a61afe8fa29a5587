"""The one store of a run's warnings, and of the failure that ends it."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from nlmpi.errors import RunError
from nlmpi.parallel.team import Team
from nlmpi.runtime.state import RunState

T = TypeVar("T")


class Finding(NamedTuple):
    """Something that one rank has seen. Of several ranks' findings, the earliest is reported."""

    time: float
    message: str


class Notices:
    """Shows each warning once, and keeps it for the summary.

    A warning about the set-up is found again whenever the run is resumed. One about the steps has a kind, and is
    saved with the state, so that a run gives one warning of each kind however often it is resumed.
    """

    def __init__(self, show: Callable[[str], None]) -> None:
        self.failure: Finding | None = None
        self._show = show
        self._about_set_up: list[str] = []
        self._by_kind: dict[str, str] = {}
        self._found_here: dict[str, Finding] = {}

    def save_with(self, state: RunState) -> None:
        self._by_kind = dict(state.register("warnings", lambda: self._by_kind) or {})

    @property
    def messages(self) -> list[str]:
        return list(dict.fromkeys([*self._about_set_up, *self._by_kind.values()]))

    def has_warned(self, kind: str) -> bool:
        return kind in self._by_kind

    def warn(self, message: str) -> None:
        """Warn about the case or the set-up."""
        if message not in self._about_set_up:
            self._about_set_up.append(message)
            self._show(message)

    def warn_once(self, kind: str, message: str) -> None:
        """Warn about the steps, unless the run has had a warning of this kind. All ranks must call it."""
        if kind not in self._by_kind:
            self._by_kind[kind] = message
            self._show(message)

    def warn_from_this_rank(self, kind: str, finding: Finding) -> None:
        """Warn once of what only this rank has seen. The warning waits for the next `share`."""
        self._found_here.setdefault(kind, finding)

    def fail_from_this_rank(self, finding: Finding) -> None:
        """End the run. A rank cannot stop alone, so the error is raised by the next `share`."""
        self.failure = self.failure or finding

    def share(self, team: Team) -> None:
        """Collective: pass on all ranks' warnings, and raise the earliest failure of any."""
        self.gather(team, None)

    def gather(self, team: Team, value: T) -> list[T]:
        """Collective: `share`, and return every rank's value from the same message."""
        values, findings, failures = zip(*team.gather((value, self._found_here, self.failure)))
        self._found_here = {}
        for finding, kind in sorted((finding, kind) for found in findings for kind, finding in found.items()):
            self.warn_once(kind, finding.message)
        if any(failures):
            raise RunError(min(filter(None, failures)).message)
        return list(values)
