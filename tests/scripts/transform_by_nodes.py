"""As run_jobs.py, but each pair of ranks counts as a node, and every transform is one by nodes."""

import runpy
from pathlib import Path

from mpi4py import MPI

from nlmpi.convolution import choice
from nlmpi.parallel import machine

machine.node_name = lambda: f"node{MPI.COMM_WORLD.rank // 2}"
choice.METHODS["fft"] = lambda problem: choice.NodeFft()
runpy.run_path(str(Path(__file__).with_name("run_jobs.py")))
