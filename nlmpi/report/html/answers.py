"""The figures that the report of a run leads with, and the sentences that qualify them.

The summary of an earlier release lacks many keys, so all but `status`, `time` and `mass` may be missing.
"""

from nlmpi.case.spec import Case
from nlmpi.report.console import mean_window
from nlmpi.report.html.belt_assumptions import is_belt
from nlmpi.report.html.content import Answer, decimals, digits, unit, with_unit
from nlmpi.report.html.listings import Summary, gauge_unit, items
from nlmpi.report.html.speed_law import capacity_text, law_remark
from nlmpi.report.outlets import is_force, is_outlet

# The tables have the rest.
MOST_ANSWERS = 6
# Fewer items than this round to none.
FEW_ITEMS = 0.05


def answers_of(case: Case | None, summary: Summary) -> list[Answer]:
    """A run that has not finished has no answer, and says so in its place."""
    if summary["status"] != "finished":
        return [_no_answer(case, summary)]
    if case and is_belt(case):
        return _of_belt(case, summary)[:MOST_ANSWERS]
    if case and case.rating and "evacuation_time" in summary:
        return _of_crowd(case, summary)
    return _of_general_case(case, summary)[:MOST_ANSWERS]


def remarks_on(case: Case | None, summary: Summary) -> list[str]:
    """What a reader must know beside the answer: the speed law that it rests on, and any jam."""
    if not case:
        return []
    remarks = []
    if case.rating:
        remarks.append(law_remark("This assumes", case.rating.law, capacity_text(case, case.rating)))
    if summary["status"] == "finished" and case.output.jam_density and "jam" in summary:
        remarks.append(_jam_remark(case, summary))
    return remarks


def path_to_refine(case: Case, summary: Summary, answers: list[Answer]) -> str:
    """The number in the summary that is most worth an error bar."""
    if is_belt(case) and (outlets := [gauge.name for gauge in case.gauges if is_outlet(case, gauge)]):
        busiest = max(outlets, key=lambda name: summary["gauges"][name]["value"])
        return f"gauges.{busiest}.mean_rate"
    # A conserved mass is the same on every grid.
    leading = [one.path for one in answers if one.path and not one.path.startswith("mass.")]
    return leading[0] if leading else "peak.density"


def _no_answer(case: Case | None, summary: Summary) -> Answer:
    reached = with_unit(f"t = {summary['time']:g}", case, "time")
    notes = {
        "stopped": f"The run was stopped at {reached}. Continue it with --resume.",
        "running": f"The run is still going, or was killed. Its last snapshot is at {reached}.",
        "failed": f"The run failed at {reached}: {summary.get('error')}",
    }
    unknown = f"The run has no readable summary.json. Its last snapshot is at {reached}."
    return Answer("No answer", "Not finished", notes.get(summary["status"], unknown))


def _of_crowd(case: Case, summary: Summary) -> list[Answer]:
    departed = items(case, summary, "left", "removed")
    if (time := summary["evacuation_time"]) is not None:
        meaning = "until less than half a person is left" if unit(case, "amount") == "people" else ""
        first = Answer("Evacuation time", with_unit(digits(time), case, "time"), meaning, "evacuation_time")
    elif staying := _who_stays(case, summary):
        first = Answer(
            "Evacuation time", "Not evacuated", f"At {with_unit(digits(summary['time']), case, 'time')}: {staying}."
        )
    else:
        return [Answer("Evacuation time", "Nobody was inside")]
    supplied = items(case, summary, "initial", "entered", "added") + summary.get("remaining", {}).get("waiting", 0)
    return [
        first,
        Answer("Have left", with_unit(decimals(departed), case, "amount"), f"of {decimals(supplied)}"),
        *_throughput(case, summary),
    ]


def _who_stays(case: Case, summary: Summary) -> str:
    if not (left := summary.get("remaining")):
        return f"{decimals(items(case, summary, 'final'))} still inside"
    parts = []
    if left["inside"] >= FEW_ITEMS:
        parts.append(f"{decimals(left['inside'])} still inside, densest at {case.grid.describe_place(left['densest'])}")
    if left["waiting"] >= FEW_ITEMS:
        parts.append(f"{decimals(left['waiting'])} waiting to enter")
    if left["more_to_come"]:
        parts.append("more are still to arrive")
    return "; ".join(parts)


def _throughput(case: Case, summary: Summary) -> list[Answer]:
    if not summary.get("throughput"):
        return []
    flow = with_unit(digits(summary["throughput"]), case, "amount", "time")
    return [Answer("Throughput", flow, "while the middle 80% of them left", "throughput")]


def _of_belt(case: Case, summary: Summary) -> list[Answer]:
    delivered, time = items(case, summary, "left", "removed"), summary["time"]
    span, staying = with_unit(f"{time:g}", case, "time"), decimals(items(case, summary, "final"))
    answers = [Answer("Delivered", with_unit(decimals(delivered), case, "amount"), f"{staying} are still on the belts")]
    if time:
        rate = with_unit(digits(delivered / time), case, "amount", "time")
        answers.append(Answer("Mean rate", rate, f"over all {span}, at all outlets"))
    # On a line that is fed, the flow of the middle 80% would only be mistaken for what the line delivers.
    if not items(case, summary, "entered", "added"):
        answers += _throughput(case, summary)
    for gauge in (one for one in case.gauges if is_force(case, one)):
        force = f"{digits(summary['gauges'][gauge.name]['highest'])} N"
        label = f"Highest force on {gauge.name.removesuffix('_force')}"
        answers.append(Answer(label, force, path=f"gauges.{gauge.name}.highest"))
    return answers


def _of_general_case(case: Case | None, summary: Summary) -> list[Answer]:
    at_end = with_unit(f"at t = {summary['time']:g}", case, "time")
    answers = []
    if (time := summary.get("evacuation_time")) is not None:
        answers.append(Answer("Evacuation time", with_unit(digits(time), case, "time"), path="evacuation_time"))
    units = {gauge.name: gauge_unit(case, gauge) for gauge in case.gauges} if case else {}
    for name, gauge in summary.get("gauges", {}).items():
        value = f"{digits(gauge['value'], 6)} {units.get(name, '')}".rstrip()
        answers.append(Answer(f"Gauge {name}", value, at_end, f"gauges.{name}.value"))
    for name, value in summary.get("variables", {}).items():
        answers.append(Answer(f"Variable {name}", digits(value, 6), at_end, f"variables.{name}"))
    for name, mass in summary["mass"].items():
        note = f"{at_end}, from {digits(mass['initial'], 6)} at the start"
        answers.append(Answer(f"Mass of {name}", digits(mass["final"], 6), note, f"mass.{name}.final"))
    if case and "peak" in summary:
        peak = summary["peak"]
        label = "Highest total density" if len(summary["mass"]) > 1 else "Highest density"
        note = f"at t = {digits(peak['time'])}, {case.grid.describe_place(peak)}"
        answers.append(Answer(label, with_unit(digits(peak["density"], 6), case, "density"), note, "peak.density"))
    return answers


def _jam_remark(case: Case, summary: Summary) -> str:
    def when_and_where(peak: Summary) -> str:
        return f"after {with_unit(digits(peak['time'], 3), case, 'time')}, at {case.grid.describe_place(peak)}"

    jam, peak = summary["jam"], summary["peak"]
    limit = with_unit(digits(case.output.jam_density, 3), case, "density")
    if not jam:
        first = f"The density stays below {limit}, so no jam forms."
    elif jam["time"]:
        first = f"The first jam ({limit} or more) forms {when_and_where(jam)}."
    else:
        first = f"There is a jam ({limit} or more) from the start."
    mean = f" as a mean over {mean_window(case)}" if case.output.mean_over else ""
    density = with_unit(digits(peak["density"], 3), case, "density")
    return f"{first} The highest density is {density}{mean}, {when_and_where(peak)}."
