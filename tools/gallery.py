"""Run the bundled cases, draw their pictures, and rewrite docs/gallery.md. It takes some minutes."""

import argparse
import tempfile
from pathlib import Path

from documents import DOCS
from exhibits.drawing import draw
from exhibits.page import page_text
from exhibits.views import VIEWS, View, commands
from launching import command

from nlmpi.loading import bundled_cases

IMAGES = DOCS / "images" / "gallery"


def redraw(name: str) -> None:
    """Runs the commands that the page prints for a case, and saves their picture."""
    with tempfile.TemporaryDirectory() as scratch:
        runs = commands(name)
        for words in runs.values():
            command(0, *words, cwd=Path(scratch))
        draw([Path(scratch, folder) for folder in runs], VIEWS.get(name, View()), IMAGES / f"{name}.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="redraw only these; the whole text is rewritten in any event")
    parser.add_argument("--text", action="store_true", help="rewrite the text, and draw nothing")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - bundled_cases().keys():
        parser.error(f"not among the bundled cases: {' '.join(sorted(unknown))}")
    IMAGES.mkdir(exist_ok=True)
    (DOCS / "gallery.md").write_text(page_text(), encoding="utf-8")
    for name in [] if arguments.text else arguments.cases or bundled_cases():
        print(name, flush=True)
        redraw(name)
