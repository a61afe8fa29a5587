"""Which heading of a table names the time, and in what unit. Positions and measured series share this."""

import re

# Matched against a heading's words, joined without anything between them.
TIME = re.compile(
    r"(?:sim(?:ulation)?|elapsed|date|frame|time|timestep)?"
    r"(?:t|time|timestamp|zeit|ts|sec(?:ond)?s?|date|elapsed|step|tick|iter(?:ation)?)"
    r"(?:in)?(?:(?:milli|micro|nano)?sec(?:ond)?s?|s|ms|msec|us|\u00b5s|ns|min(?:ute)?s?|h|hrs?|hours?|d|days?"
    r"|utc|no|nr|num(?:ber)?|index|idx)?"
)
SECONDS = {
    r"s|sec(ond)?s?": 1.0,
    r"ms|msec|millisec(ond)?s?": 1e-3,
    r"us|\u00b5s|microsec(ond)?s?": 1e-6,
    r"ns|nanosec(ond)?s?": 1e-9,
    r"min(ute)?s?": 60.0,
    r"h|hrs?|hours?": 3600.0,
    r"d|days?": 86400.0,
}
COUNT = re.compile(r"step|tick|iter|iteration|no|nr|index")


def _words(heading: str) -> list[str]:
    """TimeInMs and time(ms) both end in the word ms."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=time)(?!stamp)", " ", heading[:100]).lower()
    return re.findall(r"[^\W\d_]+", spaced) or [""]


def names_the_time(heading: str) -> bool:
    return bool(TIME.fullmatch("".join(_words(heading))))


def counts_steps(heading: str) -> bool:
    """Whether a heading of times is that of a count, such as `step`, and so has no unit."""
    return bool(COUNT.fullmatch(_words(heading)[-1]))


def seconds_in(text: str) -> float | None:
    """The seconds in the unit with which a heading or a unit's name ends, if that is a unit of time."""
    word = _words(text)[-1]
    return next((seconds for pattern, seconds in SECONDS.items() if re.fullmatch(pattern, word)), None)
