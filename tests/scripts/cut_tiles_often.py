"""As run_jobs.py, but any gain from new tiles is taken at once."""

import runpy
from pathlib import Path

from nlmpi.simulation import balance

balance.STEPS_BETWEEN_LOOKS, balance.LEAST_GAIN, balance.PAYBACK, balance.FORESIGHT = 25, 1, 0, 0
real_init = balance.Balance.__init__
balance.Balance.__init__ = lambda self, simulation, seconds: real_init(self, simulation, 0.0)
runpy.run_path(str(Path(__file__).with_name("run_jobs.py")))
