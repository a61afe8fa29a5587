"""What the environment says about how this process was started. Safe to import before MPI and NumPy."""

import ctypes
import os
import stat
import sys
from pathlib import Path

THREAD_VARIABLES = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"
# In order of trust: an mpirun inside a SLURM step inherits the step's variables.
LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("a PMI launcher (MPICH's mpirun, or srun --mpi=pmi2)", "PMI_SIZE", "PMI_RANK"),
    ("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def limit_threads() -> None:
    """One thread a rank, unless the user asks for more."""
    asked = os.environ.get("OMP_NUM_THREADS", "1").split(",")[0]
    for variable in THREAD_VARIABLES:
        os.environ.setdefault(variable, asked if asked.isdecimal() else "1")


def leave_interactive_step() -> None:
    """In the shell of `srun -n 4 --pty bash`, a command is alone, but inherits a step whose other tasks never join."""
    shell, started = os.environ.get("SLURM_TASK_PID"), {"OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS"} & os.environ.keys()
    if "SLURM_PTY_PORT" in os.environ and shell == str(os.getsid(0)) != str(os.getpid()) and not started:
        _forget_variables("SLURM_", "PMI_", "PMIX_")


def leave_notebook_server() -> None:
    """If a launcher has started Jupyter, its kernels are alone too, but inherit what was meant for the server."""
    server = os.environ.get("JPY_PARENT_PID")
    # A command in a cell is no child of the server. It differs from a rank in having no line to the launcher.
    if server and launcher()[0] != "none" and (server == str(os.getppid()) or _has_lost_its_launcher()):
        _forget_variables("SLURM_", "PMI_", "PMIX_", "OMPI_COMM_", "OMPI_MCA_ess", "OMPI_MCA_orte", "MPI_LOCAL")


def _has_lost_its_launcher() -> bool:
    descriptor = os.environ.get("PMI_FD", "")
    try:
        return descriptor.isdecimal() and not stat.S_ISSOCK(os.fstat(int(descriptor)).st_mode)
    except OSError:
        return True


def _forget_variables(*prefixes: str) -> None:
    for name in [name for name in os.environ if name.startswith(prefixes)]:
        del os.environ[name]


def launcher() -> tuple[str, int, int]:
    """The launcher's name, the number of processes that it started, and which of them this is."""
    for name, size, rank in LAUNCHERS:
        if os.environ.get(size, "").isdecimal() and os.environ.get(rank, "").isdecimal():
            return name, int(os.environ[size]), int(os.environ[rank])
    return "none", 1, 0


def has_bundled_mpi() -> bool:
    """Whether the `mpich` wheel is installed here, which mpi4py then prefers to the system's MPI."""
    return any(Path(sys.prefix).glob("lib/python*/site-packages/mpich-*.dist-info"))


def choose_library() -> str | None:
    """The bundled MPICH aborts under a PMIx launcher, so take the system's Open MPI there. Returns any obstacle."""
    if "mpi4py.MPI" not in sys.modules:
        leave_interactive_step()
        leave_notebook_server()
    chosen = "mpi4py.MPI" in sys.modules or "MPI4PY_MPIABI" in os.environ or "MPI4PY_LIBMPI" in os.environ
    speaks_pmix = "OMPI_COMM_WORLD_SIZE" in os.environ or ("PMIX_RANK" in os.environ and "PMI_RANK" not in os.environ)
    if chosen or not speaks_pmix or not has_bundled_mpi():
        return None
    try:
        ctypes.CDLL("libmpi.40.dylib" if sys.platform == "darwin" else "libmpi.so.40")
    except OSError:
        return f"the bundled MPICH cannot run under {launcher()[0]}, and Open MPI was not found; {_fix()}"
    os.environ["MPI4PY_MPIABI"] = "openmpi"
    return None


def mismatch(world_size: int) -> str | None:
    """A message for the user if the launcher started several processes, but MPI sees each one alone."""
    name, started, _ = launcher()
    if world_size == 1 < started:
        return f"{name} started {started} separate copies, as it does not match the MPI library; {_fix()}"
    return None


def _fix() -> str:
    """Advice on which launcher to use."""
    if has_bundled_mpi():
        return f"use {Path(sys.prefix, 'bin/mpirun')} or srun --mpi=pmi2, or `pip uninstall mpich` for the site's MPI"
    return "use the mpirun that belongs to the library, or srun --mpi=pmix (Open MPI) or --mpi=pmi2 (MPICH)"
