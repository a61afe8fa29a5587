"""Whether more is still to come in, were the run to go on."""

import numpy as np

from nlmpi.case.spec import Case
from nlmpi.formula.expr import Expr, evaluate, substitute, walk
from nlmpi.formula.timetables import stated_times
from nlmpi.formula.variables import variables_in
from nlmpi.schemes.equation import Equation

# A rate below this share of its highest value has ended.
ENDED = 1e-6
SAMPLES = 1000


def have_all_arrived(equation: Equation, time: float) -> bool:
    """Whether sources, queues and sides would bring nothing more to an empty floor, and nobody is still to appear."""
    case = equation.case
    queues = [density.queue for density in case.densities if density.queue]
    if any(queue.latecomers and (queue.latecomers.times > time).any() for queue in queues):
        return False
    rates = [queue.rate for queue in queues]
    rates += [law.stated_source for law in equation.balances if not law.density.queue]
    rates += [formula for side in case.boundaries for formula in (*side.values, *side.fluxes)]
    return all(_has_ended(case, rate, time) for rate in rates)


def _has_ended(case: Case, rate: Expr, time: float) -> bool:
    """Whether a rate has died away for good. It is sampled with every field at 1."""
    if variables_in(substitute(rate, dict.fromkeys(case.density_names, 0))):
        # What a variable will do is not known.
        return False
    # The times of a schedule are among the numbers in its formula, unless they take arithmetic or are a timetable.
    numbers = np.concatenate([[part.value for part in walk(rate) if part.is_number], stated_times(rate)])
    later = np.concatenate([time + np.geomspace(1e-6, 100, SAMPLES) * time, numbers[numbers > time] * (1 + 1e-9)])
    earlier = np.concatenate([np.linspace(0, time, SAMPLES), numbers[(numbers > 0) & (numbers < time)] * (1 + 1e-9)])
    values = dict.fromkeys(rate.names, 1.0) | dict.fromkeys(case.density_names, 0.0)
    past, future = (evaluate(rate, values | {"t": times}) for times in (earlier, later))
    return not np.max(future) > ENDED * max(np.max(past), 0)
