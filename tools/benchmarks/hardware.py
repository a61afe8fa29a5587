"""What the figures were measured on."""

import os
import platform
import re
import subprocess
import sys
from pathlib import Path

from nlmpi.native import target


def processor_name() -> str:
    if sys.platform == "darwin":
        return subprocess.check_output(["sysctl", "-n", "machdep.cpu.brand_string"], text=True).strip()
    found = re.search(r"^model name\s*: (.+)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return found[1] if found else platform.machine()


def processor() -> str:
    """Its name, and what LLVM compiles for, since a virtual machine may give only the brand."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{processor_name()} ({target.CPU}, vectors of {64 * target.LANES} bits), with {cores} cores"
