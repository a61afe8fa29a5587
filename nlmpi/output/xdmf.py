"""run.xdmf: the snapshots as one time series for ParaView."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from nlmpi.case.spec import Case
from nlmpi.output.snapshots import CONGESTED, FRACTION, HIGHEST, PRESSURE, ascii_path, field_dataset


def xdmf_text(case: Case, snapshots: list[tuple[str, float]]) -> str:
    """`snapshots` holds the relative path and the time of each."""
    grid = case.grid
    # VTK puts a 2DCoRectMesh in the YZ plane, so this is a 3D mesh one point thick, in z, y, x order.
    dimensions = f"1 {grid.cells[1]} {grid.cells[0]}"
    origin = 0.0, float(grid.position(1, 0)) * (grid.dimensions == 2), float(grid.position(0, 0))
    datasets = {name: ascii_path(case, name) for name in case.own_names}
    datasets |= {"open fraction": f"/{FRACTION}"} if case.cut_cells else {}
    datasets |= {"contact pressure": f"/{PRESSURE}"} if case.contact else {}
    datasets |= {"highest density": f"/{HIGHEST}", "time congested": f"/{CONGESTED}"} if case.output.maps else {}
    datasets |= {label: f"/{field_dataset(label)}" for label in case.output.fields}
    root = Element("Xdmf", Version="2.0")
    domain = SubElement(root, "Domain")
    SubElement(domain, "Information", Name="title", Value=case.title)
    series = SubElement(domain, "Grid", Name="run", GridType="Collection", CollectionType="Temporal")
    for path, time in snapshots:
        frame = SubElement(series, "Grid", Name="densities", GridType="Uniform")
        SubElement(frame, "Time", Value=repr(time))
        SubElement(frame, "Topology", TopologyType="3DCoRectMesh", Dimensions=dimensions)
        geometry = SubElement(frame, "Geometry", GeometryType="ORIGIN_DXDYDZ")
        for values in origin, (1.0, grid.spacing[1], grid.spacing[0]):
            _item(geometry, "XML", "3", " ".join(map(repr, values)))
        for name, dataset in datasets.items():
            attribute = SubElement(frame, "Attribute", Name=name, AttributeType="Scalar", Center="Node")
            _item(attribute, "HDF", dimensions, f"{path}:{dataset}")
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n'


def _item(parent: Element, storage: str, dimensions: str, text: str) -> None:
    SubElement(parent, "DataItem", Format=storage, NumberType="Float", Precision="8", Dimensions=dimensions).text = text
