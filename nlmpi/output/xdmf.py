"""run.xdmf: the snapshots as one time series for ParaView. A building has a block for each storey and stair."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from nlmpi.case.grid import Grid, Storey
from nlmpi.case.spec import Case
from nlmpi.output.snapshots import CONGESTED, FRACTION, HIGHEST, PRESSURE, ascii_path, field_dataset

# A case states no heights, so storeys are stacked this share of the longest side of any apart.
STOREY_HEIGHT = 0.25


def xdmf_text(case: Case, snapshots: list[tuple[str, float]]) -> str:
    """`snapshots` holds the relative path and the time of each."""
    grid = case.grid
    datasets = {name: ascii_path(case, name) for name in case.own_names}
    datasets |= {"open fraction": f"/{FRACTION}"} if case.cut_cells else {}
    datasets |= {"contact pressure": f"/{PRESSURE}"} if case.contact else {}
    datasets |= {"highest density": f"/{HIGHEST}", "time congested": f"/{CONGESTED}"} if case.output.maps else {}
    datasets |= {label: f"/{field_dataset(label)}" for label in case.output.fields}
    root = Element("Xdmf", Version="2.0")
    domain = SubElement(root, "Domain")
    SubElement(domain, "Information", Name="title", Value=case.title)
    series = SubElement(domain, "Grid", Name="run", GridType="Collection", CollectionType="Temporal")
    kind = {"GridType": "Collection", "CollectionType": "Spatial"} if grid.storeys else {"GridType": "Uniform"}
    for path, time in snapshots:
        frame = SubElement(series, "Grid", {"Name": "densities", **kind})
        SubElement(frame, "Time", Value=repr(time))
        sources = {name: f"{path}:{dataset}" for name, dataset in datasets.items()}
        for storey, height in _heights(grid).items():
            _add_storey(SubElement(frame, "Grid", Name=storey.name, GridType="Uniform"), grid, storey, height, sources)
        if not grid.storeys:
            _add_whole_grid(frame, grid, sources)
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n'


def _heights(grid: Grid) -> dict[Storey, float]:
    """The z of each. Floors go up from 0 in the case's order, and stairs down from there."""
    longest = max((high - low for one in grid.storeys for low, high in zip(one.low, one.high)), default=0)
    floors = [one for one in grid.storeys if not one.is_stair]
    stairs = [one for one in grid.storeys if one.is_stair]
    return {
        one: STOREY_HEIGHT * longest * (-1 - stairs.index(one) if one.is_stair else floors.index(one))
        for one in grid.storeys
    }


def _add_whole_grid(mesh: Element, grid: Grid, sources: dict[str, str]) -> None:
    origin = 0.0, float(grid.position(1, 0)) * (grid.dimensions == 2), float(grid.position(0, 0))
    dimensions = _add_points(mesh, grid, grid.box.shape, origin)
    for name, source in sources.items():
        _item(_attribute(mesh, name), "HDF", dimensions, source)


def _add_storey(mesh: Element, grid: Grid, storey: Storey, height: float, sources: dict[str, str]) -> None:
    cells = storey.cells(grid)
    origin = height, float(storey.centres(grid, 1)[0]), float(storey.centres(grid, 0)[0])
    dimensions = _add_points(mesh, grid, cells.shape, origin)
    for name, source in sources.items():
        part = SubElement(_attribute(mesh, name), "DataItem", ItemType="HyperSlab", Dimensions=dimensions)
        # The first cell, the stride and the count, each along y and x.
        selection = SubElement(part, "DataItem", Format="XML", NumberType="Int", Dimensions="3 2")
        selection.text = f"{cells.y0} {cells.x0} 1 1 {cells.height} {cells.width}"
        _item(part, "HDF", f"{grid.cells[1]} {grid.cells[0]}", source)


def _add_points(mesh: Element, grid: Grid, shape: tuple[int, int], origin: tuple[float, float, float]) -> str:
    """Returns their dimensions."""
    # VTK puts a 2DCoRectMesh in the YZ plane, so this is a 3D mesh one point thick, in z, y, x order.
    dimensions = f"1 {shape[0]} {shape[1]}"
    SubElement(mesh, "Topology", TopologyType="3DCoRectMesh", Dimensions=dimensions)
    geometry = SubElement(mesh, "Geometry", GeometryType="ORIGIN_DXDYDZ")
    for values in origin, (1.0, grid.spacing[1], grid.spacing[0]):
        _item(geometry, "XML", "3", " ".join(map(repr, values)))
    return dimensions


def _attribute(mesh: Element, name: str) -> Element:
    return SubElement(mesh, "Attribute", Name=name, AttributeType="Scalar", Center="Node")


def _item(parent: Element, storage: str, dimensions: str, text: str) -> None:
    SubElement(parent, "DataItem", Format=storage, NumberType="Float", Precision="8", Dimensions=dimensions).text = text
