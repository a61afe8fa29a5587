"""`nlmpi compare`."""

import argparse
import math

from nlmpi.output.distances import between, last_snapshot
from nlmpi.parallel.team import Team
from nlmpi.report.console import table
from nlmpi.report.streams import say, warn


def compare(team: Team, arguments: argparse.Namespace) -> int:
    def report() -> None:
        a, b = map(last_snapshot, arguments.runs)
        distances = between(a, b)
        if not math.isclose(a.header.time, b.header.time):
            warn(f"the snapshots are at t = {a.header.time:g} and t = {b.header.time:g}")
        rows = [[name, *(f"{value:.6e}" for value in distance)] for name, distance in distances.items()]
        say(table([["density", "L1", "L2", "max"], *rows]))

    team.share(report)
    return 0
