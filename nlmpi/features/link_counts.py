"""What gauges count of the mass that links move, and what leaves by outlets."""

import numpy as np

from nlmpi.box import Array, Box
from nlmpi.case.grid import Grid, Storey
from nlmpi.case.links import Link
from nlmpi.case.spec import Gauge
from nlmpi.features.feature import Tally
from nlmpi.features.link_tables import LinkTables
from nlmpi.geometry.lines import crossing_signs
from nlmpi.geometry.mouths import Mouth
from nlmpi.geometry.outlets import PAST_THE_DOOR
from nlmpi.tile.tile import Tile


def link_tallies(tile: Tile, tables: LinkTables, flows: Array) -> list[Tally]:
    """`flows` is indexed [sent or taken, density that crosses, mouth]. A mouth's first cell says whose it is."""
    case = tile.case
    assert case.crossing
    layers = list(map(case.density_names.index, case.crossing.demands))
    rows = np.flatnonzero([tables.owns(mouth.cells[0]) for mouth in tables.mouths])
    mouths = [tables.mouths[row] for row in rows]
    if not mouths:
        return [Tally("sources", flows, np.zeros((0, 4), np.int64), np.zeros(0))]

    def listed(parts: list[tuple[int, int, int, Array]]) -> tuple[Array, Array]:
        """From (account, sent or taken, density, weight of each mouth)."""
        entries = [np.stack(np.broadcast_arrays(*indices, rows[weights != 0]), axis=1) for *indices, weights in parts]
        weights = [weights[weights != 0] for *_, weights in parts]
        return np.concatenate([np.zeros((0, 4), np.int64), *entries]), np.concatenate([np.zeros(0), *weights])

    leaves = np.array([case.links[mouth.link].is_outlet for mouth in mouths], float)
    counted = [
        (index, way, k, shares * gauge.weights[layer])
        for index, gauge in enumerate(case.gauges)
        for way, shares in enumerate(_counted_shares(tile, gauge, mouths))
        for k, layer in enumerate(layers)
    ]
    return [
        Tally("sources", flows, *listed([(layer, 0, k, -leaves) for k, layer in enumerate(layers)])),
        Tally("gauges", flows, *listed(counted)),
    ]


def time_tally(tile: Tile, tables: LinkTables, states: Array) -> Tally:
    """`states` is indexed [0, state, link of this rank]. The rank that has a link's first mouth times it."""
    rows = {
        link: row for row, link in enumerate(tables.links) if tables.owns(tables.mouths[tables.ranges[row, 0]].cells[0])
    }
    timed = {index: gauge.timed for index, gauge in enumerate(tile.case.gauges) if gauge.timed}
    entries = [(index, 0, state, rows[link]) for index, (link, state) in timed.items() if link in rows]
    return Tally("gauges", states, np.array(entries, np.int64).reshape(-1, 4), np.ones(len(entries)))


def _counted_shares(tile: Tile, gauge: Gauge, mouths: list[Mouth]) -> list[Array]:
    """How a gauge counts what each mouth sends, and then what it takes. It may count neither, or only the first."""
    grid, links = tile.grid, tile.case.links
    if gauge.links:
        return [np.isin([mouth.link for mouth in mouths], gauge.links) * 1.0]
    if gauge.leaving:
        return [np.array([_leaves(grid, gauge.leaving, links[mouth.link], mouth) for mouth in mouths], float)]
    if gauge.sink or gauge.doorway:
        return [np.array([links[one.link].is_outlet and _share_in_sink(tile, gauge, one) for one in mouths], float)]
    if gauge.line is not None:
        starts = tile.geometry.places(np.array([mouth.cells[0] for mouth in mouths]))
        ends = np.array([_point_of_passage(grid, links[one.link], one.end, at) for one, at in zip(mouths, starts)])
        signs = crossing_signs(grid, gauge.line, starts, ends) * 1.0
        return [signs, -signs]
    return []


def _leaves(grid: Grid, storey: Storey, link: Link, mouth: Mouth) -> bool:
    """Whether what a mouth sends leaves a storey."""
    if link.is_slit or not storey.cells(grid).holds(*mouth.cells[0]):
        return False
    return link.is_outlet or grid.storey_at(link.ends[1 - mouth.end].mean(axis=0)) != storey


def _share_in_sink(tile: Tile, gauge: Gauge, mouth: Mouth) -> float:
    """The share of an outlet's line that lies in the area of a gauge, or along its doorways."""
    import shapely

    link = tile.case.links[mouth.link]
    if link.area:
        return float(tile.geometry.holds(gauge.sink, Box.of_cell(*mouth.cells[0])).item()) if gauge.sink else 0.0
    line = shapely.LineString(link.counted_at(0))
    if gauge.sink:
        return float((line & gauge.sink.union.buffer(1e-6 * min(tile.grid.spacing))).length / line.length)
    along = shapely.MultiLineString(list(gauge.doorway)).buffer(min(tile.grid.spacing), cap_style="flat")
    return float((line & along).length / line.length)


def _point_of_passage(grid: Grid, link: Link, end: int, start: Array) -> Array:
    """In cells: where mass that comes from a place passes an end of a link.

    A slit has one such point, so that what is counted on its two sides adds up.
    """
    if link.area:
        return start
    first, last = (link.counted_at(end) - grid.low) / grid.spacing
    if link.is_slit:
        return np.asarray((first + last) / 2)
    along = last - first
    foot = first + np.clip((start - first) @ along / (along @ along), 0.01, 0.99) * along
    return np.asarray(foot + PAST_THE_DOOR * (foot - start))
