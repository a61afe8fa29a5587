"""Ranks beyond a node's cores would only take turns with the others. They go to sleep before they import much."""

import argparse

from nlmpi.parallel.machine import Machine
from nlmpi.parallel.team import Team


def ranks_to_keep(team: Team, arguments: argparse.Namespace) -> list[int]:
    """Collective: those that have a core, unless the command's case asks for all."""
    with_cores, everyone = Machine.of(team).in_order(with_cores=True), list(range(team.size))
    if len(with_cores) == team.size or not hasattr(arguments, "case"):
        return everyone

    def may_spare_ranks() -> bool:
        from nlmpi.cli.case_file import spares_ranks

        return spares_ranks(arguments)

    return with_cores if team.share(may_spare_ranks) else everyone
