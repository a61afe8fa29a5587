"""Plans in GeoJSON. The standard has them in degrees, but only plane coordinates are taken here."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nlmpi import limits
from nlmpi.box import Array
from nlmpi.errors import CaseError, quote
from nlmpi.readers.inputs import current_inputs

# WGS 84, ETRS89, NAD83, NAD27 and GDA in degrees, as the member `crs` names them.
IN_DEGREES = re.compile(r"CRS:?(?:84|83|27)|\b(?:4326|4979|4258|4269|4267|4283|7844)\b", re.I)
WEB_MERCATOR = re.compile(r"\b(?:3857|900913|3785|102100)\b")
EARTH_RADIUS = 6_378_137
# A plan that spans less than this is taken to be in degrees. It would be 10 cm otherwise, and is up to 11 km.
WIDEST_IN_DEGREES = 0.1
# A sequence of GeoJSON texts has line ends or record separators between them, and people add comments above.
BETWEEN_TEXTS = re.compile(r"(?:[\s\x1e]|(?://|#).*)*+")
GEOMETRIES = "point", "linestring", "polygon"
MEMBERS = {"featurecollection": "features", "feature": "geometry", "geometrycollection": "geometries"}


@dataclass(frozen=True)
class GeoJson:
    """`shape` is a Shapely collection of polygons and lines, and `system` what the file says of its coordinates."""

    path: Path
    shape: Any
    system: str

    def check_is_plane(self) -> None:
        """Refuse longitudes and latitudes. Most files in degrees do not say so, and their size gives them away."""
        if self.shape.is_empty:
            return
        x0, y0, x1, y1 = self.shape.bounds
        if WEB_MERCATOR.search(self.system) and (stretch := math.cosh(min(abs(y0) / EARTH_RADIUS, 4))) > 1.01:
            current_inputs().warnings.append(
                f"{self.path} is in Web Mercator, which makes its lengths {stretch:.2f} times too long; convert it to "
                "its UTM zone with `ogr2ogr -t_srs`, or in QGIS"
            )
        # Some files have the latitude first, or longitudes up to 360.
        across, along = sorted([max(-x0, x1), max(-y0, y1)])
        is_tiny = max(x1 - x0, y1 - y0) < WIDEST_IN_DEGREES
        is_stated = bool(IN_DEGREES.search(self.system))
        if across <= 90 and along <= 360 and (is_stated or is_tiny):
            zone = (32600 if y0 >= 0 else 32700) + int((x0 + 180) % 360 // 6) + 1
            evidence = "its `crs` says" if is_stated else f"it spans only {x1 - x0:.2g} by {y1 - y0:.2g}"
            raise CaseError(
                f"{self.path} has longitudes and latitudes, as {evidence}, but plane coordinates in metres are needed; "
                f"project it with `ogr2ogr -t_srs EPSG:{zone} metres.geojson {self.path.name}`, or in QGIS. If it is "
                'in metres already, add unit = "m" beside `file`'
            )


def read_geojson(path: Path, text: str) -> GeoJson:
    import shapely

    documents = _documents(path, text)
    try:
        shapes = [shape for document in documents for shape in _shapes(document, "", 0)]
    except CaseError as error:
        raise CaseError(f"{path} is not valid GeoJSON: {error}") from None
    system = " ".join(str(one.get("crs") or "") for one in documents if isinstance(one, dict))
    return GeoJson(path, shapely.GeometryCollection(shapes), system)


def _documents(path: Path, text: str) -> list[Any]:
    decoder, documents, place = json.JSONDecoder(parse_int=float, object_pairs_hook=_members), [], 0
    try:
        while (blank := BETWEEN_TEXTS.match(text, place)) and blank.end() < len(text):
            document, place = decoder.raw_decode(text, blank.end())
            documents.append(document)
    except json.JSONDecodeError as error:
        where = (
            f"line {error.lineno}, column {error.colno}, near {quote(text[max(error.pos - 10, 0) : error.pos + 10])}"
        )
        raise CaseError(f"{path} is not valid JSON: {error.msg} at {where}") from None
    except RecursionError:
        raise CaseError(f"{path} is nested deeper than the limit of {limits.TOML_NESTING} levels") from None
    except CaseError as error:
        raise CaseError(f"{path} {error}") from None
    return documents


def _members(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """An object. JSON would keep only the last of two members with one name, and shapes would go missing."""
    members: dict[str, Any] = {}
    for name, value in pairs:
        if members.setdefault(name, value) != value and name in ("coordinates", *MEMBERS.values()):
            raise CaseError(f"has the member {quote(name)} twice in one object")
    return members


def _shapes(value: Any, place: str, depth: int) -> Iterator[Any]:
    """The polygons and lines in any part of a document. `place` is the way to it, as in features[2].geometry."""
    if depth > limits.TOML_NESTING:
        raise CaseError(f"it is nested deeper than the limit of {limits.TOML_NESTING} levels")
    if isinstance(value, list):
        for index, entry in enumerate(value):
            yield from _shapes(entry, f"{place}[{index}]", depth + 1)
        return
    if value is None:
        return
    kind, where = value.get("type") if isinstance(value, dict) else None, place.lstrip(".") or "the top level"
    if not isinstance(kind, str) or kind == "Topology":
        raise CaseError(
            f"{where} has no `type` such as FeatureCollection or Polygon; `ogr2ogr` and QGIS convert other kinds of "
            "JSON, such as Esri's or TopoJSON"
        )
    member = MEMBERS.get(kind.strip().lower(), "coordinates")
    if member == "coordinates" and kind.strip().lower().removeprefix("multi") not in GEOMETRIES:
        raise CaseError(f"{where} has the unknown type {quote(kind)}")
    if member not in value:
        raise CaseError(f"{where} is a {quote(kind)} without `{member}`")
    if member == "coordinates":
        yield from _geometry(kind, value[member], where)
    else:
        yield from _shapes(value[member], f"{place}.{member}", depth + 1)


def _geometry(kind: str, coordinates: Any, where: str) -> Iterator[Any]:
    import shapely

    name = kind.strip().lower()
    single = name.removeprefix("multi")
    for part in [coordinates] if name == single else _listed(coordinates, where):
        if single == "linestring" and _listed(part, where):
            yield shapely.LineString(_points(part, 2, where))
        elif single == "polygon" and _listed(part, where):
            outline, *holes = (_points(ring, 3, where) for ring in part)
            yield shapely.Polygon(outline, holes)


def _listed(value: Any, where: str) -> list[Any]:
    if not isinstance(value, list):
        raise CaseError(f"{where} has {quote(value)} where a list of coordinates belongs")
    return value


def _points(value: Any, least: int, where: str) -> Array:
    if len(_listed(value, where)) < least:
        raise CaseError(f"{where} has a line or a ring of fewer than {least} points")
    return np.array([_point(point, where) for point in value])


def _point(value: Any, where: str) -> tuple[float, float]:
    """A height, and whatever follows it, is dropped. Scripts that convert tables often leave numbers in quotes."""
    try:
        x, y = (float(number) for number in value[:2] if type(value) is list and type(number) in (float, str))
    except (TypeError, ValueError, KeyError):
        raise CaseError(f"{where} has {quote(value)} where a point [x, y] of two numbers belongs") from None
    if not (abs(x) <= limits.COORDINATE and abs(y) <= limits.COORDINATE):
        raise CaseError(f"{where} has a coordinate that is not finite, or is past {limits.COORDINATE:g}")
    return x, y
