"""Running the grids of a convergence study side by side. The finest costs most, and gets the most ranks."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from nlmpi.case.spec import Case
from nlmpi.errors import NlmpiError
from nlmpi.parallel.machine import Machine
from nlmpi.parallel.team import Team

T = TypeVar("T")


class Share(NamedTuple):
    """Some ranks, and the indices of the jobs that they do one after another."""

    ranks: list[int]
    jobs: list[int]


def predicted_cost(case: Case) -> float:
    """The cells times the steps, whose number grows as that of the cells along an axis."""
    return float(case.grid.box.size * max(case.grid.cells))


def share_out(costs: Sequence[float], ranks: list[int]) -> list[Share]:
    """A job worth two ranks or more gets its own. The others go, dearest first, to the least busy single rank."""
    a_rank = sum(costs) / len(ranks)
    dearest_first = sorted(range(len(costs)), key=lambda job: -costs[job])
    small = [job for job in dearest_first if costs[job] < 2 * a_rank]
    large = [job for job in dearest_first if job not in small]
    sizes = [int(costs[job] / a_rank) for job in large]
    singles = min(len(ranks) - sum(sizes), len(small))
    if large:
        sizes[0] += len(ranks) - sum(sizes) - singles
    shares = [Share(ranks[sum(sizes[:k]) : sum(sizes[: k + 1])], [job]) for k, job in enumerate(large)]
    queues = [Share([rank], []) for rank in ranks[sum(sizes) :][:singles]] or shares[-1:]
    for job in small:
        min(queues, key=lambda queue: sum(costs[one] for one in queue.jobs)).jobs.append(job)
    return [Share(share.ranks, sorted(share.jobs)) for share in (*shares, *queues[:singles])]


def side_by_side(team: Team, costs: Sequence[float], work: Callable[[Team, int], T | None]) -> list[T | None]:
    """Collective: the result of `work(group, index)` for each job. A group gives up once that is None or fails.

    The first failure is raised on all ranks, when the other groups have ended.
    """
    shares = share_out(costs, Machine.of(team).in_order(with_cores=False))
    mine = next((share for share in shares if team.rank in share.ranks), Share([], []))
    done: dict[int, T | NlmpiError | None] = {}
    if group := team.part(mine.ranks):
        for job in mine.jobs:
            try:
                done[job] = work(group, job)
            except NlmpiError as error:
                done[job] = error
            if done[job] is None or isinstance(done[job], NlmpiError):
                break
        done = done if group.is_root else {}
        group.close()
    team.rest()
    everyones = {job: outcome for some in team.gather(done) for job, outcome in some.items()}
    results: list[T | None] = []
    for outcome in map(everyones.get, range(len(costs))):
        if isinstance(outcome, NlmpiError):
            raise outcome
        results.append(outcome)
    return results
