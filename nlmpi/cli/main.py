"""Start-up and exit: what must happen before MPI is imported, and how each kind of failure ends."""

import atexit
import contextlib
import gc
import io
import sys
import time
import traceback
from collections.abc import Sequence

from nlmpi.cli.arguments import parse_arguments
from nlmpi.cli.signals import catch_stop_signals
from nlmpi.errors import CaseError, NlmpiError
from nlmpi.parallel import launcher
from nlmpi.report.streams import complain, flush, prepare_streams

FAILED, REFUSED = 1, 2
# Importing and setting up make many objects that last. At Python's 700, it searches them for garbage again and again.
OBJECTS_BETWEEN_COLLECTIONS = 200_000
# These commands keep Python's number, since each of their runs leaves its arrays as garbage.
MANY_RUNS = {"converge", "optimize", "sweep"}


def main(words: Sequence[str] | None = None) -> int:
    """Run a command line, by default the process's own, and return the exit status."""
    if words is None:
        if MANY_RUNS.isdisjoint(sys.argv[1:2]):
            gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
        # Python would search all that is left for garbage before it exits.
        atexit.register(gc.freeze)
    catch_stop_signals()
    launcher.limit_threads()
    prepare_streams()
    if obstacle := launcher.choose_library():
        return _refuse_launch(obstacle)
    try:
        from nlmpi.cli.surplus import ranks_to_keep
        from nlmpi.parallel.team import Team
    except (ImportError, RuntimeError) as error:
        return _refuse_launch(f"no MPI library could be loaded ({error}); load the site's MPI, or `pip install mpich`")
    team = Team()
    if obstacle := launcher.mismatch(team.size):
        return _refuse_launch(obstacle)

    status: int
    try:
        with contextlib.ExitStack() as quiet:
            if not team.is_root:
                quiet.enter_context(contextlib.redirect_stdout(io.StringIO()))
                quiet.enter_context(contextlib.redirect_stderr(io.StringIO()))
            arguments = parse_arguments(sys.argv[1:] if words is None else words)
        status = team.on_part(ranks_to_keep(team, arguments), lambda kept: arguments.command()(kept, arguments))
    except SystemExit as request:
        status = int(request.code or 0)
    except NlmpiError as error:
        status = REFUSED if isinstance(error, CaseError) else FAILED
        if team.is_root:
            complain(f"nlmpi: error: {error}")
    except BaseException as error:
        # The other ranks may be waiting for this one, so end them all.
        details = "" if isinstance(error, MemoryError | KeyboardInterrupt) else traceback.format_exc()
        complain(f"{details}nlmpi: error on rank {team.rank}: {error!r}")
        if team.size > 1:
            team.abort(FAILED)
        return FAILED
    # A launcher may kill the root, and its last words, as soon as another rank exits.
    flush()
    team.rest()
    return status


def _refuse_launch(message: str) -> int:
    """Refuse before the ranks can talk to each other, so that only the first prints."""
    if launcher.launcher()[2] == 0:
        complain(f"nlmpi: error: {message}")
    else:
        # These processes cannot wait for each other, so give the first one time to speak.
        time.sleep(2)
    return REFUSED
