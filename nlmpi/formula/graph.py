"""A formula as plain data: a graph of nodes, and the walk through it."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self, TypeVar

from nlmpi.formula.planes import Plane

# Whole and half powers up to this one are stored as products and a root.
LARGEST_EXPANDED_POWER = 32


class Node:
    """`op` names the operation on `args`, and `value` is a leaf's content. `names` and `planes` are all it reads.

    Only an adjustable number has an `origin`, which tells it from others of the same value.
    """

    __slots__ = ("__weakref__", "args", "names", "op", "origin", "planes", "value")
    op: str
    args: tuple[Self, ...]
    value: Any
    origin: int | None
    names: frozenset[str]
    planes: frozenset[Plane]

    @property
    def is_number(self) -> bool:
        return self.op == "number"

    def reads(self, variable: "Node") -> bool:
        """Whether it reads a name, or any cell of the plane of a load."""
        return variable.names <= self.names and variable.planes <= self.planes


N = TypeVar("N", bound=Node)


def walk(*roots: N, stop: Callable[[N], bool] | None = None) -> list[N]:
    """Each node once, after its arguments. Nothing below a node at which `stop` holds is visited."""
    order: list[N] = []
    seen = set()
    # The nodes on the way down, each with the arguments that are still to be visited.
    # Any node can stand for the parent of the roots, since it is dropped at the end.
    path = [(root, iter(roots)) for root in roots[:1]]
    while path:
        for current in path[-1][1]:
            if current not in seen:
                seen.add(current)
                if current.args and not (stop and stop(current)):
                    path.append((current, iter(current.args)))
                    break
                order.append(current)
        else:
            order.append(path.pop()[0])
    return order[:-1]


@contextmanager
def collector_paused() -> Iterator[None]:
    """For building large graphs, which Python would otherwise search for garbage again and again as they grow."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
