"""Several hosts on this machine, made by cluster/hosts.sh, for the tests and the benchmarks. They need root."""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from launching import ENVIRONMENT, launcher

SCRIPT = Path(__file__).parent / "cluster/hosts.sh"


class Hosts:
    """`local` is a folder of which each node has its own."""

    def __init__(self, state: Path) -> None:
        self.local, self._environment = state / "local", ENVIRONMENT | {"HOSTS": str(state), "MPIRUN": launcher(1)[0]}

    def do(self, *words: object) -> str:
        """Any command of hosts.sh but `run`."""
        return subprocess.check_output([SCRIPT, *map(str, words)], env=self._environment, text=True, timeout=120)

    def shell(self, node: str, line: str) -> str:
        return self.do("on", node, "sh", "-c", line)

    def start(
        self, ranks_a_node: int, *arguments: object, cwd: Path | None = None, **variables: str
    ) -> subprocess.Popen[str]:
        """As `launching.start`, on every node."""
        passed = [f"{name}={value}" for name, value in os.environ.items() if name.startswith("NLMPI_CACHE")]
        words = [
            "timeout",
            "--kill-after=5",
            "600",
            SCRIPT,
            "run",
            ranks_a_node,
            "env",
            *passed,
            sys.executable,
            *arguments,
        ]
        return subprocess.Popen(
            list(map(str, words)),
            cwd=cwd,
            env=self._environment | variables,
            text=True,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )


@contextlib.contextmanager
def hosts(nodes: int) -> Iterator[Hosts]:
    with tempfile.TemporaryDirectory() as scratch:
        made = Hosts(Path(scratch, "hosts"))
        try:
            made.do("up", nodes)
            yield made
        finally:
            made.do("down")
