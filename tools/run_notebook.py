"""Run examples/first_look.ipynb and store its outputs, so that it can be read without running it."""

import base64
import io
import tempfile
from pathlib import Path

import nbclient
import nbformat
from documents import DOCS, save_small
from PIL import Image

NOTEBOOK = DOCS.parent / "examples/first_look.ipynb"


def shrunk(encoded: str, scratch: Path) -> str:
    """A PNG picture in base64, with fewer colours."""
    save_small(Image.open(io.BytesIO(base64.b64decode(encoded))), scratch)
    return base64.b64encode(scratch.read_bytes()).decode()


def main() -> None:
    notebook = nbformat.read(NOTEBOOK, 4)
    with tempfile.TemporaryDirectory() as folder:
        nbclient.NotebookClient(notebook, timeout=300, record_timing=False).execute(cwd=folder)
        for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = shrunk(output.data["image/png"], Path(folder, "picture.png"))
    # The kernel adds its own versions, which would change the file on every machine.
    notebook.metadata.language_info = {"name": "python"}
    nbformat.write(notebook, NOTEBOOK)


if __name__ == "__main__":
    main()
