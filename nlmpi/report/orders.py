"""The log-log picture of a convergence study."""

from pathlib import Path

from nlmpi.case.spec import Case
from nlmpi.output.distances import Distance
from nlmpi.report.drawing import figure, label, legend_beside, plain, save_among


def draw_orders(case: Case, spacings: list[float], errors: list[Distance], path: Path) -> None:
    picture = figure(7, 4.5)
    axes = picture.subplots()
    for name, values in zip(("L1", "L2", "max"), zip(*errors)):
        axes.plot(spacings, values, "o-", label=name)
    for order, style in [(1, "--"), (2, ":"), *[(5, "-.")] * (case.scheme.order == 5)]:
        guide = [errors[0].l1 * (spacing / spacings[0]) ** order for spacing in spacings]
        axes.plot(spacings, guide, style, color="0.5", label=f"order {order}")
    axes.set(xscale="log", yscale="log" if errors[0].l1 else "linear", title=plain(case.title))
    axes.set(xlabel=label(case, "spacing", "length"), ylabel="error")
    legend_beside(axes, axes.lines, [str(line.get_label()) for line in axes.lines])
    axes.grid(alpha=0.3)
    save_among(picture, path)
