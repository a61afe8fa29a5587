"""The ranks that work on one run."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from mpi4py import MPI

from nlmpi.box import Array
from nlmpi.errors import NlmpiError, RunError
from nlmpi.parallel.launcher import has_bundled_mpi

T = TypeVar("T")
LONGEST_NAP, LAST_WORDS_SECONDS = 0.05, 0.3


@dataclass
class Traffic:
    """What this rank has sent to others, and the reductions in which it took part."""

    messages: int = 0
    bytes: int = 0
    reductions: int = 0


class Team:
    """An MPI communicator, by default the world, whose ranks share results and errors.

    A method that communicates is collective: every rank must call it, in the same order.
    """

    def __init__(self, comm: Any = None) -> None:
        self.comm = MPI.COMM_WORLD if comm is None else comm
        self.rank: int = self.comm.Get_rank()
        self.size: int = self.comm.Get_size()
        self.is_root = self.rank == 0
        # With the ranks that were left out of this team.
        self.launched = self.size
        self.traffic = Traffic()
        self.resources: list[Any] = []
        # The last error of which all ranks were told.
        self._shared_failure: BaseException | None = None

    @classmethod
    def alone(cls) -> "Team":
        """A team of this rank only."""
        return cls(MPI.COMM_SELF)

    def part(self, ranks: Sequence[int]) -> "Team | None":
        """These ranks as a team, in this order; None on the others, which need not call it."""
        if self.rank not in ranks:
            return None
        everyone = self.comm.Get_group()
        chosen = everyone.Incl(list(ranks))
        team = Team(self.comm.Create_group(chosen))
        team.launched = self.launched
        for group in everyone, chosen:
            group.Free()
        return team

    def lasting_part(self, ranks: Sequence[int]) -> "Team":
        """A `part` with this rank in it, whose traffic counts as this team's, and which ends with its `resources`."""
        team = self.part(ranks)
        assert team is not None
        team.traffic, team.resources = self.traffic, self.resources
        self.resources.append(team.comm)
        return team

    def on_part(self, ranks: Sequence[int], work: Callable[["Team"], T]) -> T:
        """Run `work` on some ranks, the root among them, while the others sleep. All get the root's result or error."""
        workers = self.part(ranks)

        def work_and_close(part: Team) -> T:
            try:
                result = work(part)
            except Exception as error:
                if not part.is_stranded_by(error):
                    part.close()
                raise
            part.close()
            return result

        return self.with_part(workers, work_and_close)

    def with_part(self, workers: "Team | None", work: Callable[["Team"], T]) -> T:
        """The same for a `part` that lasts."""
        outcome: list[T] = []
        failure = None
        if workers:
            try:
                outcome.append(work(workers))
            except Exception as error:
                if workers.is_stranded_by(error):
                    raise
                failure = error

        def result() -> T:
            if failure:
                raise failure
            return outcome[0]

        return self.share(result)

    def free(self) -> None:
        """Release the MPI requests, windows and communicators listed in `resources`, newest first."""
        while self.resources:
            self.resources.pop().Free()

    def close(self) -> None:
        """The end of a `part`."""
        self.free()
        self.comm.Free()

    def rest(self) -> None:
        """A barrier that sleeps, so that waiting ranks leave the cores to those that work."""
        request, began = self.comm.Ibarrier(), time.monotonic()
        while not request.Test():
            time.sleep(min(LONGEST_NAP, (time.monotonic() - began) / 20))

    def share(self, make: Callable[[], T]) -> T:
        """Run `make` on the root. Every rank gets its result, or raises its error."""
        outcome: tuple[Any, BaseException | None] = None, None
        if self.is_root:
            try:
                outcome = make(), None
            except Exception as error:
                outcome = None, error
        if self.size > 1:
            self.rest()
            shared = self.comm.bcast((outcome[0], self._portable(outcome[1])))
            outcome = outcome if self.is_root else shared
        if outcome[1] is not None:
            self._shared_failure = outcome[1]
            raise outcome[1]
        result: T = outcome[0]
        return result

    @contextmanager
    def together(self) -> Iterator[None]:
        """If the block fails on any rank, it fails on all. The block itself must not communicate."""
        failure = None
        try:
            yield
        except Exception as error:
            failure = error
        if self.size > 1 and self.comm.allreduce(failure is not None, MPI.LOR):
            errors, nodes = zip(*self.gather((self._portable(failure), node_name())))
            first, node = next(found for found in zip(errors, nodes) if found[0] is not None)
            if len(set(nodes)) > 1 and None in errors:
                first = type(first)(f"on {node}: {first}")
            failure = first if failure is None or isinstance(failure, NlmpiError) else failure
        if failure is not None:
            self._shared_failure = failure
            raise failure

    def is_stranded_by(self, error: BaseException) -> bool:
        """Whether the error has struck this rank alone, so that the others may wait for it for ever."""
        return self.size > 1 and not isinstance(error, NlmpiError) and error is not self._shared_failure

    def _portable(self, error: BaseException | None) -> NlmpiError | None:
        """The error in a form that can be sent to other ranks; an arbitrary one may not pickle."""
        if error is None or isinstance(error, NlmpiError):
            return error
        return RunError(f"{type(error).__name__} on rank {self.rank}: {error}")

    def gather(self, value: T) -> list[T]:
        """Every rank's value, on every rank."""
        return list(self.comm.allgather(value)) if self.size > 1 else [value]

    def maximum(self, values: Array) -> Array:
        """Replace each entry with its maximum over the ranks."""
        return self._reduce(values, MPI.MAX)

    def total(self, values: Array) -> Array:
        """Replace each entry with its sum over the ranks."""
        return self._reduce(values, MPI.SUM)

    def _reduce(self, values: Array, operation: Any) -> Array:
        if self.size > 1:
            self.traffic.reductions += 1
            self.comm.Allreduce(MPI.IN_PLACE, values, operation)
        return values

    def nodes(self) -> list[str]:
        """The node of each rank."""
        return self.gather(node_name())

    def abort(self, status: int) -> None:
        """End every rank at once, with this exit status."""
        # The launcher drops what it has not yet passed on of this rank's last words.
        time.sleep(LAST_WORDS_SECONDS)
        self.comm.Abort(status)


def node_name() -> str:
    return MPI.Get_processor_name()


def library_version() -> str:
    """The MPI library's name and version."""
    vendor, version = MPI.get_vendor()
    return f"{vendor} {'.'.join(map(str, version))}"


def uses_bundled_mpi() -> bool:
    """Whether the library in use is that of the `mpich` wheel, and not the system's."""
    return has_bundled_mpi() and MPI.get_vendor()[0] == "MPICH" and "MPI4PY_LIBMPI" not in os.environ
