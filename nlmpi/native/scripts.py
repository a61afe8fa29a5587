"""Lists of calls that machine code runs one after another, with no return to Python in between."""

import ctypes
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nlmpi.box import Array
from nlmpi.native.library import PROTOTYPE, Call, Loop

# The kinds of call: machine code, machine code that may end all scripts, and any other callable, such as FFTW's plans.
PLAIN, CHECK, PYTHON = range(3)


class ScriptLine(NamedTuple):
    """A call to make if its `condition` holds. If one that `is_check` returns anything but 0, the scripts end."""

    call: Call
    condition: int = 0
    is_check: bool = False


class Script(NamedTuple):
    """Some lines, and the index of the script that follows them."""

    lines: Sequence[ScriptLine]
    following: int


def bind_scripts(repeat: Loop, scripts: Sequence[Script], conditions: Array, counts: Array) -> Call:
    """The call that runs scripts in turn. An exception in a Python callable ends it, and is raised.

    `counts` has the number of scripts finished, the number wanted, and the index of the next script.
    `conditions[c, n]` says whether condition c holds in the script that follows n others.
    """
    calls = np.array([_row(line) for script in scripts for line in script.lines], np.int64)
    ends = np.cumsum([len(script.lines) for script in scripts])
    spans = [(end - len(script.lines), end, script.following) for script, end in zip(scripts, ends)]
    call = repeat.bind(calls, np.array(spans, np.int64), conditions, counts, _address(ctypes.pythonapi.Py_DecRef))
    # The table has only addresses, so something must keep the calls alive.
    call.__dict__["scripts"] = scripts
    return call


def _row(line: ScriptLine) -> tuple[int, int, int, int]:
    """The addresses of a function and of its one argument, the kind of call, and its condition."""
    call: Any = line.call
    if isinstance(getattr(call, "func", None), PROTOTYPE):
        return _address(call.func), ctypes.addressof(call.args[0]), CHECK if line.is_check else PLAIN, line.condition
    if line.is_check:
        raise TypeError("a check must be machine code")
    return _address(ctypes.pythonapi.PyObject_CallNoArgs), id(call), PYTHON, line.condition


def _address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0
