"""The log-log picture of a convergence study."""

from pathlib import Path

from nlmpi.case.spec import Case
from nlmpi.output.distances import Distance
from nlmpi.report.drawing import figure, label, legend_beside, plain, save_among


def draw_orders(case: Case, variants: dict[str, tuple[list[float], list[Distance]]], path: Path) -> Path | None:
    """Draw the errors against the spacings: in each norm, or if there are several variants in L1 for each."""
    picture = figure(7, 4.5)
    axes = picture.subplots()
    spacings, errors = next(iter(variants.values()))
    if len(variants) == 1:
        for name, values in zip(("L1", "L2", "max"), zip(*errors)):
            axes.plot(spacings, values, "o-", label=name)
    else:
        for name, (own_spacings, own_errors) in variants.items():
            axes.plot(own_spacings, [error.l1 for error in own_errors], "o-", label=name)
    for order, style in [(1, "--"), (2, ":"), *[(5, "-.")] * (case.scheme.order == 5)]:
        guide = [errors[0].l1 * (spacing / spacings[0]) ** order for spacing in spacings]
        axes.plot(spacings, guide, style, color="0.5", label=f"order {order}")
    axes.set(xscale="log", yscale="log" if errors[0].l1 else "linear", title=plain(case.title))
    axes.set(xlabel=label(case, "spacing", "length"), ylabel="error" if len(variants) == 1 else "L1 error")
    legend_beside(axes, axes.lines, [str(line.get_label()) for line in axes.lines])
    axes.grid(alpha=0.3)
    return save_among(picture, path)
