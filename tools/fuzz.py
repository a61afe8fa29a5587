"""Feed mangled formulas and case files to the reader. Each must be accepted or refused, and quickly."""

import argparse
import copy
import math
import random
import sys
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nlmpi
from nlmpi.case.text import parse_toml
from nlmpi.loading import bundled_cases

PIECES = """x y t rho A A_x pi dx 0 1 2.5 1e308 1e-320 9 ( ( ) ) , + - * / ** ^ < <= == and or not where( min( sqrt(
log( atan2( exp( floor( lambda . [ ] ' " \\ ; : = __import__( eval( \u2212 \u00b2 \0""".split()
ODD_VALUES = [
    *(
        0,
        -1,
        1e-320,
        1e308,
        math.nan,
        math.inf,
        10**400,
        True,
        "",
        "x",
        "1/0",
        "9**9**9**9",
        "\0",
        "/dev/zero",
        "~nobody/",
    ),
    *([], [[]], [0], [0, 0], [1, -1], [[0, 0], [0, 0]], [[0, 0], [1, 1], [2, 2]], [[[1e300, 0]]], ["a", {}], [{}]),
    *({}, {"value": {}}, {"file": ""}, {"file": "."}, {"x": 1}, {"centre": [0, 0]}, "POINT (0 0)", "POLYGON EMPTY"),
]
WATCHED_EVENTS = "exec", "os.system", "subprocess.Popen"


def formula(rng: random.Random) -> str:
    return " ".join(rng.choices(PIECES, k=rng.randint(1, 12))) * rng.choice([1, 1, 1, 1, 300])


def slots(tree: Any) -> Iterator[tuple[Any, Any]]:
    for key in tree if isinstance(tree, dict) else range(len(tree)) if isinstance(tree, list) else ():
        yield tree, key
        yield from slots(tree[key])


def mangled_tables(text: str, rng: random.Random) -> dict[str, Any]:
    tables = tomllib.loads(text)
    for _ in range(rng.randint(1, 2)):
        places = list(slots(tables))
        holder, key = rng.choice(places)
        if rng.random() < 0.15:
            value = holder.pop(key)
            if isinstance(holder, dict) and rng.random() < 0.5:
                holder[rng.choice([*PIECES, *(str(name) for _, name in places)])] = value
        else:
            other, name = rng.choice(places)
            holder[key] = copy.deepcopy(
                rng.choice([formula(rng), rng.choice(ODD_VALUES), rng.choice(ODD_VALUES), other[name]])
            )
    return tables


def mangled_text(text: str, rng: random.Random) -> str:
    start = rng.randrange(len(text))
    return (
        text[:start]
        + rng.choice([*PIECES, "\n", "[", "{", "a."]) * rng.choice([0, 1, 5000])
        + text[start + rng.randint(0, 9) :]
    )


def fuzz(trials: int, seed: int) -> tuple[int, float]:
    """Returns the number refused and the longest time taken. Anything but a refusal is raised."""
    rng, refused, longest = random.Random(seed), 0, 0.0
    texts = [path.read_text(encoding="utf-8") for path in bundled_cases().values()]
    for trial in range(trials):
        text, began = rng.choice(texts), time.perf_counter()
        try:
            nlmpi.load(mangled_tables(text, rng) if trial % 4 else parse_toml(mangled_text(text, rng), "text"))
        except nlmpi.CaseError as error:
            assert "\n" not in str(error) and len(str(error)) < 1000, str(error)
            refused += 1
        except Exception as error:
            error.add_note(f"in trial {trial} of seed {seed}")
            raise
        longest = max(longest, time.perf_counter() - began)
    return refused, longest


def forbid_running_code(event: str, details: tuple[Any, ...]) -> None:
    """Imports execute code too, but from files."""
    if event in WATCHED_EVENTS and not (event == "exec" and Path(details[0].co_filename).is_file()):
        raise RuntimeError(f"the reader caused the audit event {event}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=50_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for name in bundled_cases():
        nlmpi.load(name)
    sys.addaudithook(forbid_running_code)
    count, seconds = fuzz(arguments.trials, arguments.seed)
    print(
        f"{arguments.trials} cases: {count} refused, the rest accepted; none ran code; the slowest took {seconds:.2f} s"
    )
