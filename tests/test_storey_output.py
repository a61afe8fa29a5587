"""Storeys that lie side by side on one grid are shown each in its own coordinates."""

import pytest

import nlmpi
from nlmpi.box import Box

STOREYS = {
    "ground": {"x": [0, 6], "y": [0, 2]},
    "upper": {"x": [100, 104], "y": [-1, 1], "shift": [-100, 4]},
    "main": {"x": [0, 3], "y": [0, 1], "shift": [0, 6], "stair": True},
}


def building(**tables):
    """Two floors and a stair, in each of which a heap drifts to the right."""
    boxes = [(0, 6, 0, 2), (0, 4, 3, 5), (0, 3, 6, 7)]
    return {
        "grid": {"x": [0, 6], "y": [0, 7], "spacing": 0.25},
        "storey": {name: dict(table) for name, table in STOREYS.items()},
        "geometry": {"floor": [[[a, c], [b, c], [b, d], [a, d]] for a, b, c, d in boxes]},
        "density": {
            "rho": {
                "initial": "(0.2 + 0.1*y*(y < 5.5)) * exp(-(x - 1.1)**2)",
                "transport": {"velocity": [1, 0], "mobility": "1 - rho"},
            }
        },
        "time": {"end": 1},
        "output": {"every": 0.5},
    } | tables


def test_places_are_described_in_their_storeys_own_coordinates():
    grid = nlmpi.load(building()).grid
    assert [storey.cells(grid) for storey in grid.storeys] == [Box(0, 24, 0, 8), Box(0, 16, 12, 20), Box(0, 12, 24, 28)]
    assert grid.describe(2, 13) == "x = 100.625, y = -0.625 on storey upper"
    assert grid.describe_point((2.5, 7)) == "x = 2.5, y = 1 on stair main"
    assert grid.describe_point((5, 2.1)) == "x = 5, y = 2.1 on storey ground"
    assert nlmpi.load(building(storey={})).grid.describe(2, 13) == "x = 0.625, y = 3.375"


@pytest.mark.parametrize(
    ("name", "table", "message"),
    [
        ("upper", {"shift": [-100, 4.1]}, r"storey.upper.shift: must be whole cells"),
        ("upper", {"shift": [-100, 2]}, r"storey.upper.shift: puts it over storey ground"),
        ("upper", {"shift": [0, 4]}, r"storey.upper.x: .* not within grid.x"),
        ("upper", {"y": [-1, 0.9]}, r"storey.upper.y: its edges must lie on two grid lines"),
        ("a\nb", {}, r"control character"),
    ],
)
def test_a_wrong_layout_is_refused(name, table, message):
    with pytest.raises(nlmpi.CaseError, match=message):
        nlmpi.load(building(storey=STOREYS | {name: STOREYS["upper"] | table}))
