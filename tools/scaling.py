"""Messages between ranks: counted in real runs, and a model that predicts efficiency from them."""

import json
import sys
import warnings
from typing import Any

import numpy as np
from launching import finish, start

import nlmpi
from nlmpi.parallel.machine import Machine
from nlmpi.parallel.team import Team
from nlmpi.planning import budget
from nlmpi.planning.plan import make_plan
from nlmpi.schemes.equation import Equation
from nlmpi.simulation.prepare import on_all_ranks

COUNTED_STEPS = 4


def count_messages(ranks: int, jobs: list[tuple[Any, dict]]) -> list[dict]:
    """For each (case, overrides): [messages, bytes] a step from all ranks, as sent and as predicted."""
    printed = finish(
        start(ranks, "-m", "mpi4py", __file__, json.dumps(jobs, default=str), NLMPI_SHARED_MEMORY="0"), timeout=1500
    )
    return [json.loads(line) for line in printed.splitlines() if line.startswith("{")]


def _count(case: nlmpi.Case) -> dict:
    readings, predicted = [], []

    def read_counters(state: nlmpi.State) -> bool:
        tile = state._tile
        readings.append([tile.team.traffic.messages, tile.team.traffic.bytes, tile.team.traffic.reductions])
        predicted[:] = [message.size for message in budget.messages(tile.layout, tile.plan, tile.team.rank)]
        return state.step > COUNTED_STEPS

    summary = nlmpi.run(case, callback=read_counters)
    sent = np.subtract(readings[-1], readings[0]) / COUNTED_STEPS if readings else np.zeros(3)
    totals = Team().total(np.array([*sent[:2], len(predicted), sum(predicted)], float)).tolist()
    return {"sent": totals[:2], "predicted": totals[2:], "reductions": sent[2], "method": summary["convolution_detail"]}


def predicted_step(case: nlmpi.Case, ranks: int, ranks_a_node: int) -> tuple[float, str]:
    """Seconds a step on all the ranks, with no overlap of messages and work, and the method that `auto` takes."""
    equation = Equation(on_all_ranks(case))
    plan = make_plan(equation, Machine.imagined(ranks, ranks_a_node))
    seconds = 1e-9 * (plan.stage_ns * len(equation.integrator.stages) + plan.network.reduction_ns * bool(case.time.dt))
    return seconds, plan.methods[0].describe().split(" with")[0]


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    for source, overrides in json.loads(sys.argv[1]):
        counted = _count(nlmpi.load(source, overrides))
        if Team().is_root:
            print(json.dumps(counted), flush=True)
