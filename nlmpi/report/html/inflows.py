"""The rates of feeders and entrances, read back from the sources that a model has written for them."""

from collections.abc import Iterator

from nlmpi.case.spec import Case
from nlmpi.formula.expr import ONE, Expr, name, walk
from nlmpi.report.html.content import Listing, formula_text, heading, with_schedule_names


def inflow_listing(case: Case, kind: str, joins: str) -> Listing:
    """`kind` is "feeder" or "entrance", and `joins` the heading for the density that it adds to."""
    rows = [
        [label, density, with_schedule_names(case, formula_text(rate))]
        for label, density, rate in _inflows(case, f"{kind}_")
    ]
    header = [kind.capitalize(), joins, heading("Rate", case, "amount", "time")]
    return Listing(f"{kind.capitalize()}s", header, rows, text_columns=3)


def _inflows(case: Case, prefix: str) -> Iterator[tuple[str, str, Expr]]:
    """A model multiplies each rate, a formula of t, by a field that is named after the feeder or the entrance."""
    rates = {one.queue.density: one.queue.rate for one in case.densities if one.queue}
    for density in (one for one in case.densities if not one.queue):
        source = rates.get(density.name, density.source)
        for label in (one for one in case.fields if one.startswith(prefix) and one in source.names):
            products = (
                part for part in walk(source) if part.op == "mul" and any(arg is name(label) for arg in part.args)
            )
            rate = next((arg for part in products for arg in part.args if arg.names <= {"t"}), ONE)
            yield label.removeprefix(prefix), density.name, rate
