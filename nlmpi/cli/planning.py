"""`nlmpi plan`."""

import argparse

from nlmpi.case.spec import Case
from nlmpi.cli.case_file import CaseFile
from nlmpi.features.catalogue import declared_arrays
from nlmpi.parallel.machine import Machine
from nlmpi.parallel.team import Team
from nlmpi.planning import budget
from nlmpi.planning.combinations import check_combinations
from nlmpi.planning.plan import make_plan
from nlmpi.recording.summary import describe_plan
from nlmpi.report.console import plan_rows, size, table
from nlmpi.report.streams import say, warn
from nlmpi.schemes.equation import Equation


def plan(team: Team, arguments: argparse.Namespace) -> int:
    case = CaseFile(team, arguments).case()
    for warning in case.warnings if team.is_root else ():
        warn(warning)
    if arguments.ranks or arguments.ranks_per_node:
        ranks = arguments.ranks or team.launched
        machine = Machine.imagined(ranks, arguments.ranks_per_node)
    else:
        ranks, machine = team.launched, Machine.of(team).measured(team)
    team.share(lambda: say(_report(case, machine, ranks)))
    return 0


def _report(case: Case, machine: Machine, ranks: int) -> str:
    check_combinations(case)
    equation = Equation(case)
    chosen = make_plan(equation, machine)
    layout = chosen.layout(equation)
    messages = budget.most_messages(layout, chosen)
    arrays = declared_arrays(case)
    snapshots, each, checkpoint = budget.disk(case, arrays)
    largest = max(layout.tiles, key=lambda tile: tile.size)
    description = describe_plan(layout, chosen, ranks)
    memory = f"{size(budget.memory(layout, chosen, arrays))} a rank, plus the interpreter's (predicted)"
    if zone := budget.memory_of_stiff_zone(layout, chosen):
        memory += f"; up to {size(zone)} more if local steps begin"
    rows = [
        *plan_rows(case, description),
        ["largest tile", f"{largest.width} x {largest.height} cells"],
        ["memory", memory],
        ["messages", f"{len(messages)} a step from a busy rank, {size(sum(messages))} in all"],
        ["step", f"{1e3 * description['predicted_step']:.3g} ms (predicted)"],
        [
            "disk",
            f"{size(snapshots * each)} in {snapshots} snapshots, plus up to {size(3 * checkpoint)} in checkpoints",
        ],
    ]
    return f"nlmpi: {case.title}\n" + table([["", *row] for row in rows])
