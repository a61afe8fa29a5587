"""How often rigid parts arch in a gap and block it. `python -m belts.arches`, run in tools/, prints the table."""

import math
from typing import Any

from documents import table

from belts.rigid import RigidParts
from belts.rigid_layout import RigidLayout

# The longer side of each part is SIZE, and gaps are measured in that.
SIZE, COUNT, STARTS = 0.06, 80, 3
PARTS = {"Discs": {"diameter": SIZE}, "Squares": {"size": [SIZE, SIZE]}, "Boxes of 3:2": {"size": [SIZE, SIZE / 1.5]}}
GAPS = 2, 2.5, 3, 4, 4.5, 4.9, 6, 7, 8
FRICTIONS = 0.2, 0.5
# The belt is so much wider than the gap, and the load covers this area, in which boxes have room to lie at any angle.
NARROWING, LOAD = 6 * SIZE, 2.25 * COUNT * SIZE**2
# In degrees to the belt. At a friction of 0.5, a lone part still slides along such a guide.
ANGLE = 30
# In seconds: after so long a pause, the parts that are left are stuck.
STUCK = 5


def case(part: dict[str, Any], gap: float, is_funnel: bool) -> dict[str, Any]:
    """A load before a gap, which lies between two guides or between one and the rail."""
    width, reach = gap + NARROWING, NARROWING / (2 if is_funnel else 1)
    length = LOAD / width
    throat = length + reach / math.tan(math.radians(ANGLE))
    lines = [[[length, width], [throat, width - reach]], [[length, 0], [throat, reach]]][: 1 + is_funnel]
    conveyor = {
        "belt": {"main": {"area": {"x": [0, throat + 5 * SIZE], "y": [0, width]}, "speed": 0.4, "direction": 0}},
        "guide": {f"g{k}": {"line": line} for k, line in enumerate(lines)},
        "part": {"load": part | {"count": COUNT, "area": {"x": [0, length], "y": [0, width]}}},
        "outlet": {"out": {"area": {"x": [throat + 2 * SIZE, throat + 5 * SIZE], "y": [0, width]}}},
    }
    return {"conveyor": conveyor, "time": {"end": 40}}


def blocked(part: dict[str, Any], gap: float, friction: float) -> int:
    """In how many starts, on both layouts, parts stay behind."""
    layouts = [RigidLayout(case(part, gap, is_funnel)) for is_funnel in (False, True)]
    starts = (RigidParts(layout, friction, seed) for layout in layouts for seed in range(STARTS))
    return sum(len(parts.leaving_times(STUCK)) < COUNT for parts in starts)


if __name__ == "__main__":
    rows = [
        [name, friction, *(blocked(part, gap * SIZE, friction) for gap in GAPS)]
        for name, part in PARTS.items()
        for friction in FRICTIONS
    ]
    print(f"Of {2 * STARTS} loads of {COUNT} parts, so many blocked a gap of this many times their longer side:\n")
    print(table(["Parts", "Friction", *GAPS], rows))
