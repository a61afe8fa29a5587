"""Rigid discs or boxes on belts, moved by pymunk: a reference with friction for the conveyor models.

Each part has a mass of 1. It is tied to a carrier, a massless body that moves as the belt under the part's centre does.
The tie slips at the force of Coulomb friction, so the engine solves for the belt's drag together with the contacts.
The rails are the outline of the belts, and the diverters as they are drawn.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import pymunk
import shapely
from pymunk import batch

from belts.rigid_layout import RigidLayout

GRAVITY, BELT_FRICTION = 9.81, 0.2
# The step in seconds, the solver's iterations in each, and the steps between two looks at where the parts are.
STEP, ITERATIONS, STEPS_A_LOOK = 1 / 200, 15, 2
# In sizes of a part: the overlap that the engine leaves alone, and half the thickness of a rail and of a diverter.
SLOP, RAIL, DIVERTER = 0.002, 0.03, 0.003
# A box's corners are rounded by this share of its shorter side, or they would catch on the joints of a rail.
ROUNDING = 0.01
MOTION = batch.BodyFields.VELOCITY | batch.BodyFields.ANGULAR_VELOCITY


class RigidParts:
    """One random start. `friction` is Coulomb's coefficient against rails and between parts."""

    def __init__(self, layout: RigidLayout, friction: float, seed: int) -> None:
        self.layout = layout
        self._space = pymunk.Space()
        self._space.iterations, self._space.collision_slop = ITERATIONS, SLOP * layout.reach
        # The engine multiplies the coefficients of the two shapes that touch.
        self._roughness = math.sqrt(friction)
        self._add_rails()
        random = np.random.default_rng(seed)
        # For each part that is still on the belts: its body, its carrier, its shape and its two ties.
        self._parts = [self._add_part(centre, random) for centre in layout.scatter(random)]
        self._find_rows()

    def leaving_times(self, longest_pause: float = math.inf) -> np.ndarray:
        """When each part reached an outlet, in order. The run ends early if none follows within `longest_pause`."""
        times: list[float] = []
        for look in range(round(self.layout.end / (STEP * STEPS_A_LOOK))):
            now = look * STEP * STEPS_A_LOOK
            has_left = shapely.contains_xy(self.layout.outlets, *self._drive().T)
            if has_left.any():
                times += [now] * has_left.sum()
                self._remove(has_left)
            if not self._parts or (times and now > times[-1] + longest_pause):
                break
            for _ in range(STEPS_A_LOOK):
                self._space.step(STEP)
        return np.array(times)

    def _add_rails(self) -> None:
        rail, diverter = RAIL * self.layout.reach, DIVERTER * self.layout.reach
        # Rails stand outside the belts, so that their faces lie on the edges.
        outline = self.layout.floor.buffer(rail, join_style="mitre").simplify(1e-5)
        lines = [(ring.coords, rail) for ring in shapely.get_rings(shapely.get_parts(outline))]
        for points, radius in lines + [(line, diverter) for line in self.layout.diverters]:
            for start, end in pairwise(points):
                segment = pymunk.Segment(self._space.static_body, tuple(start), tuple(end), radius)
                segment.friction = self._roughness
                self._space.add(segment)

    def _add_part(self, centre: np.ndarray, random: np.random.Generator) -> tuple[Any, ...]:
        size = self.layout.size
        if self.layout.is_disc:
            body = pymunk.Body(1, pymunk.moment_for_circle(1, 0, size[0] / 2))
            shape = pymunk.Circle(body, size[0] / 2)
        else:
            body, rounding = pymunk.Body(1, pymunk.moment_for_box(1, size)), ROUNDING * min(size)
            shape = pymunk.Poly.create_box(body, [side - 2 * rounding for side in size], rounding)
            body.angle = random.uniform(0, math.pi)
        shape.friction = self._roughness
        body.position, body.velocity = tuple(centre), tuple(self.layout.motion_at(centre[None])[0, :2])
        carrier = pymunk.Body(body_type=pymunk.Body.KINEMATIC)
        drag, twist = pymunk.PivotJoint(carrier, body, (0, 0), (0, 0)), pymunk.GearJoint(carrier, body, 0, 1)
        # The ties match velocities only, and never pull a part back to where it was.
        drag.max_bias = twist.max_bias = 0
        drag.max_force = BELT_FRICTION * GRAVITY
        # Friction's lever is the mean distance of the base from its centre: a third of a disc's diameter. A box is
        # taken as the disc of its area.
        diameter = size[0] if self.layout.is_disc else math.sqrt(4 / math.pi * math.prod(size))
        twist.max_force = drag.max_force * diameter / 3
        self._space.add(*(part := (body, carrier, shape, drag, twist)))
        return part

    def _remove(self, has_left: np.ndarray) -> None:
        for index in np.flatnonzero(has_left)[::-1]:
            self._space.remove(*reversed(self._parts.pop(index)))
        self._find_rows()

    def _find_rows(self) -> None:
        """Where each body and each carrier stands in the arrays of the engine."""
        batch.get_space_bodies(self._space, batch.BodyFields.BODY_ID, buffer := batch.Buffer())
        rows = {body: row for row, body in enumerate(np.frombuffer(buffer.int_buf(), np.uintp).tolist())}
        self._bodies, self._carriers = (np.array([rows[part[k].id] for part in self._parts], int) for k in (0, 1))

    def _drive(self) -> np.ndarray:
        """Give each carrier the motion of the belt under its part. Returns the centres of the parts."""
        batch.get_space_bodies(self._space, batch.BodyFields.POSITION | MOTION, before := batch.Buffer())
        states = np.frombuffer(before.float_buf()).reshape(-1, 5)
        centres, motions = states[self._bodies, :2], states[:, 2:].copy()
        motions[self._carriers] = self.layout.motion_at(centres)
        after = batch.Buffer()
        after.set_float_buf(motions.ravel())
        batch.set_space_bodies(self._space, MOTION, after)
        return centres


def flow(times: np.ndarray) -> float:
    """Parts a second, from when 10% had left to when 90% had."""
    first, last = np.quantile(times, [0.1, 0.9])
    return float(0.8 * len(times) / (last - first))
