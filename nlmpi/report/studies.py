"""The pictures of a sweep and of a search."""

from pathlib import Path
from typing import Any

from nlmpi.report.drawing import figure, legend_beside, plain, save_among
from nlmpi.study.tables import shown


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def draw_sweep(title: str, keys: list[str], paths: list[str], rows: list[list[Any]], file: Path) -> Path | None:
    """Each measure against the key with the most values, with a curve for each combination of the others."""
    along = max(range(len(keys)), key=lambda index: len({shown(row[index]) for row in rows}))
    is_numeric = all(_is_number(row[along]) for row in rows)
    curves: dict[str, list[list[Any]]] = {}
    for row in sorted(rows, key=lambda row: row[along]) if is_numeric else rows:
        others = (f"{key} = {shown(value)}" for index, (key, value) in enumerate(zip(keys, row)) if index != along)
        curves.setdefault(", ".join(others), []).append(row)
    picture = figure(8, 2.6 * len(paths) + 0.8)
    picture.suptitle(plain(title))
    for column, (path, (axes,)) in enumerate(
        zip(paths, picture.subplots(len(paths), sharex=True, squeeze=False)), len(keys)
    ):
        for some in curves.values():
            x = [row[along] if is_numeric else plain(shown(row[along])) for row in some]
            axes.plot(x, [row[column] if _is_number(row[column]) else float("nan") for row in some], "o-")
        if len(curves) > 1:
            legend_beside(axes, axes.lines, list(curves))
        axes.set(xlabel=plain(keys[along]), ylabel=plain(path))
        axes.grid(alpha=0.3)
        axes.label_outer()
    return save_among(picture, file)


def draw_search(
    title: str,
    path: str,
    trials: list[tuple[dict[str, float], float]],
    best: tuple[dict[str, float], float],
    file: Path,
) -> None:
    """Each trial's value against each key, with the best marked."""
    keys = list(best[0])
    picture = figure(8, 2.6 * len(keys) + 0.6)
    picture.suptitle(plain(title))
    for key, (axes,) in zip(keys, picture.subplots(len(keys), squeeze=False)):
        axes.plot([values[key] for values, _ in trials], [value for _, value in trials], "o", markersize=4)
        axes.plot(best[0][key], best[1], "*", markersize=13, color="tab:red")
        legend_beside(axes, axes.lines, ["trials", "best"])
        axes.set(xlabel=plain(key), ylabel=plain(path))
        axes.grid(alpha=0.3)
    save_among(picture, file)
