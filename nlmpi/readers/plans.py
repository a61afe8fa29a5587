"""A plan in a file, as an area or as lines. The file is read once, however many keys name it."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nlmpi import limits
from nlmpi.box import Array
from nlmpi.errors import CaseError, quote
from nlmpi.readers.drawing import Drawing
from nlmpi.readers.dxf import BINARY_DXF, read_dxf
from nlmpi.readers.geojson import GeoJson, read_geojson
from nlmpi.readers.geometries import check_coordinates, check_count, of_type
from nlmpi.readers.inputs import current_inputs
from nlmpi.readers.other_formats import WKT, refuse_other_plan
from nlmpi.readers.outlines import enclosed_area
from nlmpi.readers.plan_units import PLAN_UNITS
from nlmpi.readers.strokes import joined_lines
from nlmpi.readers.text import as_text, first_bytes, read_bytes
from nlmpi.readers.wkt import from_wkt

# A DXF file starts with a section, or with a comment.
TEXT_DXF = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?:0\s+SECTION\s|999 *[\r\n])")
JSON_SUFFIXES = ".geojson", ".json", ".geojsonl", ".geojsons"


@dataclass(frozen=True)
class PlanFile:
    """A file of DXF, GeoJSON or WKT. `unit` overrules what the file states."""

    path: Path
    layer: str | None
    unit: str | None

    def __str__(self) -> str:
        return str(self.path) if self.layer is None else f"the layer {quote(self.layer)} of {self.path}"

    def area(self) -> Any:
        """One Shapely geometry in metres. Its polygons have yet to be checked."""
        return current_inputs().once((self, "area"), self._area)

    def lines(self) -> tuple[Array, ...]:
        """At least one, in metres."""
        return current_inputs().once((self, "lines"), self._lines)

    def _content(self) -> Any:
        content = current_inputs().once((PlanFile, self.path), lambda: _read(self.path))
        if self.layer is not None and not isinstance(content, Drawing):
            raise CaseError(f"{self.path} is no DXF file, so it has no layers; leave out `layer`")
        return content

    def _area(self) -> Any:
        import shapely

        content = self._content()
        if isinstance(content, Drawing):
            layer = content.layer(self.layer, self.unit)
            return enclosed_area(layer.strokes, layer.fills, str(self))
        shape = self._in_metres(content)
        if not isinstance(content, GeoJson):
            return shape
        if not (polygons := of_type(shape, "Polygon")):
            hint = "; turn its lines into polygons, as QGIS's Polygonize does" * bool(of_type(shape, "LineString"))
            raise CaseError(f"{self} holds no polygon{hint}")
        return shapely.GeometryCollection(polygons)

    def _lines(self) -> tuple[Array, ...]:
        content = self._content()
        if isinstance(content, Drawing):
            strokes = content.layer(self.layer, self.unit).strokes
        else:
            strokes = [np.array(line.coords) for line in of_type(self._in_metres(content), "LineString")]
        if not (lines := joined_lines(strokes, str(self))):
            raise CaseError(f"{self} holds no line")
        return lines

    def _in_metres(self, content: Any) -> Any:
        import shapely

        if isinstance(content, GeoJson):
            if self.unit is None:
                content.check_is_plane()
            content = content.shape
        check_count(shapely.get_num_coordinates(content))
        shape = shapely.transform(content, lambda points: points * PLAN_UNITS[self.unit or "m"])
        check_coordinates(shapely.get_coordinates(shape))
        return shape


def _read(path: Path) -> Any:
    """A `Drawing`, a `GeoJson`, or the Shapely geometry of a WKT file. Each can be sent to other ranks."""
    suffix, start = path.suffix.lower(), first_bytes(path)
    refuse_other_plan(path, start)
    may_be_large = suffix in (".dxf", *JSON_SUFFIXES) or _is_dxf(start)
    data = read_bytes(path, limits.PLAN_BYTES if may_be_large else limits.CASE_BYTES)
    is_wkt = WKT.match(data[:512])
    if _is_dxf(data[:512]) or (suffix == ".dxf" and not is_wkt):
        return read_dxf(path, data)
    text = as_text(path, data)
    if text.lstrip().startswith("{") or (suffix in JSON_SUFFIXES and not is_wkt):
        return read_geojson(path, text)
    return from_wkt(text)


def _is_dxf(start: bytes) -> bool:
    return start.startswith(BINARY_DXF) or bool(TEXT_DXF.match(start))
