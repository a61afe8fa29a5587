"""A case's equations as lines of LaTeX: from its formulas as nlmpi resolved them, or from its model."""

import ast
from typing import Any

from exhibits.typesetting import PRODUCT, bracketed, latex, number, parse, product, symbol
from nlmpi.case.spec import Case
from nlmpi.formula import parser
from nlmpi.models.conveyors.collisions import PACKED
from nlmpi.models.speed_laws import LAWS

# Numbers are listed so many to a line.
NUMBERS_A_LINE = 4
GAP = r", \qquad "


def equation_lines(case: Case, tables: dict[str, Any]) -> list[str]:
    """`tables` are those of the case's file. A model expands to pages of formulas, so it is shown as it is defined."""
    if "crowd" in tables:
        return _crowd(case)
    if "conveyor" in tables:
        return _contact(case) if case.contact else _nonlocal_belt(case)
    return GeneralEquations(case).lines()


def _unknown(case: Case) -> tuple[str, list[str]]:
    """The symbol of a model's density, and the definition of their sum if there are several."""
    return ("u_k", [r"\rho = \textstyle\sum_k u_k"]) if len(case.own_names) > 1 else (r"\rho", [])


def _crowd(case: Case) -> list[str]:
    law = LAWS[case.rating.law]
    slowing = parse(repr(law.slowing(law.jam)).replace("density", "rho"))
    speed = law.free_speed
    match slowing:
        case ast.BinOp(numerator, ast.Div(), ast.Constant(divisor)):
            slowing, speed = numerator, speed / divisor
    u, total = _unknown(case)
    return [
        rf"\partial_t {u} + \nabla \cdot \left({u}\,s(\rho)\,\frac{{d}}{{\max(\lvert d \rvert, 1)}}\right) = 0",
        GAP.join([r"d = e - a\,\nabla (G \star \rho)", *total]),
        f"s(\\rho) = {product(ast.Constant(speed), slowing)}",
    ]


def _contact(case: Case) -> list[str]:
    u, total = _unknown(case)
    packed = number(case.contact.packed.value)
    return [
        GAP.join([rf"\partial_t {u} + \nabla \cdot \left({u}\,(v - \kappa \nabla p)\right) = 0", *total]),
        GAP.join([rf"\rho \le {packed}", r"p \ge 0", rf"p\,({packed} - \rho) = 0"]),
    ]


def _nonlocal_belt(case: Case) -> list[str]:
    # The Roe flux cannot take the factor that bounds the density.
    room = "" if case.scheme.numerical_flux.needs_rising_g else r"\text{room}(\rho)\,"
    return [
        rf"\partial_t \rho + \nabla \cdot \left(\rho\,{room}\left(v + H(\rho/{number(PACKED)})\,c\right)\right) = 0",
        GAP.join([r"I = -\text{push}\,\frac{L \nabla A}{\sqrt{1 + \lvert L \nabla A \rvert^2}}", r"A = G \star \rho"]),
    ]


class GeneralEquations:
    """The densities' equations, and then only those terms, variables and parameters that they need."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._tables = case.resolved
        self._parameters = case.resolved.get("parameters", {})
        self._place = ", ".join("xy"[: case.grid.dimensions])
        self._mentioned: list[str] = []

    def lines(self) -> list[str]:
        densities = self._tables["density"]
        laws = [self._law(name, table) for name, table in densities.items()]
        for name, table in self._tables.get("variable", {}).items():
            laws.append(self._variable(name, table))
        initial = [
            f"{symbol(name)}(0, {self._place}) = {latex(self._read(table['initial']))}"
            for name, table in densities.items()
        ]
        definitions, numbers = [], []
        # The list grows meanwhile, since a definition may mention further names.
        for name in self._mentioned:
            if name in self._tables.get("nonlocal", {}):
                definitions += self._term(name, self._tables["nonlocal"][name])
            elif name in self._parameters:
                is_constant = self._case.scope[name].is_number
                line = f"{symbol(name)} = {latex(self._read(self._parameters[name]))}"
                (numbers if is_constant else definitions).append(line)
        rows = [GAP.join(numbers[start : start + NUMBERS_A_LINE]) for start in range(0, len(numbers), NUMBERS_A_LINE)]
        return [*laws, *definitions, *initial, *rows]

    def _value(self, node: ast.expr) -> float | None:
        """The value of a constant expression, and else None."""
        calls = {part.func.id for part in ast.walk(node) if isinstance(part, ast.Call)}
        if calls & {"at", "integral"}:
            return None
        formula = parser.parse(ast.unparse(node), self._case.scope)
        return formula.value if formula.is_number else None

    def _simplified(self, node: ast.expr, in_kernel: bool) -> ast.expr:
        """Without the branches that the parameters rule out. In a kernel x is an offset, so formulas are inlined."""
        match node:
            case ast.Call(ast.Name("where"), [condition, then, otherwise]) if self._value(condition) is not None:
                return self._simplified(then if self._value(condition) else otherwise, in_kernel)
            case ast.Name(name) if in_kernel and isinstance(self._parameters.get(name), str):
                return self._simplified(parse(self._parameters[name]), in_kernel)
        for field, child in ast.iter_fields(node):
            if isinstance(child, ast.expr) and field != "func":
                setattr(node, field, self._simplified(child, in_kernel))
            elif isinstance(child, list):
                child[:] = [self._simplified(one, in_kernel) if isinstance(one, ast.expr) else one for one in child]
        return node

    def _read(self, formula: str | float, in_kernel: bool = False) -> ast.expr:
        """A formula's tree. Its names are noted, to be defined later."""
        tree = self._simplified(parse(formula), in_kernel)
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                name = node.id.removesuffix("_x").removesuffix("_y")
                if name not in self._mentioned:
                    self._mentioned.append(name)
        return tree

    def _vector(self, components: list[str | float]) -> str:
        rows = r" \\ ".join(latex(self._read(component)) for component in components)
        return rf"\begin{{pmatrix}} {rows} \end{{pmatrix}}"

    def _law(self, name: str, table: dict[str, Any]) -> str:
        is_line, fluxes = self._case.grid.dimensions == 1, []
        for entry in table.get("transport", []):
            factors = ast.Name(name), self._read(entry["mobility"])
            if entry["mobility"] == name:
                factors = (parse(f"{name}**2"),)
            if is_line:
                fluxes.append(product(*factors, self._read(entry["velocity"][0])))
            else:
                fluxes.append(f"{product(*factors)} {self._vector(entry['velocity'])}")
        if "flux" in table:
            fluxes.append(latex(self._read(table["flux"][0])) if is_line else self._vector(table["flux"]))
        divergence, gradient = (r"\partial_x", r"\partial_x") if is_line else (r"\nabla \cdot", r"\nabla")
        left, right = [rf"\partial_t {symbol(name)}"], []
        if fluxes:
            left.append(f"{divergence} {bracketed(' + '.join(fluxes))}")
        if "diffusion" in table:
            coefficient = latex(self._read(table["diffusion"]), PRODUCT)
            inner = f"{gradient} {symbol(name)}"
            right.append(f"{divergence} {bracketed(inner if coefficient == '1' else coefficient + ' ' + inner)}")
        if "source" in table:
            right.append(latex(self._read(table["source"])))
        return f"{' + '.join(left)} = {' + '.join(right) or 0}"

    def _variable(self, name: str, table: dict[str, Any]) -> str:
        own = symbol(name)
        if "rate" in table:
            rate, initial = (latex(self._read(table[key])) for key in ("rate", "initial"))
            return rf"\tfrac{{d}}{{dt}}\,{own} = {rate}{GAP}{own}(0) = {initial}"
        if "value" in table:
            return f"{own} = {latex(self._read(table['value']))}"
        if "on" in table:
            on, off = (latex(self._read(table[key])) for key in ("on", "off"))
            return rf"{own} \text{{ is switched on by }} {on} \text{{ and off by }} {off}"
        return rf"{own}(t) \text{{ is given by a table}}"

    def _bound(self, formula: str | float) -> str:
        return "0" if self._value(parse(formula)) == 0 else latex(self._read(formula))

    def _term(self, name: str, table: dict[str, Any]) -> list[str]:
        integrand = latex(self._read(table["of"]), PRODUCT)
        if "delay" in table:
            integrand += bracketed(f"t - {latex(self._read(table['delay']), PRODUCT)}")
        if "kernel" not in table:
            return [f"{symbol(name)} = {integrand}"]
        w = "w" if len(self._tables["nonlocal"]) == 1 else f"w_{{{symbol(name)}}}"
        mean = rf"{w} \star {integrand}"
        if table["normalize"] == "domain":
            mean = rf"\frac{{{w} \star \left({integrand}\,\mathbf{{1}}_\Omega\right)}}{{{w} \star \mathbf{{1}}_\Omega}}"
        kernel = latex(self._read(table["kernel"], in_kernel=True))
        if "radius" in table:
            radius = self._bound(table["radius"])
            support = f"[-{radius}, {radius}]" + ("^2" if self._case.grid.dimensions == 2 else "")
        else:
            support = r" \times ".join(f"[{self._bound(low)}, {self._bound(high)}]" for low, high in table["support"])
        relation = r"\propto" if table["normalize"] is True else "="
        return [f"{symbol(name)} = {mean}", rf"{w}({self._place}) {relation} {kernel} \quad \text{{on }} {support}"]
