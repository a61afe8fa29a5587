"""What `nlmpi check` shows besides the plan: the equations as they were read, and how the run will step."""

from nlmpi.case.spec import Case
from nlmpi.numerics.reconstructions import ORDERS
from nlmpi.planning.combinations import FastPath

# A model's formulas can fill pages. The saved case.toml has them in full.
LONGEST_EQUATION = 400


def equation_rows(equations: list[str]) -> list[list[str]]:
    """A label and a text for each line."""
    texts = [text if len(text) <= LONGEST_EQUATION else text[:LONGEST_EQUATION] + " ..." for text in equations]
    return _under_one_label("equation", texts)


def stepper_rows(case: Case, ruled_out: dict[FastPath, str]) -> list[list[str]]:
    """The stepper, the fast paths that it has, and the reason for each that is off."""
    integrator = ORDERS[case.scheme.order].integrator.name
    if case.time.dt:
        stepper = f"fixed, by {integrator}"
    else:
        stepper = f"automatic, by {'euler or heun' if integrator == 'euler' else integrator}"
    open_paths = ", ".join(path.value for path in FastPath if path not in ruled_out)
    reasons = [f"{path.value}: {reason}" for path, reason in ruled_out.items()]
    return [["stepper", stepper], ["fast paths", open_paths or "none"], *_under_one_label("off", reasons)]


def _under_one_label(label: str, texts: list[str]) -> list[list[str]]:
    return [[label if index == 0 else "", text] for index, text in enumerate(texts)]
