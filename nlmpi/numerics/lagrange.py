"""Polynomial interpolation."""

import math
from collections.abc import Sequence


def lagrange_weights(nodes: Sequence[float], point: float) -> list[float]:
    """How much the value at each of some distinct nodes counts in that of their polynomial at a point."""
    return [math.prod((point - other) / (node - other) for other in nodes if other != node) for node in nodes]
