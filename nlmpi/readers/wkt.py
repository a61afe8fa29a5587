"""Shapes in well-known text (WKT)."""

import re
import warnings
from typing import Any

import numpy as np

from nlmpi import limits
from nlmpi.errors import CaseError, quote
from nlmpi.readers.geometries import check_coordinates, check_count
from nlmpi.readers.text import PASTED


def from_wkt(text: str) -> Any:
    import shapely

    check_count(text.count(","))
    text = re.sub(r"^SRID=\d+;", "", text.translate(PASTED).strip().strip('"'), flags=re.I)
    brackets = np.frombuffer(text.encode(errors="replace"), np.uint8)
    if np.cumsum((brackets == ord("(")).astype(int) - (brackets == ord(")"))).max(initial=0) > limits.TOML_NESTING:
        raise CaseError(f"the WKT is nested deeper than the limit of {limits.TOML_NESTING} levels")
    try:
        with warnings.catch_warnings(action="ignore"):
            shape = shapely.force_2d(shapely.from_wkt(text))
    except (shapely.errors.ShapelyError, NotImplementedError, ValueError) as error:
        raise CaseError(f"{quote(text)} is not valid WKT: {str(error).strip()[:200]}") from None
    check_coordinates(shapely.get_coordinates(shape))
    return shape
