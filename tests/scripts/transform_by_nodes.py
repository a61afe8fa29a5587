"""As run_jobs.py, but each pair of ranks is a node with one tile above the other, and all transforms are by nodes."""

import runpy
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from nlmpi.convolution import choice
from nlmpi.parallel import machine
from nlmpi.planning.plan import Planner

machine.node_name = lambda: f"node{MPI.COMM_WORLD.rank // 2}"
choice.METHODS["fft"] = lambda problem: choice.NodeFft()
real_on = Planner.on
Planner.on = lambda self, tiling, *rest: real_on(self, replace(tiling, together=(1, 2)), *rest)
runpy.run_path(str(Path(__file__).with_name("run_jobs.py")))
