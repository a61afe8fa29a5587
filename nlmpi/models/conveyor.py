"""Parts on belts, after Rossi, Koetz, Goatin and Goettlich (2020):

    rho_t + div(rho (v - push H(rho) grad A / sqrt(1 + |grad A|^2))) = 0,    A = Gaussian * rho.

A density is a fraction of full packing, and H is a smooth step at 1. docs/conveyor.md lists the keys.
"""

import math
from collections.abc import Callable
from typing import Any

from nlmpi.case.shapes import read_area
from nlmpi.case.table import Table
from nlmpi.models.belts import BARRIER_KEYS, BELT_KEYS, Velocity, add_barrier, belt_area, belt_velocity
from nlmpi.models.draft import Draft, at_least_one, density_tables, figure

KEYS = "heaviside smoothing push belt diverter guide feeder outlet part"
PART_KEYS = "diameter size count area positions"
# With the atan step, parts slip on the belt between these densities, and nothing moves into a fuller cell.
SLIP_BEGINS, JAMMED = 1.03, 1.09
KERNEL_DEVIATIONS = 5


def atan_step(u: str) -> str:
    return f"(atan(50*({u} - 1))/pi + 0.5)"


def polynomial_step(u: str) -> str:
    """The cubic spline through (0.5, 0), (1, 0.5) and (1.6, 1) with flat ends; its slope at 1 is 61/44."""
    rising, levelling = f"max({u} - 0.5, 0)", f"max(1.6 - {u}, 0)"
    return f"where({u} < 1, {rising}**2*(71/22 - 27/11*{rising}), 1 - {levelling}**2*(245/132 - 925/1188*{levelling}))"


def room_below(limit: float, ramp: float) -> Callable[[str], str]:
    return lambda u: f"min(max(({figure(limit)} - {u})/{figure(ramp)}, 0), 1)"


def expand_conveyor(draft: Draft) -> None:
    model = draft.root.table("conveyor", KEYS)
    belts, parts = at_least_one(model, "belt", BELT_KEYS), density_tables(model, "part", PART_KEYS)
    draft.tables["density"] = {name: {} for name in parts}
    draft.tables["units"] = {"length": "m", "time": "s", "density": "of full packing", "amount": "parts"}
    floor = draft.set_floor([shape for table in belts.values() for shape in draft.shapes(table, belt_area(table))])
    velocity = belt_velocity(draft, belts)
    for kind in "diverter", "guide":
        for label, table in model.named_tables(kind, BARRIER_KEYS).items():
            velocity = add_barrier(draft, f"{kind}_{label}", table, velocity)

    fastest = max(table.number("speed") for table in belts.values())
    if not fastest:
        model.refuse("belt", "no belt moves")
    footprints = {name: _footprint(table) for name, table in parts.items()}
    deviation = model.positive("smoothing", max(math.sqrt(min(footprints.values())), 1.5 * draft.spacing))
    push = model.number("push", 2 * fastest, low=0)
    transport = _transport(draft, model, list(parts), velocity, _collisions(draft, deviation, push))
    if len(parts) > 1:
        # The automatic step cannot foresee how sharply the other classes will brake a cell.
        draft.tables["time"]["dt"] = f"min(dx, dy)/{figure(2 * (fastest + push) * JAMMED / (JAMMED - SLIP_BEGINS))}"

    draft.tables["gauge"]["on_belts"] = {"region": draft.tables["geometry"]["floor"]}
    for label, table in model.named_tables("feeder", "area part rate schedule").items():
        _check_on_belt(table, floor)
        room = room_below(1, 0.1)(f"({' + '.join(parts)})")
        draft.add_inflow(f"feeder_{label}", table, "part", footprints, room)
    for label, table in model.named_tables("outlet", "area").items():
        _check_on_belt(table, floor)
        draft.add_sink(label, "outlet", draft.shapes(table, "area"), f"{figure(2 * fastest)}/dx", footprints)
    for name, table in parts.items():
        initial = draft.starting_density(name, table, footprints[name], math.sqrt(footprints[name]), 1)
        draft.tables["density"][name] = {"initial": initial, "item_mass": footprints[name], **transport[name]}
        draft.tables["density"][name] |= draft.source_of(name)


def _footprint(part: Table) -> float:
    """The belt area that one part takes at full packing: discs pack hexagonally."""
    if part.one_of("diameter", "size") == "diameter":
        return math.sqrt(3) / 2 * part.positive("diameter", high=1e6) ** 2 or part.refuse("diameter", "is too small")
    length, width = part.numbers("size", 2)
    if not (length > 0 and 0 < length * width < 1e12):
        part.refuse("size", "expected [length, width], both above 0")
    return length * width


def _check_on_belt(table: Table, floor: Any) -> None:
    if not read_area(table, "area").union.intersection(floor).area:
        table.refuse("area", "must overlap a belt")


def _collisions(draft: Draft, deviation: float, push: float) -> Velocity:
    sigma = draft.parameter("smoothing", deviation)
    kernel = f"exp(-(x**2 + y**2)/(2*{sigma}**2))/(2*pi*{sigma}**2)"
    # Walls look full, or the crowd of parts would be pushed into them.
    mean = draft.add("nonlocal", "A", {"kernel": kernel, "radius": f"{KERNEL_DEVIATIONS}*{sigma}", "outside": 1})
    factor = draft.parameter("repulsion", f"-{figure(push)}/sqrt(1 + {mean}_x**2 + {mean}_y**2)")
    return f"{factor}*{mean}_x", f"{factor}*{mean}_y"


def _transport(
    draft: Draft, model: Table, names: list[str], belt: Velocity, collision: Velocity
) -> dict[str, dict[str, Any]]:
    """Each density's `transport`, and its `range` if it has one."""
    capped = model.choice("heaviside", ("atan", "polynomial"), "atan") == "atan"
    step = atan_step if capped else polynomial_step
    room = room_below(JAMMED, JAMMED - SLIP_BEGINS) if capped else lambda u: "1"
    if len(names) == 1:
        (u,) = names
        terms = [
            {"mobility": room(u), "velocity": list(belt)},
            {"mobility": f"{step(u)}*{room(u)}".removesuffix("*1"), "velocity": list(collision)},
        ]
        return {u: {"transport": terms} | ({"range": [0, JAMMED]} if capped else {})}

    # Classes share the space: the total in the cell that parts leave pushes, and that in the next one brakes.
    shared = []
    for axis, carried, pushed, (low, high) in zip("xy", belt, collision, draft.cell_totals(names)):
        free = draft.parameter(f"free_v{axis}", f"{carried} + {pushed}*{step(f'where({pushed} > 0, {low}, {high})')}")
        shared.append(draft.parameter(f"shared_v{axis}", f"{free}*{room(f'where({free} > 0, {high}, {low})')}"))
    return {name: {"transport": [{"velocity": list(shared)}]} for name in names}
