"""A thinned-out view of a case before it runs: where the mass starts, and where it would go on its own."""

from dataclasses import dataclass

import numpy as np

from nlmpi.box import Array, Box
from nlmpi.case.coupling import is_coupled
from nlmpi.case.parameters import with_gradient
from nlmpi.case.read_variables import starting_values
from nlmpi.case.spec import Case, Density
from nlmpi.formula.expr import Expr, substitute, total
from nlmpi.formula.variables import with_values
from nlmpi.parallel.team import Team
from nlmpi.schemes.cells import SOLID
from nlmpi.simulation.initial import initial_state
from nlmpi.simulation.prepare import planned

MOST_SAMPLES = 600


@dataclass(frozen=True)
class Preview:
    """`values[density]` stacks the initial state and the velocity of a thin crowd along each axis; NaN in solids."""

    x: Array
    y: Array
    values: Array


def preview(team: Team, case: Case) -> Preview:
    grid, (equation, plan) = case.grid, planned(team, case)
    alone = {label: 0 for term in case.terms for label in with_gradient(term.name, grid.dimensions)} | {"t": 0}
    # The velocity of a coupled system depends on its state, and is left out.
    moves_alone = not is_coupled(case.densities)
    at_start = starting_values(case.variables)

    def velocity_of(density: Density, axis: int) -> Expr:
        velocity = total(entry.mobility * entry.velocity[axis] for entry in density.transport)
        return substitute(with_values(velocity, at_start), alone | {density.name: 1e-9}) * moves_alone

    velocities = [[velocity_of(one, axis) for axis in grid.axes] for one in case.densities if not one.queue]
    columns, rows = (np.arange(0, cells, -(-cells // MOST_SAMPLES)) for cells in grid.cells)
    if grid.storeys:
        # Each is thinned on its own, or a narrow stair might fall between two samples.
        parts = zip(*(storey.thinned(grid, MOST_SAMPLES) for storey in grid.storeys))
        rows, columns = (np.unique(np.r_[slices]) for slices in parts)

    def sample(workers: Team) -> Preview:
        tile, fields, _ = initial_state(workers, equation, plan)
        fields.build(formula for velocity in velocities for formula in velocity)
        values = np.zeros((len(velocities), 1 + grid.dimensions, rows.size, columns.size))
        mine = (tile.box.x0 <= columns) & (columns < tile.box.x1)
        for row in np.flatnonzero((tile.box.y0 <= rows) & (rows < tile.box.y1)):
            line: Box = tile.box.with_span(1, rows[row], rows[row] + 1)
            for k, velocity in enumerate(velocities):
                planes = np.array([tile.densities[line][k], *(fields.evaluate(formula, line) for formula in velocity)])
                values[k, :, row][:, mine] = np.where(tile.flags[line] & SOLID, np.nan, planes)[
                    :, 0, columns[mine] - line.x0
                ]
        return Preview(grid.position(0, columns), grid.position(1, rows), workers.total(values))

    return team.on_part(plan.ranks, sample)
