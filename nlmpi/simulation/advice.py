"""Warnings about a case that will run, but may not give what its author hopes for."""

from typing import Any

from nlmpi.case.spec import Case
from nlmpi.geometry.lost_walls import lost_wall
from nlmpi.parallel.team import uses_bundled_mpi
from nlmpi.schemes.round_off import magnified_terms
from nlmpi.schemes.scales import TRANSFORM_NOISE
from nlmpi.simulation.kernel_advice import kernel_warnings
from nlmpi.tile.tile import Tile

# Items that start fully packed may stray past that by this share, without being pushed into each other.
OVERLAP_SLACK = 1e-3


def set_up_warnings(tile: Tile) -> list[str]:
    """Collective: all warnings about the launch, the kernels and the scheme."""
    return [*launch_warnings(tile.team.nodes()), *kernel_warnings(tile.equation), *scheme_warnings(tile)]


def outcome_warnings(case: Case, answers: dict[str, Any]) -> list[str]:
    """Those that the figures of a whole run give."""
    peak, full = answers["peak"], case.output.full_packing
    if not full or peak["density"] <= full * (1 + OVERLAP_SLACK):
        return []
    return [
        f"parts overlap: the density reaches {peak['density']:.4g} at t = {peak['time']:.4g}, "
        f"{case.grid.describe_place(peak)}, past the {full:g} of hexagonal or full packing, so queues hold too many; "
        'to size a line, set conveyor.model = "contact"'
    ]


def launch_warnings(nodes: list[str]) -> list[str]:
    if len(set(nodes)) > 1 and uses_bundled_mpi():
        return ["the bundled MPICH spans several nodes, and may not use their fast network; see docs/cluster.md"]
    return []


def scheme_warnings(tile: Tile) -> list[str]:
    case, warnings = tile.case, []
    if cell := lost_wall(tile.geometry):
        warnings.append(
            f"a wall near {tile.grid.describe(*cell)} is thinner than a cell, and the grid lets everything through it; "
            "set geometry.cut_cells = true, or make grid.spacing less than its thickness"
        )
    if len(tile.equation.directions) > 1 and case.scheme.order > 1:
        warnings.append(
            f"scheme.splitting makes the scheme first order in time, despite scheme.order = {case.scheme.order}; "
            "set it to false for the full order"
        )
    if tile.equation.reconstruction.filter_reach:
        warnings += [
            f'density.{density.name}.sampling = "average" costs the scheme its order, as it works on the values at '
            'the centres; use "centre" if the data are smooth'
            for density in case.densities
            if density.averaged
        ]
    for term in sorted({tile.equation.coefficients.sums[plane].term.name for plane in tile.noisy_sums()}):
        warnings.append(
            f"a source can make the round-off in nonlocal.{term} grow, so values of {term} below {TRANSFORM_NOISE:g} "
            'of its size count as 0, which slows a front a little; solver.convolution = "direct" needs no such cut'
        )
    return warnings + _round_off_warnings(tile)


def _round_off_warnings(tile: Tile) -> list[str]:
    methods = zip(tile.layout.integrands, tile.plan.methods)
    transformed = {one.term.name for integrand, method in methods if not method.is_plain_sum for one in integrand.sums}
    return [
        f"a formula magnifies small values of nonlocal.{term}, as a high root or a division does, and a transform "
        "leaves round-off of 1e-16 of its largest value in them; if they get that small, set "
        'solver.convolution = "direct"'
        for term in sorted(transformed & magnified_terms(tile.equation))
    ]
