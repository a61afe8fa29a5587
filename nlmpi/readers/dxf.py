"""From the bytes of a DXF file to a `Drawing`. The library ezdxf is imported only when it is needed."""

import codecs
import io
import logging
import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from nlmpi.box import Array
from nlmpi.errors import CaseError
from nlmpi.readers.drawing import MODEL, Drawing, Figure, Insert, Unread
from nlmpi.readers.dxf_hatches import CURVES_A_CIRCLE, hatch_loops
from nlmpi.readers.plan_units import DXF_UNITS
from nlmpi.readers.text import as_text

BINARY_DXF = b"AutoCAD Binary DXF"
STROKES = "LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE"
FACES = "SOLID", "TRACE", "3DFACE"
# These say something about a plan, and are no part of it.
ANNOTATIONS = """TEXT MTEXT RTEXT ARCALIGNEDTEXT ATTDEF ATTRIB DIMENSION ARC_DIMENSION LARGE_RADIAL_DIMENSION LEADER
MLEADER MULTILEADER TOLERANCE ACAD_TABLE POINT SHAPE RAY XLINE IMAGE WIPEOUT OLEFRAME OLE2FRAME PDFUNDERLAY PDFREFERENCE
DWFUNDERLAY DGNUNDERLAY VIEWPORT LIGHT SEQEND""".split()
# The flag of a vertex that only steers a spline.
STEERS_SPLINE = 16
# What ezdxf says of a repair that may have lost something that was drawn.
LOSSY_REPAIR = re.compile(r"outside section: \(0,|missing ENDSEC|Deleted")
# How many nested outlines a hatch heeds, by its style, if not all.
HATCH_DEPTHS = {1: 2, 2: 1}


def read_dxf(path: Path, data: bytes) -> Drawing:
    # Without a handler, Python would print each of the library's remarks.
    if not (log := logging.getLogger("ezdxf")).handlers:
        log.addHandler(logging.NullHandler())
    try:
        with warnings.catch_warnings(action="ignore"):
            document = _document(path, data)
            layers = [_name(layer.dxf.name) for layer in document.layers]
            return Drawing(path, DXF_UNITS.get(document.header.get("$INSUNITS", 0), 1.0), layers, _blocks(document))
    except (CaseError, ImportError, MemoryError):
        raise
    # On a damaged file, the library raises errors of any kind.
    except Exception as error:
        cause = " ".join(str(error).split())[:120].encode("unicode_escape").decode().rstrip(".") or "it ends too soon"
        raise CaseError(
            f"{path} is damaged, or is no DXF file ({cause}); open it in a CAD program and save it as DXF again"
        ) from None


def _document(path: Path, data: bytes) -> Any:
    from ezdxf import recover
    from ezdxf.document import Drawing as Document
    from ezdxf.filemanagement import dxf_stream_info
    from ezdxf.lldxf.tagger import binary_tags_loader

    if data.startswith(BINARY_DXF):
        return Document.load(binary_tags_loader(data))
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = as_text(path, data).encode()
    data = data.removeprefix(codecs.BOM_UTF8).lstrip().rstrip(b"\x1a\0 \t\r\n") + b"\n"
    if data.endswith(b"ENDSEC\n") and b"ENTITIES" in data:
        data += b"0\nEOF\n"
    if b"EOF" not in data[-1000:]:
        raise ValueError("its end is missing")
    try:
        text = data.decode()
    except UnicodeDecodeError:
        encoding = dxf_stream_info(io.StringIO(data.decode("latin-1"), newline=None)).encoding
        text = data.decode(encoding, errors="replace")
    try:
        return Document.read(io.StringIO(text, newline=None))
    except Exception:
        # Some programs write tags in an odd order, or end the header too soon. That can be mended without a guess.
        document, audit = recover.read(io.BytesIO(data))
        if audit.errors or any(LOSSY_REPAIR.search(fix.message) for fix in audit.fixes):
            raise
        return document


def _name(written: str) -> str:
    """Older files spell a letter outside their code page by its number."""
    from ezdxf.lldxf.encoding import decode_dxf_unicode

    return decode_dxf_unicode(written).encode(errors="replace").decode().strip()


def _blocks(document: Any) -> dict[str, list[Figure | Insert | Unread]]:
    """The model, and the blocks that it uses. Paper space holds only frames and views."""
    blocks: dict[str, list[Figure | Insert | Unread]] = {}
    waiting = [MODEL]
    while waiting:
        if (name := waiting.pop()) not in blocks:
            entities = document.modelspace() if name == MODEL else document.blocks[name]
            blocks[name] = [part for entity in entities for part in _parts(entity)]
            waiting += [part.block for part in blocks[name] if isinstance(part, Insert)]
    return blocks


def _parts(entity: Any) -> list[Figure | Insert | Unread]:
    """A fault in one entity matters only to those who ask for its layer."""
    kind = entity.dxftype()
    if kind in ANNOTATIONS:
        return []
    if not entity.dxf.is_supported("layer"):
        # The library keeps a type that it does not know as bare tags, among which 8 is the layer.
        tags = [tag for subclass in entity.xtags.subclasses for tag in subclass]
        return [Unread(_name(next((tag.value for tag in tags if tag.code == 8), "0")), kind, is_damaged=False)]
    # A dynamic block hides the parts that belong to its other states.
    if entity.dxf.get("invisible", 0):
        return []
    layer = _name(entity.dxf.layer)
    try:
        return [_insert(entity, layer)] if kind == "INSERT" else list(_figures(entity, layer))
    except Exception:
        return [Unread(layer, f"{kind} with the handle {entity.dxf.handle}", is_damaged=True)]


def _insert(entity: Any, layer: str) -> Insert | Unread:
    block, given = entity.block(), entity.dxf
    if block is None:
        return Unread(layer, f"reference to the missing block {_name(given.name)!r}", is_damaged=True)
    if block.block.is_xref and not len(block):
        return Unread(layer, f"external reference {_name(given.name)!r}", is_damaged=False)
    # The rows and columns of an array turn with it, but are not scaled.
    cosine, sine = math.cos(math.radians(given.rotation)), math.sin(math.radians(given.rotation))
    across, up = (np.array(entity.ocs().to_wcs(axis)) for axis in ((cosine, sine, 0), (-sine, cosine, 0)))
    counts = (
        max(given.column_count if given.column_spacing else 1, 1),
        max(given.row_count if given.row_spacing else 1, 1),
    )
    steps = np.array([across * given.column_spacing, up * given.row_spacing])
    return Insert(layer, block.name, np.array(list(entity.matrix44().rows())), counts, steps)


def _figures(entity: Any, layer: str) -> Iterator[Figure | Unread]:
    from ezdxf.path import make_path

    kind = entity.dxftype()
    if kind == "MLINE" or (kind == "POLYLINE" and (entity.is_poly_face_mesh or entity.is_polygon_mesh)):
        for part in entity.virtual_entities():
            yield from _figures(part, layer)
    elif kind in ("HATCH", "MPOLYGON"):
        if loops := tuple(map(_curves, hatch_loops(entity))):
            yield Figure(layer, loops, HATCH_DEPTHS.get(entity.dxf.hatch_style if kind == "HATCH" else 0, len(loops)))
    elif kind in (*STROKES, *FACES):
        if kind == "POLYLINE":
            entity.vertices[:] = [one for one in entity.vertices if not one.dxf.flags & STEERS_SPLINE]
        if len(path := make_path(entity, segments=CURVES_A_CIRCLE)):
            yield Figure(layer, (_curves(path),), int(kind in FACES))
    else:
        yield Unread(layer, kind, is_damaged=False)


def _curves(path: Any) -> Array:
    """The library's path as cubic Bezier curves, of shape (n, 4, 3). A straight piece has evenly spaced points."""
    start, rows = path.start, []
    for step in path:
        if hasattr(step, "ctrl1"):
            inner = step.ctrl1, step.ctrl2
        elif hasattr(step, "ctrl"):
            inner = start.lerp(step.ctrl, 2 / 3), step.end.lerp(step.ctrl, 2 / 3)
        else:
            inner = start.lerp(step.end, 1 / 3), start.lerp(step.end, 2 / 3)
        rows.append([point.xyz for point in (start, *inner, step.end)])
        start = step.end
    return np.array(rows)
