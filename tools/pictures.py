"""Redraw the pictures of the README and of the tutorials, from the case files printed there."""

import re
import tempfile
from pathlib import Path

from documents import DOCS, save_small
from launching import command
from PIL import Image

TUTORIALS = {"ring": "tutorial.md", "belt": "conveyor.md", "line": "lines.md", "partition": "crowd.md"}


def first_case(page: Path) -> str:
    return re.findall(r"```toml\n(.*?)```", page.read_text(encoding="utf-8"), re.S)[0]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        command(0, "conveyor", cwd=folder)
        for name, page in TUTORIALS.items():
            (folder / f"{name}.toml").write_text(first_case(DOCS / page), encoding="utf-8")
            command(0, f"{name}.toml", "--set", "output.picture=true", cwd=folder)
        for case in "partition.toml", "sorter", "office":
            command(0, "plot", case, cwd=folder)
        for drawn in [*folder.glob("*/overview.png"), *folder.glob("*/maps.png"), *folder.glob("*-layout.png")]:
            name = {"overview": drawn.parent.name, "maps": f"{drawn.parent.name}-maps"}.get(drawn.stem, drawn.stem)
            image, saved = Image.open(drawn), DOCS / "images" / f"{name}.png"
            if name == "conveyor":
                # A small palette would show bands in the README's picture.
                image.convert("RGB").save(saved, optimize=True)
            else:
                save_small(image, saved)
