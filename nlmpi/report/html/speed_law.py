"""What a report says about a crowd's speed law, on which every evacuation time rests."""

from nlmpi.case.spec import Case, Rating
from nlmpi.report.html.content import Fact, with_unit

HURRIED_CAVEAT = (
    "That law is for people in a hurry: its doors pass nearly twice what design rules allow, so do not base a design "
    "on it."
)
ORIGINS = {
    "hurried": f"It was fitted to two bottleneck experiments. {HURRIED_CAVEAT}",
    "calm": "It was fitted to six corridor experiments with people in no hurry, and is not a design rule.",
    "weidmann": "It is Weidmann's fundamental diagram of 1993, for everyday walking.",
    "sfpe": "It is the hydraulic model of the SFPE Handbook.",
    "imo": "It follows the IMO's guideline MSC.1/Circ.1238 for passenger ships, and is meant for clear widths.",
}
OWN_ORIGIN = "It is the case's own, so check that capacity against the rule that applies."


def capacity_text(case: Case, rating: Rating) -> str:
    return with_unit(f"{rating.capacity:.3g}", case, "amount", "length", "time")


def law_fact(case: Case, rating: Rating) -> Fact:
    """The entry among the assumptions."""
    origin = ORIGINS.get(rating.law, OWN_ORIGIN)
    return (
        "Speed law",
        f"{rating.law}, with a capacity (highest specific flow) of {capacity_text(case, rating)}. {origin}",
    )


def law_remark(opening: str, law: str, capacity: str) -> str:
    """The sentence beside the answer. Its `opening` is such as "This assumes"."""
    caveat = f" {HURRIED_CAVEAT}" if law == "hurried" else ""
    return f"{opening} the speed law {law}, with a capacity of {capacity}.{caveat}"
