"""As run_jobs.py, but any gain from new tiles is taken at once."""

import runpy
from pathlib import Path

from nlmpi.simulation import load_balancing

load_balancing.STEPS_BETWEEN_LOOKS = 25
load_balancing.LEAST_GAIN, load_balancing.PAYBACK, load_balancing.FORESIGHT = 1, 0, 0
real_init = load_balancing.LoadBalancing.__init__


def init(self, loop):
    loop.engine.set_up_seconds = 0.0
    real_init(self, loop)


load_balancing.LoadBalancing.__init__ = init
runpy.run_path(str(Path(__file__).with_name("run_jobs.py")))
