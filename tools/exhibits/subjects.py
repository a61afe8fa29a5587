"""The gallery's sections, and the rule that puts each case into one."""

# ruff: noqa: E501, RUF001

from fnmatch import fnmatch
from typing import Any, NamedTuple


class Subject(NamedTuple):
    heading: str
    introduction: str
    # A case belongs here if its file has one of these tables, or its name matches one of these patterns.
    tables: tuple[str, ...] = ()
    patterns: tuple[str, ...] = ()


SUBJECTS = (
    Subject(
        "Conveyor belts",
        """These cases use the [conveyor model](conveyor.md). The density ρ is the share of full packing, and v is the velocity
of the belts. Feeders add parts and outlets remove them, which the equations below leave out.

- In the **nonlocal** model, G is a Gaussian kernel, and H is a smooth step that switches on the repulsion I where parts are
  packed. The collision velocity c is I, reduced so that no part moves faster than the belt. The length L and the speed
  "push" scale the repulsion. A factor "room", where it appears, falls to 0 in a jam.
- In the **contact** model, a pressure p keeps the parts from overlapping. It makes them slip on the belt, with a
  coefficient κ that follows from Coulomb friction. With several classes of parts, u_k is the density of class k.""",
        tables=("conveyor",),
    ),
    Subject(
        "Crowds",
        """These cases use the [crowd model](crowd.md). The density ρ is in people per square metre, and u_k is that of group k.
The speed law s(ρ) is in metres per second. People walk in the direction e of their route to an exit, which comes from an
eikonal equation. They also steer away from crowding, with the strength a (`avoidance`) and a Gaussian kernel G.
The equations below leave out entrances, exits, pre-movement times, and the way that opposing streams sidestep each other.""",
        tables=("crowd",),
    ),
    Subject(
        "Traffic",
        """The density ρ of cars is 1 in a jam. The cases of Blandin and Goatin are compared with their paper under
[verification](verification.md#blandin-and-goatin-traffic).""",
        patterns=("*traffic*", "lane_drop"),
    ),
    Subject(
        "Feedback and delays",
        """These cases couple the density to ordinary differential equations, or to its own past. See
[variables and delays](variables.md).""",
        tables=("variable",),
        patterns=("delayed_*",),
    ),
    Subject(
        "Sedimentation",
        """The density ρ is the volume fraction of solids, and x is the depth. These cases are compared with their paper under
[verification](verification.md#bürger-et-al-sedimentation).""",
        patterns=("sedimentation_*",),
    ),
    Subject(
        "Published tests in two dimensions",
        "These cases keep the schemes and time steps of their papers. [Verification](verification.md) compares the results.",
        patterns=("rossi_*", "corridor", "keyfitz_kranzer", "*cryption_*"),
    ),
    Subject(
        "Other equations", "Any equation of this kind can be written in a [case file](case-file.md).", patterns=("*",)
    ),
)


def subject_of(name: str, tables: dict[str, Any]) -> Subject:
    """The first subject that fits."""
    return next(
        subject
        for subject in SUBJECTS
        if any(table in tables for table in subject.tables) or any(fnmatch(name, one) for one in subject.patterns)
    )
