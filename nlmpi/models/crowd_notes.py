"""What a crowd's report should state, but cannot read from the general case."""

from typing import Any

from nlmpi.models.buildings.building import Building
from nlmpi.models.buildings.stairs import Stair
from nlmpi.models.speed_laws import Law
from nlmpi.models.steering import STEERING_KEYS


def crowd_notes(written: dict[str, Any], law: Law, building: Building) -> dict[str, str]:
    """`written` is the section `crowd` as the user wrote it, without defaults."""
    notes = {}
    if "speed" in written or "jam_density" in written:
        notes["Changes to the law"] = (
            f"As the case has set it, the free speed is {law.free_speed:.3g} m/s, "
            f"and the jam density is {law.jam:.3g} people/m\u00b2."
        )
    if tuned := [f"{key} = {written[key]}" for key in STEERING_KEYS.split() if key in written]:
        notes["Steering"] = f"The case sets {', '.join(tuned)}. Only the defaults were compared with measured crowds."
    if layer := building.plan.boundary_layer:
        notes["Boundary layers"] = f"Doors, exits and stairs lose {layer:g} m of their width on each side."
    else:
        notes["Boundary layers"] = "None: doors, exits and stairs count with their whole width."
    if building.stairs:
        notes["Stairs"] = _stair_sizes(building.stairs)
    return notes


def _stair_sizes(stairs: list[Stair]) -> str:
    """Stairs of one size share a sentence, since a staircase has one for each storey."""
    by_size: dict[str, list[str]] = {}
    for stair in stairs:
        by_size.setdefault(f"{stair.length:.3g} m to walk, and {stair.width:.3g} m wide", []).append(stair.name)
    return " ".join(f"{', '.join(names)}: {size}." for size, names in by_size.items())
