"""The command, with a fault planted on the last rank: in the time loop, or in a write."""

import resource
import sys

from mpi4py import MPI

from nlmpi.cli.main import main
from nlmpi.output import writing
from nlmpi.runtime.clock import Clock

fault, last = sys.argv[1], MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1
real_advance = Clock.advance


def advance(self, *arguments):
    if self.step == 30 and fault == "exception" and last:
        raise ZeroDivisionError("planted fault")
    if self.step == 30 and fault == "full-disk":
        resource.setrlimit(resource.RLIMIT_FSIZE, (writing.HEADER_BYTES // 2, resource.RLIM_INFINITY))
    real_advance(self, *arguments)


if fault == "quota" and last:
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, resource.RLIM_INFINITY))
Clock.advance = advance
sys.exit(main(sys.argv[2:]))
