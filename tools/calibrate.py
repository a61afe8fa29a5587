"""The crowd model's defaults beside two measured runs. Rewrites that section of docs/crowd-validation.md.

The trajectories, from Forschungszentrum Juelich, come with PedPy: give the files of runs 040_c_56_h- and 2009_AO_300.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from crowds.layouts import gate
from documents import DOCS, figure, picture, replace_section, table
from papers.runs import run

import nlmpi


class Experiment(NamedTuple):
    flow: float
    frames_a_second: int
    direction: int
    spacings: tuple[float, float]


EXPERIMENTS = {"gate": Experiment(1.148, 25, -1, (0.1, 0.05)), "bottleneck": Experiment(7.165, 16, 1, (0.2, 0.1))}


def flow(results: nlmpi.Results) -> float:
    return results.summary["gauges"]["passed"]["flow"]


def passing_times(path: Path, experiment: Experiment) -> np.ndarray:
    person, frame, _, y = np.loadtxt(path, usecols=range(4), unpack=True)
    beyond = experiment.direction * y > 0
    return (
        np.sort([frame[beyond & (person == one)].min() for one in np.unique(person[beyond])])
        / experiment.frames_a_second
    )


def report(files: dict[str, Path]) -> str:
    drawn, rows, kept = figure(9, 3.4), [], {}
    cases = {"gate": ("Gate of 0.5 m", gate(files["gate"])), "bottleneck": ("Gap of 3.0 m", "bottleneck")}
    for axes, (name, (title, case)) in zip(drawn.subplots(1, 2), cases.items()):
        experiment = EXPERIMENTS[name]
        kept[name], fine = (run(case, {"grid.spacing": spacing}) for spacing in (0.1, 0.05))
        rows.append(
            [
                title,
                experiment.flow,
                *(f"{flow(r):.3f} ({flow(r) / experiment.flow - 1:+.1%})" for r in (kept[name], fine)),
            ]
        )
        times = passing_times(files[name], experiment)
        axes.step(times, np.arange(1, times.size + 1), where="post", label="measured")
        axes.plot(kept[name].series["time"], kept[name].series["passed"], label="computed")
        axes.set(title=title, xlabel="t (s)", ylabel="people passed", xlim=(0, 75))
        axes.legend()
    series = kept["gate"].series
    density = series["before"][(series["time"] > 10) & (series["time"] < 40)].mean()
    widths = 2.0, 2.4, 3.6, 4.4, 5.0
    predicted = [f"{flow(run('bottleneck', {'parameters.width': width})):.2f}" for width in widths]
    return f"""{table(["Flow (people/s)", "Measured", "Model, spacing 0.1 m", "Model, spacing 0.05 m"], rows)}

{picture(drawn, "calibration", "Measured and computed counts")}

In front of the gate, the mean density from 10 to 40 s is {density:.1f} people/m² in the model.
In the experiment it was 7.9 people/m².

For gaps of other widths, the bundled case `bottleneck` predicts the flows below. They have not been compared with
measurements.

{table(["Width of the gap (m)", *widths], [["Flow (people/s)", *predicted]])}"""


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for key in EXPERIMENTS:
        parser.add_argument(key, type=Path, help="trajectory file, in metres")
    replace_section(DOCS / "crowd-validation.md", "calibration", report(vars(parser.parse_args())))
