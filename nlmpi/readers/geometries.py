"""What all readers of shapes share: taking Shapely's geometries apart, and the limits on them."""

from typing import Any

from nlmpi import limits
from nlmpi.box import Array
from nlmpi.errors import CaseError


def polygons_of(geometry: Any) -> list[Any]:
    """The parts of a Shapely geometry that are not empty, with collections taken apart."""
    if hasattr(geometry, "geoms"):
        return [polygon for part in geometry.geoms for polygon in polygons_of(part)]
    return [] if geometry.is_empty else [geometry]


def check_count(vertices: int) -> None:
    if vertices > limits.VERTICES:
        raise CaseError(f"has more than the limit of {limits.VERTICES} vertices")


def check_coordinates(points: Array) -> None:
    if not (abs(points) <= limits.COORDINATE).all():
        raise CaseError(f"a coordinate is not finite, or is past the limit of {limits.COORDINATE:g}")


def of_type(geometry: Any, kind: str) -> list[Any]:
    """The parts that are a "Polygon", or those that are a "LineString"."""
    return [part for part in polygons_of(geometry) if part.geom_type == kind]
