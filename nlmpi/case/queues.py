"""Arrivals that wait for room. A density u with `arrivals` gets a second unknown, its queue q:

    q_t = rate - admitted,    u_t = ... + admitted,    admitted = min(rate + q/lag, max(room, 0)/lag)

Each cell has its own queue, so nothing depends on the tiles.
"""

from dataclasses import replace

from nlmpi.case.grid import Grid
from nlmpi.case.latecomers import read_latecomers
from nlmpi.case.parameters import spatial_names
from nlmpi.case.spec import Boundary, Density, Latecomers, Queue
from nlmpi.case.table import Table
from nlmpi.formula.expr import ZERO, adjustable, apply, maximum, minimum, name

ARRIVAL_KEYS = "rate points radius room lag"


def with_queues(
    root: Table, grid: Grid, densities: tuple[Density, ...], boundaries: tuple[Boundary, ...]
) -> tuple[tuple[Density, ...], tuple[Boundary, ...]]:
    """The densities followed by their queues, and the boundaries with a 0 for each queue."""
    own, queues = list(densities), []
    for k, table in enumerate(root.named_tables("density", None).values()):
        if "arrivals" in table:
            own[k], queue = _with_queue(own[k], table.table("arrivals", ARRIVAL_KEYS), root, grid)
            queues.append(queue)
    zeros = (ZERO,) * len(queues)
    sides = (
        Boundary(side.kind, side.values and side.values + zeros, side.fluxes and side.fluxes + zeros)
        for side in boundaries
    )
    return (*own, *queues), tuple(sides)


def _with_queue(density: Density, table: Table, root: Table, grid: Grid) -> tuple[Density, Density]:
    given = ["t", *spatial_names(root, grid.dimensions)]
    rate, room = table.formula("rate", given, 0), table.formula("room", [*root.raw["density"], *given])
    lag, latecomers = adjustable(table.positive("lag"), "lag", density.name), None
    if "points" in table:
        if grid.dimensions == 1:
            table.refuse("points", "needs a two-dimensional grid")
        found = read_latecomers(table, "points")
        latecomers = Latecomers(table.key("points"), *found, table.positive("radius"), density.item_mass)
    # This is also its dataset in a snapshot, where readers do not take it for a density.
    label = f"other.values/{density.name}_waiting"
    wanting = rate + name(label) / lag
    # The factor shows that an empty cell stays empty away from the arrivals, so that it can be passed over.
    admitted = apply("ne", wanting, 0) * minimum(wanting, maximum(room, 0) / lag)
    queue = Density(
        name=label,
        initial=ZERO,
        averaged=False,
        range=None,
        transport=(),
        flux=(),
        diffusion=ZERO,
        source=rate - admitted,
        drain=ZERO,
        item_mass=density.item_mass,
        queue=Queue(density.name, rate, latecomers),
    )
    return replace(density, source=density.source + admitted), queue
