"""How a stage hook or an activity takes part in a burst, in which many steps run in one call of machine code."""

from collections.abc import Sequence
from typing import NamedTuple

from nlmpi.box import Array
from nlmpi.native.frames import Reductions
from nlmpi.native.library import Call
from nlmpi.planning.buffers import Buffer


class BurstStep(NamedTuple):
    """What machine code can read of the step that is under way."""

    # The buffers of the densities before the step and after it.
    start: Buffer
    end: Buffer
    # Those of the last sweep.
    results: Reductions
    # Each has one number, which is set anew for each step.
    length: Array
    end_time: Array


class BurstCalls(NamedTuple):
    """What follows the stages of a step in a burst.

    If one of the `checks` returns anything but 0, the step is dropped, and Python takes it again as a single one.
    So `computing` may change only scratch arrays, and those that are registered for rollback. `recording` comes last,
    for a step that counts.
    """

    computing: Sequence[Call] = ()
    checks: Sequence[Call] = ()
    recording: Sequence[Call] = ()


class BurstPart:
    """Bursts happen on one rank only, and must give the same results as single steps."""

    def bind_burst_step(self, step: BurstStep) -> BurstCalls:
        """The machine code that stands for what Python does after a step. It is bound once and used many times."""
        return BurstCalls()

    def before_burst(self) -> None:
        """Fill the arrays that the machine code reads."""

    def after_burst(self, end_times: Array) -> None:
        """Take in what the machine code has recorded in the steps that ended at these times."""
