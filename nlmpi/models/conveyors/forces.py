"""The force with which parts press on a diverter. It is the belts' drag on all parts that the diverter holds back."""

from typing import Any

from nlmpi.case.contact import PRESSURE_NAME
from nlmpi.case.table import Table
from nlmpi.formula.expr import Expr, name, total
from nlmpi.models.conveyors import belts
from nlmpi.models.conveyors.diverters import Diverter
from nlmpi.models.conveyors.friction import is_contact
from nlmpi.models.conveyors.part_motion import Line
from nlmpi.models.conveyors.sliding import band_width
from nlmpi.models.draft import Draft, as_wkt
from nlmpi.models.notation import figure, gradient
from nlmpi.readers.inputs import current_inputs

GRAVITY = 9.81
# A belt that meets a diverter at less than this angle, in radians, runs along it.
GRAZING = 1e-6


def add_force_gauges(draft: Draft, model: Table, parts: dict[str, Table], line: Line, floor: Any) -> None:
    """Give each diverter the gauge NAME_force, if the case has what it takes."""
    masses = {part: table.positive("mass", high=1e9) for part, table in parts.items() if "mass" in table}
    if "belt_friction" not in model:
        return
    friction = draft.setting("belt_friction", model.positive("belt_friction", high=10))
    if not is_contact(model):
        current_inputs().warnings.append(f'{model.key("belt_friction")} has no effect; forces need model = "contact"')
        return
    by_label = {diverter.label: diverter for diverter in line.diverters}
    for label, table in model.named_tables("diverter", None).items():
        diverter = by_label[f"diverter_{label}"]
        for part in diverter.parts:
            if part not in masses:
                model.refuse("belt_friction", f"the force on {table.path} also needs {parts[part].key('mass')}")
        per_area = total(name(part) * figure(masses[part] / line.footprints[part]) for part in diverter.parts)
        # Parts start to slide in the cell before the band.
        reach = band_width(draft, diverter) + draft.spacing / 2
        held = _sliding(draft, diverter, line, reach) + name(PRESSURE_NAME) * _rim(draft, diverter, floor, reach)
        draft.add_gauge(f"{label}_force", {"total": diverter.in_place * GRAVITY * friction * per_area * held}, table)


def _sliding(draft: Draft, diverter: Diverter, line: Line, reach: float) -> Expr:
    """1 where a belt carries parts into the diverter. Those slip, and so drag with their whole friction."""
    near = draft.add("field", f"{diverter.label}_reach", {"near": diverter.outline.tolist(), "reach": reach})
    nx, ny = gradient(near)
    ways = belts.headings(draft, line.belts).items()
    return total((speed > 0) * (-(x * nx + y * ny) > GRAZING) for speed, (x, y) in ways)


def _rim(draft: Draft, diverter: Diverter, floor: Any, reach: float) -> Expr:
    """The weight that turns the pressure behind the sliding parts into its integral along both faces of a diverter."""
    import shapely

    line, weights = shapely.LineString(diverter.felt_line), []
    for side in 1, -1:
        face = line.offset_curve(side * (diverter.thickness / 2 + 1e-3 * draft.spacing)) & floor
        middle = line.offset_curve(side * (diverter.thickness / 2 + reach))
        strip = middle.buffer(draft.spacing / 2, cap_style="flat") & floor
        if face.length and (area := as_wkt(strip, draft.spacing)):
            weights.append(
                figure(face.length / strip.area) * draft.add("field", f"{diverter.label}_rim", {"area": area})
            )
    return total(weights)
