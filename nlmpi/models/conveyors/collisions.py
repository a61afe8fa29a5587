"""How packed parts push each other in the nonlocal model, after Rossi, Koetz, Goatin and Goettlich (2020):

    rho_t + div(rho room(rho) (v + H(rho) c)) = 0,    I = -push L grad A / sqrt(1 + |L grad A|^2)

A is a Gaussian mean of rho, and H a smooth step where parts are packed. The paper has c = I and L = 1 m. Here L is
measured in parts, so that no unit matters, and c is what is left of I once v + I is held to the belt's speed.
"""

from typing import Any

from nlmpi.case.table import Table
from nlmpi.formula.expr import ONE, ZERO, Expr, apply, maximum, name, total, where
from nlmpi.models.conveyors.belts import Belt
from nlmpi.models.conveyors.diverters import Diverter
from nlmpi.models.draft import Draft
from nlmpi.models.notation import PI, Vector, X, Y, figure, gradient, room_below, sqrt, total_of
from nlmpi.numerics.fluxes import FLUXES
from nlmpi.readers.inputs import current_inputs

# Discs that are pushed together at random cover 0.84 of the floor, which is this share of hexagonal packing.
PACKED = 0.93
# Past that, parts slip on the belt, and nothing enters a cell that is jammed.
SLIP_BEGINS, JAMMED = 0.98, 1.09
# In deviations of the Gaussian: its radius, and L. With a shorter L, heaps are so dense that they slip and stall.
KERNEL_RADIUS, PUSH_LENGTH = 4, 15
# In speeds of the belt, as in the paper.
PUSH = 2


def atan_step(u: Expr) -> Expr:
    """The paper's smooth step from 0 to 1 at u = 1."""
    return apply("atan", 50 * (u - 1)) / PI + 0.5


def polynomial_step(u: Expr) -> Expr:
    """The cubic spline through (0.5, 0), (1, 0.5) and (1.6, 1) with flat ends; its slope at 1 is 61/44."""
    rising, levelling = maximum(u - 0.5, 0), maximum(1.6 - u, 0)
    below, above = rising**2 * (71 / 22 - 27 / 11 * rising), levelling**2 * (245 / 132 - 925 / 1188 * levelling)
    return where(u < 1, below, 1 - above)


def shadows(draft: Draft, diverters: list[Diverter], belts: list[Belt], deviation: float) -> Expr:
    """1 just behind a diverter that stops all parts. That looks full, or a heap would press towards the gap it sees."""
    stopping = [one for one in diverters if len(one.parts) == len(draft.tables["density"])]
    if not stopping:
        return ZERO
    # A belt's velocity, but for a factor that is positive.
    ways = [
        belt.share * (where(belt.speed < 0, -1, 1) if belt.may_reverse else belt.speed is not ZERO) for belt in belts
    ]
    x, y = (total(way * belt.heading[k] for way, belt in zip(ways, belts)) for k in (0, 1))
    vx, vy = draft.vector("ahead", (x, y))
    behind = []
    for diverter in stopping:
        reach = diverter.thickness / 2 + KERNEL_RADIUS * deviation / 2
        near = draft.add("field", f"{diverter.label}_lee", {"near": diverter.felt_line.tolist(), "reach": reach})
        nx, ny = gradient(near)
        behind.append(diverter.in_place * (vx * nx + vy * ny > 1e-6))
    return draft.parameter("shadow", total(behind) > 0)


def colliding(
    draft: Draft, model: Table, velocities: dict[str, Vector], speed: Expr, deviation: float, shadow: Expr, packed: Expr
) -> dict[str, dict[str, Any]]:
    """Each density's `transport`, and its `range` if it has one. `speed` is the most at which parts move."""
    step = atan_step if model.choice("heaviside", ("atan", "polynomial"), "atan") == "atan" else polynomial_step
    # The paper's own flux cannot take a mobility that falls to 0.
    is_bounded = not FLUXES[draft.flux].needs_rising_g
    push = model.number("push", low=0) if "push" in model else None
    if len(velocities) > 1 and not packed.is_number:
        # A mobility that classes share cannot vary from place to place.
        packed = figure(PACKED)
        current_inputs().warnings.append(
            "with several classes of part, the nonlocal model packs a lane of a few parts as tightly as an open belt, "
            'so it may pass far too many; to size such a lane, set conveyor.model = "contact"'
        )
    # A narrow lane is full at a lower density.
    per_packed = ONE if packed.is_number else PACKED / packed
    # A full lane looks like its rails in A, or they would squeeze its parts into a thread along its middle.
    seen = ONE if packed.is_number else where(abs(packed - PACKED) > 1e-6, JAMMED / packed, 1)
    apart = _repulsion(draft, total_of(velocities) * seen, deviation, shadow, speed, push)
    collisions = {one: _held_to(draft, speed, one, apart) for one in dict.fromkeys(velocities.values())}
    shared = {"shared_by": list(velocities)} if len(velocities) > 1 else {}
    tables = {}
    for part, velocity in velocities.items():
        filling = name(part) * per_packed
        room = room_below(JAMMED, JAMMED - SLIP_BEGINS, filling) if is_bounded else ONE
        entries = [
            {"mobility": room, "velocity": list(velocity), **shared},
            {"mobility": step(filling / PACKED) * room, "velocity": list(collisions[velocity]), **shared},
        ]
        tables[part] = {"transport": entries} | ({"range": [0, JAMMED]} if is_bounded else {})
    return tables


def _repulsion(draft: Draft, density: Expr, deviation: float, shadow: Expr, speed: Expr, push: float | None) -> Vector:
    """I: the velocity at which packed parts would move apart. Walls look full, or parts would be pushed into them."""
    sigma = draft.parameter("smoothing", deviation)
    kernel = apply("exp", -(X**2 + Y**2) / (2 * sigma**2)) / (2 * PI * sigma**2)
    term = {
        "kernel": kernel,
        "radius": KERNEL_RADIUS * sigma,
        "of": where(shadow, JAMMED, density),
        "outside": JAMMED,
    }
    ax, ay = (PUSH_LENGTH * sigma * slope for slope in gradient(draft.add("nonlocal", "A", term)))
    if push == 0:
        return ZERO, ZERO
    # Another `push` changes L with it, so that it sets the most that I can be, and not how a jam gives way.
    squared = (ax**2 + ay**2) * (1 if push is None else (PUSH * speed / figure(push)) ** 2)
    factor = draft.parameter("repulsion", -PUSH * speed / sqrt(1 + squared))
    return factor * ax, factor * ay


def _held_to(draft: Draft, speed: Expr, belt: Vector, apart: Vector) -> Vector:
    """c, for which belt + c points along belt + apart, and is no longer than `speed`."""
    x, y = draft.vector("pushed", (belt[0] + apart[0], belt[1] + apart[1]))
    kept = draft.parameter("kept", speed / maximum(sqrt(x**2 + y**2), speed, 1e-300))
    return kept * x - belt[0], kept * y - belt[1]
