"""What the tools that write pages of docs/ share."""

import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

DOCS = Path(__file__).parents[1] / "docs"


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows])


def anchor(heading: str) -> str:
    """The fragment by which GitHub links to a heading."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def figure(width: float, height: float) -> Figure:
    return Figure((width, height), dpi=80, layout="constrained")


def save_small(image: Image.Image, path: Path) -> None:
    image.convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(path, optimize=True)


def picture(drawn: Figure, name: str, caption: str, docs: Path = DOCS) -> str:
    """Saves the figure among the images, and returns the Markdown that shows it."""
    drawn.savefig(rendered := io.BytesIO(), format="png")
    (docs / "images").mkdir(exist_ok=True)
    save_small(Image.open(rendered), docs / "images" / f"{name}.png")
    return f"![{caption}](images/{name}.png)"


def replace_section(page: Path, name: str, text: str) -> None:
    """Rewrite what lies between <!-- name --> and <!-- end --> in a page."""
    pattern = re.compile(rf"(<!-- {re.escape(name)} -->\n).*?(<!-- end -->)", re.S)
    changed, count = pattern.subn(lambda match: f"{match[1]}{text}\n{match[2]}", page.read_text(encoding="utf-8"))
    if count != 1:
        raise LookupError(f"{page} has no section {name}")
    page.write_text(changed, encoding="utf-8")
