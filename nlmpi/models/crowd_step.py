"""The fixed step of a crowd, and the limits on its speeds that let that step be long."""

from typing import Any

from nlmpi.formula.expr import minimum
from nlmpi.models.draft import Draft
from nlmpi.models.notation import DX, DY, figure
from nlmpi.models.speed_laws import Law
from nlmpi.models.steering import SHUFFLING, Steering

# In seconds: how soon someone who waits takes a free place.
ENTERING = 0.25
# With no limits, people can leave a cell by all its four faces at once. The rest is a margin.
FACES_A_CELL = 4.5


def _has_plain_scheme(draft: Draft) -> bool:
    """Whether the case leaves the scheme and the transport to the model."""
    densities = draft.root.named_tables("density", None).values()
    return not draft.root.raw.get("scheme") and not any(one.raw.keys() & {"transport", "flux"} for one in densities)


def _entering(law: Law) -> float:
    """The limit on entering, in free speeds. Slow backward waves allow a high one, and 2 is none at all."""
    forwards, backwards = law.fastest_waves
    return min(max(forwards / max(backwards, 1e-9), 1), 2)


def speed_limits(draft: Draft, law: Law, fastest: float) -> dict[str, Any]:
    """The key of a `transport` entry that limits it, if the scheme allows. `fastest` is the highest free speed."""
    if not _has_plain_scheme(draft):
        return {}
    limits = {"fastest_leaving": fastest, "fastest_entering": fastest * _entering(law)}
    return {"speed_limits": [draft.setting(label, value) for label, value in limits.items()]}


def set_step(draft: Draft, law: Law, steering: Steering, fastest: float, has_queues: bool) -> None:
    """The step is monotone for the walking, and stable for the steering."""
    forwards, backwards = law.fastest_waves
    walking = FACES_A_CELL * max(forwards, backwards)
    if _has_plain_scheme(draft):
        walking = 2 * max(forwards, backwards * _entering(law))
    waves = walking * fastest + FACES_A_CELL * SHUFFLING * (len(steering.streams) > 1)
    # Like diffusion, the steering is stable up to twice the step that its rate gives.
    others = steering.rate * fastest / 2 + has_queues / ENTERING
    draft.tables["time"]["dt"] = 1 / (figure(waves) / minimum(DX, DY) + figure(others))
    if not {"dt", "cfl"} & draft.root.table("time", None).raw.keys():
        draft.tables["time"]["flexible"] = True
