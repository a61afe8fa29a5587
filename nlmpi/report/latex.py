"""A table of errors and orders for a paper. It needs no package."""

from collections.abc import Sequence

LATEX_HEADER = "% Written by nlmpi.\n"
HEADINGS = "$h$", "$L^1$ error", "order", "$L^2$ error", "order", r"$L^\infty$ error", "order"
# Users' text must stay text.
ESCAPES = {sign: f"\\{sign}" for sign in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row these would be read as options of the line break before it.
    "[": "{[}",
    "*": "{*}",
    "\n": " ",
    "\r": " ",
}


def latex_table(keys: list[str], rows: Sequence[tuple[list[str], list[float | None]]]) -> str:
    """Each row has the values of the varied `keys`, and then a number for each of the HEADINGS."""
    lines = [f"\\begin{{tabular}}{{{'l' * len(keys)}{'r' * len(HEADINGS)}}}", r"\hline"]
    lines.append(_row([*map(_text, keys), *HEADINGS]))
    variant = None
    for values, (spacing, *numbers) in rows:
        if values != variant:
            lines.append(r"\hline")
        labels = [_text(value) if values != variant else "" for value in values]
        cells = [(_order if index % 2 else _error)(number) for index, number in enumerate(numbers)]
        lines.append(_row([*labels, f"{spacing:.6g}", *cells]))
        variant = values
    return LATEX_HEADER + "\n".join([*lines, r"\hline", r"\end{tabular}"]) + "\n"


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _text(text: str) -> str:
    return text.translate(str.maketrans(ESCAPES))


def _error(value: float | None) -> str:
    if not value:
        return "0"
    digits, _, exponent = f"{value:.2e}".partition("e")
    return rf"${digits} \times 10^{{{int(exponent)}}}$" if exponent else digits


def _order(value: float | None) -> str:
    return "--" if value is None else f"${value:.2f}$"
