"""What a plan will need: memory, disk and messages."""

import contextlib
import math
import os
import resource
from collections.abc import Sequence
from pathlib import Path

from nlmpi.case.spec import ArrayField, Case, PointsField, RouteField, SmoothedField
from nlmpi.errors import CaseError
from nlmpi.parallel.machine import cgroup_settings
from nlmpi.parallel.network import Message
from nlmpi.parallel.overlaps import sent_by
from nlmpi.parallel.team import Team, node_name
from nlmpi.planning.buffers import STIFF_BUFFERS, buffer_count
from nlmpi.planning.cell_arrays import CellArray
from nlmpi.planning.combinations import Circumstances, FastPath, allows
from nlmpi.planning.layout import Layout
from nlmpi.planning.plan import Plan
from nlmpi.schemes.equation import Equation

LEAST_BYTES_A_VALUE = 16


def memory(layout: Layout, plan: Plan, arrays: Sequence[CellArray]) -> int:
    """Bytes on the busiest rank, beyond the interpreter's. `arrays` are those that the case's features declare."""
    equation, case = layout.equation, layout.equation.case
    halo, tile = max(box.size for box in layout.halos(plan.methods)), math.prod(layout.points.largest)
    buffers = buffer_count(equation) * len(case.densities)
    planes = sum(all(static.varies) for static in equation.coefficients.statics.values()) + len(
        equation.coefficients.divisors
    )
    fields = sum(
        isinstance(field, ArrayField | PointsField | RouteField | SmoothedField) for field in case.fields.values()
    )
    # Fields are dropped before the first step fills the second buffer and the coefficients.
    planes += max(len(equation.stored_parts) * equation.stores_velocities, fields + 1 - buffers + len(case.densities))
    planes += sum(array.layers + array.other_layers for array in arrays) + len(case.output.fields)
    sums = sum(method.memory(problem, plan.block) for method, problem in zip(plan.methods, layout.problems))
    messages = 16 * buffers * max(halo - tile, 0) * (len(layout.tiles) > 1)
    return (8 * buffers + 1) * halo + 8 * planes * tile + sums + messages


def memory_of_stiff_zone(layout: Layout, plan: Plan) -> int:
    """The most bytes that local steps add on a rank. Only the cells in and near a stiff zone take any, if one forms."""
    equation = layout.equation
    if not allows(Circumstances(equation, len(layout.tiles), plan.methods), FastPath.LOCAL_STEPS):
        return 0
    halo = max(box.size for box in layout.halos(plan.methods))
    # Besides its buffers, it keeps what the calm step sends it, and three arrays of flags.
    return (8 * (STIFF_BUFFERS + 1) * len(equation.case.densities) + 3) * halo


def disk(case: Case, arrays: Sequence[CellArray]) -> tuple[int, int, int]:
    """The number of snapshots, the bytes of each, and those of a checkpoint."""
    intervals = math.ceil(case.time.end / (case.output.every or case.time.end) - 1e-9) if case.time.end else 0

    def size(more_layers: int) -> int:
        layers = len(case.densities) + case.cut_cells + more_layers
        return 8 * (case.grid.box.size * layers + sum(case.grid.cells)) + len(case.toml) + 8192

    in_snapshots = sum(len(array.datasets) for array in arrays if array.is_in_snapshots) + len(case.output.fields)
    return intervals + 1, size(in_snapshots), size(sum(len(array.datasets) for array in arrays))


def messages(layout: Layout, plan: Plan, rank: int) -> list[Message]:
    """Those that a rank sends in a step, apart from reductions and output."""
    equation = layout.equation
    stage = layout.halo_messages(layout.halos(plan.methods), rank)
    stage += layout.halo_messages(layout.near_halos(), rank) * (len(equation.sweeps) - 1)
    for method, problem in zip(plan.methods, layout.problems):
        stage += method.messages(problem, rank)
    if shares_velocities(equation, plan):
        cell_bytes = 8 * len(equation.stored_parts)
        stage += sent_by(rank, layout.owned_points(), layout.points.wanted, layout.grid.periods, cell_bytes)
    return stage * len(equation.integrator.stages)


def most_messages(layout: Layout, plan: Plan) -> list[int]:
    """The bytes of each, from the first rank or from a middle one, whichever sends more."""
    across, down = plan.tiling.counts
    ranks = 0, down // 2 * across + across // 2
    return max(([message.size for message in messages(layout, plan, rank)] for rank in ranks), key=sum)


def shares_velocities(equation: Equation, plan: Plan) -> bool:
    """Whether ranks must copy, not recompute, the velocity on a face that they share."""
    return equation.jumps and not all(method.is_plain_sum for method in plan.methods)


def node_memory(root: Path = Path("/")) -> int:
    """The node's bytes, or fewer if a control group of either version limits them."""
    settings = [*cgroup_settings("memory.max", root=root), *cgroup_settings("memory.limit_in_bytes", "memory", root)]
    limits = (int(setting) for setting in settings if setting.isdecimal())
    return min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *limits])


def address_space_left() -> float:
    """The bytes that `ulimit -v` lets this process add to what it has."""
    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit == resource.RLIM_INFINITY:
        return math.inf
    with contextlib.suppress(OSError):
        limit -= int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    return limit


def check_least_memory(team: Team, case: Case) -> None:
    """A quick refusal, before any time goes into planning."""
    check_memory(team, case, LEAST_BYTES_A_VALUE * len(case.densities) * case.grid.box.size / team.size)


def check_memory(team: Team, case: Case, bytes_a_rank: float) -> None:
    """Collective: refuse a case that does not fit in memory. Each rank gives its own need."""
    needed = sum(size for node, size in team.gather((node_name(), bytes_a_rank)) if node == node_name())
    available = node_memory()
    with team.together():
        cells = " x ".join(map(str, case.grid.shape[::-1]))
        history = "".join(
            f", or lower nonlocal.{term.name}.records from {term.records}" for term in case.terms if term.delay
        )
        if bytes_a_rank > (left := address_space_left()):
            raise CaseError(
                f"grid: {cells} cells with halos need at least {bytes_a_rank / 2**30:.3g} GiB of memory on a rank, but "
                f"`ulimit -v` leaves it {left / 2**30:.3g} GiB; raise that limit, or use a coarser grid or more ranks"
                + history
            )
        if needed > available:
            raise CaseError(
                f"grid: {cells} cells with halos need at least {needed / 2**30:.3g} GiB of memory on a node with "
                f"{available / 2**30:.3g} GiB; use a coarser grid or more nodes{history}"
            )
