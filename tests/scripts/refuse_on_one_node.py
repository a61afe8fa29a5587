"""As transform_by_nodes.py, but the last rank alone refuses the kernel. The root prints what each rank raised."""

import runpy
from pathlib import Path

from mpi4py import MPI

from nlmpi.convolution import slabs
from nlmpi.errors import CaseError


def refuse(*arguments):
    raise CaseError("the kernel is not finite")


if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
    slabs.overlaps = refuse
try:
    runpy.run_path(str(Path(__file__).with_name("transform_by_nodes.py")))
except CaseError as error:
    for message in MPI.COMM_WORLD.gather(str(error)) or ():
        print(message)
