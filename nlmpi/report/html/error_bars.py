"""The error bars of a convergence study, as a report shows them."""

from pathlib import Path
from typing import Any, NamedTuple

from nlmpi.errors import CaseError
from nlmpi.report.convergence import ESTIMATES
from nlmpi.report.html.content import Answer
from nlmpi.study.estimates import LEAST_GRIDS, Estimate, described
from nlmpi.study.folder import read_json
from nlmpi.study.tables import in_short

BAR_MEANING = "An error bar covers the error of the grid and the time step, not that of the model or its data."
PLAIN_NAMES = {"evacuation_time": "Evacuation time", "throughput": "Throughput"}


class Measure(NamedTuple):
    """An entry of estimate.json. `variant` names its values of --vary, if there are any."""

    variant: str
    path: str
    estimate: Estimate
    unit: str
    spacing: float
    by_grid: list[float | None]

    def as_answer(self) -> Answer:
        label, found = PLAIN_NAMES.get(self.path, self.path), self.estimate
        label += f", with {self.variant}" if self.variant else ""
        if found.value is None:
            return Answer(label, "No value", "The finest grid gives none.", self.path)
        value = f"{in_short(found.value)} {self.unit}".rstrip()
        if found.uncertainty is None:
            return Answer(label, value, f"No error bar: that needs a value on {LEAST_GRIDS} grids in a row.", self.path)
        if not found.converges:
            return Answer(
                label, "Does not converge", f"The finest grid gives {value}, with an unknown error.", self.path
            )
        note = f"from {len(self.by_grid)} grids, down to a spacing of {self.spacing:.4g}"
        return Answer(label, described("", found, self.unit).removeprefix(" = "), note, self.path)


def damaged(path: Path) -> CaseError:
    return CaseError(f"{path} is damaged; run the study again with --resume, which writes it anew")


def read_measures(study: Path) -> list[Measure]:
    """There are none if the study was run without --measure."""
    if not (path := study / ESTIMATES).exists():
        return []
    try:
        measures = _measures_in(read_json(path), "")
        for one in measures:
            one.as_answer()
    except (AttributeError, KeyError, TypeError, ValueError):
        raise damaged(path) from None
    return measures


def _measures_in(saved: dict[str, Any], variant: str) -> list[Measure]:
    measures = []
    for key, entry in saved.items():
        if "uncertainty" in entry:
            found = Estimate(*(entry[name] for name in Estimate._fields))
            measures.append(Measure(variant, key, found, entry["unit"], entry["spacing"], entry["by_grid"]))
        else:
            measures += _measures_in(entry, key)
    return measures


def measures_of_run(run: Path) -> list[Measure]:
    """Those of the study around a run, if the run is its finest grid."""
    run = run.resolve()
    is_variant = run.parent.name.startswith("variant-")
    measures = read_measures(run.parent.parent if is_variant else run.parent) if run.name.startswith("level-") else []
    variants = list(dict.fromkeys(one.variant for one in measures))
    return [
        one._replace(variant="")
        for one in measures
        if run.name == f"level-{len(one.by_grid) - 1}"
        and (run.parent.name == f"variant-{variants.index(one.variant)}" if one.variant else not is_variant)
    ]
