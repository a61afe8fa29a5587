"""Runge-Kutta methods as tables, in the form of Shu and Osher (J. Comput. Phys. 77, 1988).

State 0 is the solution at the start of a step. Stage s takes an Euler step from state s, and blends the
result with earlier states to make state s + 1:

    euler        = state[s] + length * dt * L(state[s], t + time * dt)
    state[s + 1] = euler + sum over r of blend[r] * (state[r] - euler)

The last state is the new solution. Each method here is a mean of Euler steps, and so keeps their bounds.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from nlmpi.box import Array


@dataclass(frozen=True)
class StageRow:
    """One row of the table. `length` is a fraction of the step; `blend` maps earlier states to their weights."""

    length: float = 1.0
    blend: Mapping[int, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Integrator:
    """A table of stages. The time and the weight of each follow from it.

    `longest_step` is in units of the longest stable Euler step.
    """

    name: str
    stages: tuple[StageRow, ...]
    longest_step: float = 1.0

    @cached_property
    def _butcher(self) -> Array:
        """Row r says how much of each stage's dt * L is in state r."""
        rows = np.zeros((len(self.stages) + 1, len(self.stages)))
        for index, stage in enumerate(self.stages):
            euler = rows[index] + stage.length * (np.arange(len(self.stages)) == index)
            rows[index + 1] = euler + sum(weight * (rows[state] - euler) for state, weight in stage.blend.items())
        return rows

    @cached_property
    def times(self) -> list[float]:
        """When each stage is evaluated, as a fraction of the step."""
        return list(self._butcher[:-1].sum(axis=1).tolist())

    @cached_property
    def weights(self) -> list[float]:
        """Each stage's share in the whole step. Counts of what crosses a line need these."""
        return list(self._butcher[-1].tolist())

    @property
    def most_blended(self) -> int:
        return max(len(stage.blend) for stage in self.stages)


@cache
def repeated(integrator: Integrator, count: int) -> Integrator:
    """The table that takes so many equal steps of an integrator as one."""
    stages = [
        StageRow(stage.length / count, {state + k * len(integrator.stages): w for state, w in stage.blend.items()})
        for k in range(count)
        for stage in integrator.stages
    ]
    return Integrator(integrator.name, tuple(stages), count * integrator.longest_step) if count > 1 else integrator


EULER = Integrator("euler", (StageRow(),))
HEUN = Integrator("heun", (StageRow(), StageRow(blend={0: 1 / 2})))

# Seven stages of fourth order, each a mean of Euler steps of 1/2.45: the negative weight only undoes earlier blends.
# A numerical search gave the weights: it looked for the least error among tables of this shape that are stable at about
# that step, with the fluxes of fifth order and with diffusion. This one is stable up to 2.42.
_KEPT_OF_THE_START = (
    0.49009760545512304,
    0.0190176956658481,
    0.7647555916311772,
    0.23215247067182032,
    0.1322107074374982,
    0.2219952597283099,
)
_LAST_BLEND = {0: -0.7130490359607623, 1: 0.06288381985809985, 3: 0.9675558569694082, 5: 0.28256592800426805}
SEVEN_STAGES = Integrator(
    "runge_kutta_4",
    (*(StageRow(1 / 2.45, {0: weight}) for weight in _KEPT_OF_THE_START), StageRow(1 / 2.45, _LAST_BLEND)),
    longest_step=2.42,
)
