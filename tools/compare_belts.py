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
    """Rigid cans without friction and with it. The nonlocal model has none, so it is set beside the former."""
    smooth, rough = bottling.FRICTIONS
    runs = [("contact", smooth), ("nonlocal", smooth), ("contact", rough)]
    rows, errors = [], []
    for name, theirs in bottling.rigid_flows().items():
        errors.append([bottling.model_flow(name, model, friction) / theirs[friction] - 1 for model, friction in runs])
        *without, with_friction = (f"{error:+.0%}" for error in errors[-1])
        rows.append([bottling.LINES[name], f"{theirs[smooth]:.1f}", *without, f"{theirs[rough]:.1f}", with_friction])
        print(rows[-1], flush=True)
    *without, with_friction = (f"{error:.0%}" for error in np.abs(errors).mean(axis=0))
    rows.append(["Mean size of the error", "", *without, "", with_friction])
    header = ["Layout", "No friction (cans/s)", "`contact`", "`nonlocal`", f"Friction {rough} (cans/s)", "`contact`"]
    return table(header, rows)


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
