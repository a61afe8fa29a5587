"""Closing the teams of objects that Python has dropped. MPI has room for only some 2,000 communicators.

Closing is collective, but each rank drops an object at a time of its own. So a dropped team waits until the ranks
next make one together, and is closed once all of its ranks have dropped it.
"""

import uuid
import weakref
from collections import Counter

from nlmpi.parallel.team import Team

_dropped: dict[str, Team] = {}


def close_when_dropped(owner: object, team: Team, part: Team | None) -> None:
    """Collective in `team`: have this `part` of it closed after its owner is gone, and close any earlier ones."""
    tokens, dropped = zip(*team.gather((uuid.uuid4().hex, list(_dropped))))
    for token, count in sorted(Counter(token for tokens in dropped for token in tokens).items()):
        if token in _dropped and count == _dropped[token].size:
            _dropped.pop(token).close()
    if part:
        weakref.finalize(owner, _dropped.__setitem__, tokens[0], part)
