"""What all pictures share: figures without a display, labels with units, and colour scales."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure
from PIL import Image

from nlmpi.case.spec import Case, Interval
from nlmpi.errors import CaseError
from nlmpi.output.atomic import replacing
from nlmpi.output.folder import is_foreign
from nlmpi.report.streams import warn

COLOUR_MAPS = "Blues", "Oranges", "Greens", "Purples"
DPI = 90
# For the pictures of a report, which fill its width and may be printed.
PAGE_DPI = 150
# For the images within a PDF or an SVG.
PRINT_DPI = 300
MOST_LEGEND_ENTRIES = 12
# The sum of the densities, none of which can have this name.
ALL_TOGETHER = "all together"

# A colour map or its name, and its scale.
Colouring = tuple[Any, Normalize]


def plain(text: str) -> str:
    """Users' text, which Matplotlib must not take for TeX."""
    return text.replace("$", r"\$")


def label(case: Case | None, quantity: str, unit: str) -> str:
    """An axis label, with the case's `units` entry of that name if it has one."""
    given = case.units.get(unit) if case else None
    return plain(f"{quantity} ({given})" if given else quantity)


class ShownFigure(Figure):
    """A notebook shows it, whether or not pyplot is in use."""

    def _repr_png_(self) -> bytes:
        self.savefig(content := io.BytesIO(), format="png")
        return content.getvalue()


def figure(width: float, height: float) -> Figure:
    """An empty figure; sizes are in inches."""
    return ShownFigure((width, height), DPI, layout="constrained")


def rendered(picture: Figure, dpi: int = DPI) -> Image.Image:
    picture.savefig(content := io.BytesIO(), format="png", dpi=dpi)
    return Image.open(content).convert("RGB")


def legend_beside(axes: Any, lines: Sequence[Any], names: Sequence[str]) -> None:
    """To the right of the axes, where it covers no curve. A long list is cut short."""
    shown = slice(MOST_LEGEND_ENTRIES)
    labels = [plain(name) for name in names[shown]]
    axes.legend(list(lines)[shown], labels, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)


def save(picture: Figure, path: Path) -> None:
    """Save it as a PDF or an SVG if the path ends so, and else as a PNG. Each is marked as ours."""
    if is_foreign(path):
        raise CaseError(f"{path} was not written by nlmpi; move it, or choose another name with -o")
    with replacing(path) as partial:
        if (kind := path.suffix.lower()[1:]) in ("pdf", "svg"):
            # Many journals refuse the Type 3 fonts that a PDF would have by default.
            with rc_context({"pdf.fonttype": 42}):
                picture.savefig(partial, format=kind, dpi=PRINT_DPI, metadata={"Creator": "nlmpi"})
        else:
            picture.savefig(partial, format="png", metadata={"Software": "nlmpi"})


def may_replace(path: Path) -> bool:
    """Whether a picture can go there. If not, it warns: the results beside it are what counts."""
    if is_foreign(path):
        warn(f"{path} was not written by nlmpi, so it is left as it is")
    return not is_foreign(path)


def save_among(picture: Figure, path: Path) -> Path | None:
    """Save a picture into a folder of results. Returns the path, unless it was taken."""
    if not may_replace(path):
        return None
    save(picture, path)
    return path


def density_colouring(case: Case | None, limits: Interval, colour: int) -> Colouring:
    """The colours for a density between these limits. `colour` counts the densities."""
    low, high = limits
    colours = "RdBu_r" if low < -1e-6 * high else COLOUR_MAPS[colour % len(COLOUR_MAPS)]
    scale = (min(low, -high), max(high, -low)) if colours == "RdBu_r" else (0, high or 1)
    # A queue is ten times as dense as a light crowd, which an even scale would leave white.
    return colours, PowerNorm(0.5, *scale) if case and case.rating else Normalize(*scale)


def panel_aspect(bounds: list[list[float]]) -> float:
    """Height over width. A very long grid is stretched to stay readable."""
    (x0, x1), (y0, y1) = bounds
    return float(np.clip((y1 - y0) / (x1 - x0), 0.1, 2.5))
