"""Where a run's wall time goes, for the summary's `seconds`."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

JOBS = "halo", "convolution", "flux", "pressure", "routes", "bursts", "reduction", "output"


class Stopwatch:
    """`seconds` has this rank's time in each job. The inner loops add to it directly, which is quicker."""

    def __init__(self) -> None:
        self.seconds = dict.fromkeys(JOBS, 0.0)

    @contextmanager
    def timing(self, job: str) -> Iterator[None]:
        began = perf_counter()
        yield
        self.seconds[job] = self.seconds.get(job, 0.0) + perf_counter() - began
