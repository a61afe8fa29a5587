"""Files that users may take for a plan or for positions, but that are not read, with the way to convert each."""

import re
from pathlib import Path
from typing import NamedTuple

from nlmpi.errors import CaseError

HDF5 = b"\x89HDF\r\n\x1a\n"
SQLITE = b"SQLite format 3\0"
WKT = re.compile(rb"[\W\d]*(?:SRID=|(?:MULTI)?(?:POLYGON|LINESTRING)|GEOMETRYCOLLECTION)", re.I)
FROM_CAD = "export the floor plan as DXF from the program that made it"
FROM_GIS = "convert it with `ogr2ogr plan.geojson FILE`, adding `-t_srs` and a UTM zone if it is in degrees, or in QGIS"
FROM_INKSCAPE = "open it in Inkscape, scale it to its true size, and save it as DXF"


class OtherFormat(NamedTuple):
    """`starts` are the bytes with which such a file may begin. In `advice`, FILE stands for its name."""

    name: str
    suffixes: str
    starts: tuple[bytes, ...]
    advice: str


FORMATS = (
    OtherFormat(
        "an IFC model",
        ".ifc .ifczip .ifcxml",
        (),
        "export each storey's plan as DXF from a BIM program, such as Revit, Archicad or FreeCAD",
    ),
    OtherFormat(
        "a DWG drawing",
        ".dwg .dwt",
        (b"AC101", b"AC102", b"AC103", b"AC1009"),
        "save it as DXF in a CAD program, or convert it with the ODA File Converter or LibreDWG's `dwg2dxf FILE`",
    ),
    OtherFormat(
        "a Revit model", ".rvt .rfa", (), "open a floor plan in Revit and use File > Export > CAD Formats > DXF"
    ),
    OtherFormat("a CAD program's own file", ".dgn .dwf .dwfx .pln .vwx .skp .3dm .fcstd .nwd .vsdx", (), FROM_CAD),
    OtherFormat("a 3D model", ".step .stp .iges .igs .stl .obj .fbx .dae .gltf .glb", (b"ISO-10303-21",), FROM_CAD),
    OtherFormat("an SVG picture", ".svg .svgz", (b"<svg",), FROM_INKSCAPE),
    OtherFormat("a PDF or PostScript file", ".pdf .eps .ps .ai", (b"%PDF-", b"%!PS"), FROM_INKSCAPE),
    OtherFormat("a shapefile", ".shp .shx .dbf", (b"\0\0\x27\x0a",), FROM_GIS),
    OtherFormat("a GeoPackage", ".gpkg", (), FROM_GIS),
    OtherFormat("a KML file", ".kml .kmz", (), FROM_GIS),
    OtherFormat("a GIS file", ".gml .osm .pbf .fgb .gdb .mif .topojson", (), FROM_GIS),
    OtherFormat(
        "a picture",
        ".png .jpg .jpeg .gif .tif .tiff .bmp .webp",
        (b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"II*\0", b"MM\0*"),
        "trace its outlines to scale in a CAD program such as LibreCAD, and save those as DXF",
    ),
    OtherFormat(
        "an HDF5 file",
        "",
        (HDF5,),
        "if it holds trajectories, save the text of `h5py.File('FILE').attrs['wkt_geometry']` as plan.wkt",
    ),
    OtherFormat(
        "an SQLite database",
        "",
        (SQLITE,),
        "if it is from JuPedSim, run `sqlite3 FILE 'select wkt from geometry limit 1' > plan.wkt`",
    ),
    OtherFormat("an archive", ".zip .gz .7z", (b"PK\x03\x04", b"\x1f\x8b"), "unpack it, and name the plan inside"),
)


def refuse_other_plan(path: Path, start: bytes) -> None:
    """Refuse a file of a known format. `start` are its first bytes. WKT is read whatever the file's name."""
    by_name = (one for one in FORMATS if path.suffix.lower() in one.suffixes.split() and not WKT.match(start))
    by_content = (one for one in FORMATS if start.startswith(one.starts))
    if known := next(by_name, None) or next(by_content, None):
        advice = known.advice.replace("FILE", path.name)
        raise CaseError(f"{path} is {known.name}, but a plan must be DXF, GeoJSON or WKT; {advice}")


def refuse_other_positions(path: Path, start: bytes) -> None:
    """The same for a file of positions."""
    suffix = path.suffix.lower()
    if suffix in (".geojson", ".gpkg", ".shp", ".kml", ".kmz", ".dxf"):
        advice = f"convert its points with `ogr2ogr -lco GEOMETRY=AS_XY points.csv {path.name}`"
    elif start.startswith(b"\x93NUMPY"):
        advice = f"convert it in Python with numpy.savetxt('points.txt', numpy.load({path.name!r}))"
    elif start.startswith(b"PAR1"):
        advice = f"convert it in Python with pandas.read_parquet({path.name!r}).to_csv('points.csv')"
    elif start.startswith(b"MATLAB ") and b"MAT-file" in start[:20]:
        advice = "save the points in MATLAB with writematrix(points, 'points.csv')"
    else:
        return
    raise CaseError(f"{path} is not a table of text, nor a trajectory in HDF5 or SQLite; {advice}")
