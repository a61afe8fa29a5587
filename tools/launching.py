"""Starting nlmpi as a user does, with a time-out. The tests and the tools share this."""

import contextlib
import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

# What MPI leaves in the environment of a process would confuse a launcher that the process starts.
INHERITED = "PMI_", "PMIX_", "HYDRA_", "OMPI_COMM_", "OMPI_MCA_ess", "OMPI_MCA_orte", "MPI_LOCAL", "SLURM_"
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith(INHERITED)}


def launcher(ranks: int) -> list[str]:
    """$NLMPI_MPIRUN names another launcher, with any flags that it needs."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    words = shlex.split(os.environ.get("NLMPI_MPIRUN", "")) or [shutil.which("mpirun", path=path) or "mpirun"]
    return [*words, "-n", str(ranks)] if ranks else []


def start(ranks: int, *arguments: object, cwd: Path | None = None, **variables: str) -> subprocess.Popen[str]:
    """Python with these arguments on some ranks; with 0 ranks, without a launcher."""
    return subprocess.Popen(
        [*launcher(ranks), sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=ENVIRONMENT | {"OPENBLAS_NUM_THREADS": "1"} | variables,
        text=True,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    )


def _parents() -> dict[int, int]:
    if not Path("/proc/self/stat").exists():
        listing = subprocess.run(["ps", "-A", "-o", "pid=,ppid="], capture_output=True, text=True, check=True).stdout
        return {int(line.split()[0]): int(line.split()[1]) for line in listing.splitlines()}
    parents = {}
    for path in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            parents[int(path.name)] = int((path / "stat").read_text().rpartition(")")[2].split()[1])
    return parents


def descendants(pid: int) -> list[int]:
    """A process and all that it started. Launchers give their ranks process groups of their own."""
    parents = _parents()
    family = [pid]
    for member in family:
        family += [child for child, parent in parents.items() if parent == member]
    return family


def kill(process: subprocess.Popen[str]) -> str:
    """SIGKILL to the launcher and every rank. Returns what they printed."""
    for pid in reversed(descendants(process.pid)) if process.poll() is None else ():
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    return process.communicate(timeout=60)[0]


def finish(process: subprocess.Popen[str], status: int = 0, timeout: float = 240) -> str:
    """Wait, check the exit status, and return what was printed."""
    command = shlex.join(process.args)
    try:
        printed = process.communicate(timeout=timeout)[0]
    except subprocess.TimeoutExpired:
        raise AssertionError(f"no end within {timeout} s: {command}\n{kill(process)}") from None
    if process.returncode != status:
        raise AssertionError(f"exit status {process.returncode}, not {status}: {command}\n{printed}")
    return printed


def command(ranks: int, *arguments: object, status: int = 0, cwd: Path | None = None, **variables: str) -> str:
    return finish(start(ranks, "-m", "nlmpi", *arguments, cwd=cwd, **variables), status)
