"""A table of errors and orders for a paper. It needs no package."""

from collections.abc import Mapping, Sequence

LATEX_HEADER = "% Written by nlmpi.\n"
HEADINGS = "$h$", "$L^1$ error", "order", "$L^2$ error", "order", r"$L^\infty$ error", "order"
# Keeps the exponents clear of the rule above them.
STRUT = r"\rule{0pt}{2.5ex}"
# Users' text must stay text.
ESCAPES = {sign: f"\\{sign}" for sign in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\n": " ",
    "\r": " ",
}


def latex_table(variants: Mapping[str, Sequence[list[float | None]]]) -> str:
    """Each row has a number for each of the HEADINGS. A variant's name stands above its rows, to fit a page's width."""
    lines = [f"\\begin{{tabular}}{{{'r' * len(HEADINGS)}}}", r"\hline", STRUT + _row(list(HEADINGS))]
    for name, rows in variants.items():
        lines.append(r"\hline")
        if name:
            lines.append(_row([rf"\multicolumn{{{len(HEADINGS)}}}{{l}}{{{STRUT}{_text(name)}}}"]))
        for spacing, *numbers in rows:
            cells = [(_order if index % 2 else _error)(number) for index, number in enumerate(numbers)]
            lines.append(STRUT + _row([f"{spacing:.6g}", *cells]))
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
