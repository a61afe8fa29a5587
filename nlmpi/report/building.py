"""Pictures of a building: a panel for each storey and stair, in its own coordinates, under one colour scale."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from matplotlib.ticker import MaxNLocator

from nlmpi.box import Array
from nlmpi.case.grid import Storey
from nlmpi.case.spec import Case
from nlmpi.report.drawing import Colouring, figure, label, plain
from nlmpi.report.plans import draw_geometry

# All in inches. The page's margins, of which the right one holds the colour bars.
WIDTH, LEFT, RIGHT, TOP, HEADING = 9.0, 0.15, 1.35, 0.45, 0.3
# The room about a panel, for its scales and its title.
BESIDE, ABOVE, BELOW = 0.55, 0.24, 0.28
# A stair is stretched to one size, since its shape says little. No floor is narrower or lower than the least side.
STAIR_SIZE, LEAST_SIDE = (0.68, 0.22), 0.6
TALLEST_PANEL, LONGEST_BAR, LEAST_BAR = 5.5, 3.0, 1.2
# The letters of a panel's title that fit in an inch, and the most that it has.
LETTERS, LONGEST_TITLE = 13, 48
MOST_PIXELS = 900

# A panel's left, top, width and height. The top counts downwards.
Frame = tuple[float, float, float, float]


class Shown(NamedTuple):
    """One quantity on the whole building. `values` gives those of a storey, which may be thinned."""

    heading: str
    quantity: str
    values: Callable[[Storey], Array]
    colouring: Colouring
    names: bool = False
    ratings: bool = False


class BuildingPicture:
    """Some quantities, one below the other. For each, `images` has its image by storey, and `bars` its colour bar."""

    def __init__(
        self,
        case: Case | None,
        storeys: Sequence[Storey],
        title: str,
        shown: Sequence[Shown],
        height: float,
        footer: float = 0,
    ) -> None:
        """Each quantity gets about so many inches of `height`, and `footer` inches stay free below the last."""
        self._case = case
        frames = _arranged(storeys, height)
        panels = max(max(top + tall for _, top, _, tall in frames.values()) + BELOW, LEAST_BAR + ABOVE + BELOW)
        heading = HEADING if any(one.heading for one in shown) else 0
        self._height = TOP + len(shown) * (heading + panels) + HEADING + footer
        self.picture = figure(WIDTH, self._height)
        # Matplotlib's own layout takes seconds for so many panels, and would not keep them to one scale.
        self.picture.set_layout_engine("none")
        self.set_title(title)
        self.images: list[dict[Storey, Any]] = []
        self.bars: list[Any] = []
        for index, one in enumerate(shown):
            start = TOP + index * (heading + panels) + heading
            self.picture.text(LEFT / WIDTH, 1 - (start - 0.06) / self._height, one.heading, fontweight="bold")
            images = {
                storey: self._draw(self.axes_at(left, start + top, wide, tall), storey, one)
                for storey, (left, top, wide, tall) in frames.items()
            }
            bar = self.axes_at(WIDTH - RIGHT + 0.2, start + ABOVE, 0.16, min(panels - ABOVE - BELOW, LONGEST_BAR))
            self.bars.append(self.picture.colorbar(images[storeys[0]], cax=bar))
            self.bars[-1].set_label(one.quantity, fontsize="small")
            self.images.append(images)
        self.footer_top = self._height - footer
        note = label(case, "Each panel has its own x and y", "length")
        self.picture.text((LEFT + BESIDE) / WIDTH, (footer + 0.12) / self._height, note, fontsize="small", color="0.3")

    def set_title(self, title: str) -> None:
        self.picture.suptitle(plain(title), y=1 - 0.12 / self._height)

    def axes_at(self, left: float, top: float, width: float, height: float) -> Any:
        """New axes. All four are in inches, from the top left corner."""
        bottom = 1 - (top + height) / self._height
        return self.picture.add_axes((left / WIDTH, bottom, width / WIDTH, height / self._height))

    def _draw(self, axes: Any, storey: Storey, shown: Shown) -> Any:
        (x0, y0), (x1, y1) = storey.low, storey.high
        image = axes.imshow(shown.values(storey), *shown.colouring, origin="lower", extent=(x0, x1, y0, y1))
        axes.set_aspect("auto")
        if self._case:
            # A stair has no room for ratings.
            draw_geometry(axes, self._case, shown.names, shown.ratings and not storey.is_stair, storey)
        width, height = axes.get_position().size * (WIDTH, self._height)
        axes.set_title(plain(_title(storey)), fontsize="small", pad=3, y=1)
        axes.tick_params(labelsize="x-small", length=2, pad=1.5)
        axes.ticklabel_format(useOffset=False, style="plain")
        if storey.is_stair:
            axes.set_xticks([x0, x1], [f"{x0:.4g}", f"{x1:.4g}"])
            axes.set_yticks([])
        else:
            # The coordinates of a survey have many digits.
            room = 0.3 + 0.07 * len(f"{max(abs(x0), abs(x1)):.0f}")
            axes.xaxis.set_major_locator(MaxNLocator(min(int(width / room) + 1, 9), steps=[1, 2, 5, 10]))
            axes.yaxis.set_major_locator(MaxNLocator(min(int(height / 0.4) + 1, 9), steps=[1, 2, 5, 10]))
        return image


def _title(storey: Storey) -> str:
    """A long name keeps its end, where its number often is."""
    title = storey.title
    return title if len(title) <= LONGEST_TITLE else f"{title[: LONGEST_TITLE - 11]}\u2026{title[-10:]}"


def _arranged(storeys: Sequence[Storey], height: float) -> dict[Storey, Frame]:
    """The floors at the largest common scale at which they fit in the `height`, and the stairs below them."""
    floors = {one: (one.high[0] - one.low[0], one.high[1] - one.low[1]) for one in storeys if not one.is_stair}
    frames: dict[Storey, Frame] = {}
    bottom = 0.0
    if floors:
        widest, tallest = map(max, zip(*floors.values()))
        scale = min((WIDTH - LEFT - RIGHT - BESIDE) / widest, TALLEST_PANEL / tallest)
        while True:
            sizes = {one: (max(scale * x, LEAST_SIDE), max(scale * y, LEAST_SIDE)) for one, (x, y) in floors.items()}
            frames, bottom = _in_rows(sizes, 0)
            # Very many floors make the page longer, since smaller panels would show nothing.
            if bottom <= height or scale * max(widest, tallest) < 2 * LEAST_SIDE:
                break
            scale *= 0.98
    return frames | _in_rows({one: STAIR_SIZE for one in storeys if one.is_stair}, bottom)[0]


def _in_rows(sizes: dict[Storey, tuple[float, float]], top: float) -> tuple[dict[Storey, Frame], float]:
    """Set panels like words on a page. Returns them, and where the last row ends."""
    frames, left, bottom = {}, LEFT, top
    for storey, (width, height) in sizes.items():
        room = max(width, len(_title(storey)) / LETTERS - BESIDE)
        if left > LEFT and left + BESIDE + room > WIDTH - RIGHT + 1e-9:
            left, top = LEFT, bottom
        frames[storey] = left + BESIDE + (room - width) / 2, top + ABOVE, width, height
        left += BESIDE + room
        bottom = max(bottom, top + ABOVE + height + BELOW)
    return frames, bottom
