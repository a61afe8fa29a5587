from pathlib import Path
from typing import Any


def expand(raw: dict[str, Any], folder: Path) -> dict[str, Any]:
    return raw
