"""Sharing the room in a junction among the links that lead into it, for `features.links`."""

from nlmpi.native.arrays import IndexTable, Indices, Reals, Reals2d, Reals3d
from nlmpi.native.loops.links import SENT, TAKEN


def take_turns(flows: Reals3d, granted: Reals2d, links: IndexTable, entries: IndexTable, least: Reals) -> int:
    """Hold each link that enters a junction to the least share of its demand that any of them is `granted` there.

    A row of `entries` has a junction, a link and its end. `least` is scratch. See `links.transfer` for the others.
    """
    for junction in range(least.shape[0]):
        least[junction] = 1.0
    for row in range(entries.shape[0]):
        least[entries[row, 0]] = min(least[entries[row, 0]], granted[entries[row, 1], entries[row, 2]])
    for row in range(entries.shape[0]):
        link, end = entries[row, 1], entries[row, 2]
        if least[entries[row, 0]] < granted[link, end]:
            _hold_back(flows, links[link], end, least[entries[row, 0]] / granted[link, end])
    return 0


def _hold_back(flows: Reals3d, mouths: Indices, end: int, factor: float) -> int:
    """Lessen the flow to one end of a link, but not below that the other way, for which it makes room."""
    first, stop, first_far, stop_far = mouths[end], mouths[end + 1], mouths[1 - end], mouths[2 - end]
    coming, going = _total(flows[SENT], first_far, stop_far), _total(flows[SENT], first, stop)
    if coming > going:
        factor = max(factor, going / coming)
        for k in range(flows.shape[1]):
            for mouth in range(first_far, stop_far):
                flows[SENT, k, mouth] *= factor
            for mouth in range(first, stop):
                flows[TAKEN, k, mouth] *= factor
    return 0


def _total(rates: Reals2d, first: int, stop: int) -> float:
    result = 0.0
    for k in range(rates.shape[0]):
        for mouth in range(first, stop):
            result += rates[k, mouth]
    return result
