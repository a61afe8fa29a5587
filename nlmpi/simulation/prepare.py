"""From a case to a plan, and to the ranks that work on it."""

import hashlib
from dataclasses import replace

from nlmpi.case.spec import Case
from nlmpi.errors import CaseError
from nlmpi.features.catalogue import declared_arrays
from nlmpi.parallel.machine import Machine
from nlmpi.parallel.team import Team
from nlmpi.planning import budget
from nlmpi.planning.combinations import check_combinations
from nlmpi.planning.plan import Plan, make_plan
from nlmpi.readers.inputs import digest_of
from nlmpi.schemes.equation import Equation


def planned(team: Team, case: Case) -> tuple[Equation, Plan]:
    """Collective: plan on the root. Refuses a case that does not fit in memory, or is not the same everywhere."""
    with team.together():
        check_combinations(case)
    budget.check_least_memory(team, case)
    machine = Machine.of(team)
    _check_same_everywhere(team, machine, case)
    if case.solver.latency is None or case.solver.bandwidth is None:
        machine = machine.measured(team)
    with team.together():
        equation = Equation(case)

    def plan_and_memory() -> tuple[Plan, int]:
        plan = make_plan(equation, machine)
        return plan, budget.memory(plan.layout(equation), plan, declared_arrays(case))

    plan, memory = team.share(plan_and_memory)
    budget.check_memory(team, case, memory * (team.rank in plan.ranks))
    return equation, plan


def on_all_ranks(case: Case) -> Case:
    """The case as if it had `solver.ranks = "all"`."""
    return replace(case, solver=replace(case.solver, ranks="all"))


def _check_same_everywhere(team: Team, machine: Machine, case: Case) -> None:
    """Under the Python interface each rank has read the case itself, and each node has its own view of the files."""
    if team.size == 1:
        return
    with team.together():
        looks = len(machine.ranks) > 1 and any(team.rank == ranks[0] for ranks in machine.ranks)
        files = {str(path): digest_of(path) if looks else digest for path, digest in case.inputs.items()}
    mine = {"the case": hashlib.sha256(case.toml.encode()).hexdigest()} | files
    roots = team.share(lambda: mine)
    with team.together():
        for what in reversed(roots):
            if None not in (roots[what], mine.get(what)) and roots[what] != mine[what]:
                raise CaseError(f"{what} is not the same for rank {team.rank} as for rank 0")
