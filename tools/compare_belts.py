"""Set both conveyor models beside simulated parts, and rewrite the two tables in docs/belt-validation.md."""

import argparse

import numpy as np
from belts import bottling
from belts.layouts import LAYOUTS, count, flow
from documents import DOCS, replace_section, table

RUNS = [("contact", 0.02), ("contact", 0.01), ("nonlocal", 0.02), ("nonlocal", 0.01)]
DESCRIPTIONS = {
    "bundled": "Diverter at 45°, gap 28 cm",
    "angle30": "The same at 30°",
    "angle60": "The same at 60°",
    "gap15": "45°, gap 15 cm",
    "gap08": "45°, gap 8 cm",
    "heavy28": "A jam, gap 28 cm",
    "heavy15": "A jam, gap 15 cm",
    "transfer": "Onto a belt at a right angle",
    "merge": "Two loads merge",
}


def discs_table() -> str:
    """Frictionless discs on nine layouts, and each model's error at two spacings."""
    from belts import discs

    rows, errors = [], []
    for name, layout in LAYOUTS.items():
        theirs = discs.flow(layout)
        errors.append([flow(layout, *settings) / theirs - 1 for settings in RUNS])
        rows.append([DESCRIPTIONS[name], count(layout), f"{theirs:.1f}", *(f"{error:+.0%}" for error in errors[-1])])
        print(rows[-1], flush=True)
    rows.append(["Mean size of the error", "", "", *(f"{error:.0%}" for error in np.abs(errors).mean(axis=0))])
    header = ["Layout", "Parts", "Discs (parts/s)", *(f"`{model}`, {100 * h:g} cm" for model, h in RUNS)]
    return table(header, rows)


def rigid_table() -> str:
    """Rigid cans at each friction, and the error of `contact`. The nonlocal model has no friction."""
    header, columns = ["Layout"], [[*bottling.LINES.values(), "Mean size of the error"]]
    for friction in bottling.FRICTIONS:
        header.append(f"Friction {friction:g} (cans/s)")
        columns.append([*(f"{flow:.1f}" for flow in bottling.rigid_flows(friction).values()), ""])
        for model in ["contact"] if friction else ["contact", "nonlocal"]:
            errors = list(bottling.flow_errors(model, friction).values())
            header.append(f"`{model}`")
            columns.append([*(f"{error:+.0%}" for error in errors), f"{np.abs(errors).mean():.0%}"])
            print(model, friction, columns[-1], flush=True)
    return table(header, zip(*columns))


TABLES = {"discs": discs_table, "rigid": rigid_table}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=TABLES, help="rewrite this table alone")
    parser.add_argument("--simulate", action="store_true", help="first take the rigid cans' flows anew, with pymunk")
    arguments = parser.parse_args()
    if arguments.simulate:
        try:
            bottling.simulate_rigid_flows()
        except ModuleNotFoundError as error:
            parser.error(f"--simulate needs {error.name}; install it with pip install -e '.[rigid]'")
    for section in [arguments.only] if arguments.only else TABLES:
        replace_section(DOCS / "belt-validation.md", section, TABLES[section]())
