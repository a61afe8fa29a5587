"""A tile with its tables and its initial densities."""

from typing import NamedTuple

from nlmpi.case.spec import Interval, moving_fields
from nlmpi.errors import CaseError
from nlmpi.fields.fields import Fields
from nlmpi.fields.tables import fill_initial, mark_fed_cells, tabulate
from nlmpi.formula.expr import name
from nlmpi.parallel.team import Team
from nlmpi.planning.plan import Plan
from nlmpi.schemes.cells import SOLID
from nlmpi.schemes.equation import Equation
from nlmpi.tile.tile import Tile


class InitialState(NamedTuple):
    """`data_ranges` has the range of each density's initial and boundary values on the whole grid."""

    tile: Tile
    fields: Fields
    data_ranges: list[Interval]


def initial_state(team: Team, equation: Equation, plan: Plan) -> InitialState:
    """Collective: allocate this rank's tile, and fill it."""
    tile = Tile(team, equation, plan)
    if all(team.gather(bool((tile.flags[tile.box] & SOLID).all()))):
        raise CaseError("geometry: every cell is solid")
    fields = Fields(tile)
    _make_tables(tile, fields)
    fields.build(density.initial for density in equation.case.densities)
    with team.together():
        mine = fill_initial(tile, fields)
    by_density = zip(*team.gather(mine))
    ranges = [(min(low for low, _ in parts), max(high for _, high in parts)) for parts in by_density]
    return InitialState(tile, fields, ranges)


def _make_tables(tile: Tile, fields: Fields) -> None:
    equation, case = tile.equation, tile.case
    statics = (static.formula for static in equation.coefficients.statics.values())
    routes = [*moving_fields(case.fields), *(case.crossing.routes.values() if case.crossing else ())]
    fields.build([*statics, equation.fed_where(), *map(name, routes)])
    with tile.team.together():
        tabulate(tile, fields)
        mark_fed_cells(tile, fields)
