"""The key `scheme.flux`: a name, a formula, or a default that suits the equation."""

from collections.abc import Mapping
from dataclasses import replace

from nlmpi.case.coupling import coupling_terms, is_coupled
from nlmpi.case.spec import Density, NonlocalTerm, Scheme, Time
from nlmpi.case.table import Table, blame, checked_formula
from nlmpi.errors import CaseError
from nlmpi.formula.expr import Expr, adjustable, substitute
from nlmpi.formula.parser import mentioned_names
from nlmpi.numerics import formula_flux
from nlmpi.numerics.fluxes import FLUXES

SCALAR_DEFAULT, SYSTEM_DEFAULT = "godunov", "rusanov"


def read_flux(table: Table) -> tuple[str, Expr | None]:
    """The flux's name, and its formula if it is the case's own."""
    if not isinstance(table.raw.get("flux"), dict):
        return table.choice("flux", FLUXES, SCALAR_DEFAULT), None
    inner = table.table("flux", "formula")
    text = inner.text("formula")
    with blame(inner.key("formula")):
        return "formula", parse_flux(text, table.scope)


def parse_flux(text: str, scope: Mapping[str, Expr]) -> Expr:
    """A flux's formula. The names in the case's `scope` win over those that belong to a face."""
    for label in sorted(mentioned_names(text) & formula_flux.NAMES.keys() & scope.keys()):
        if not scope[label].is_number:
            raise CaseError(f"the case's own {label!r} hides the {label} of a flux; rename it")
    return checked_formula(text, {**formula_flux.NAMES, **scope}, list(formula_flux.NAMES), formula_flux.FUNCTIONS)


def settled_scheme(
    table: Table, scheme: Scheme, densities: tuple[Density, ...], terms: tuple[NonlocalTerm, ...], time: Time
) -> Scheme:
    """The scheme with what depends on the rest of the case: the default flux, and the step in a flux's formula."""
    if not scheme.flux_given and (is_coupled(densities) or coupling_terms(densities, terms)):
        table.raw["flux"] = SYSTEM_DEFAULT
        scheme = replace(scheme, flux=SYSTEM_DEFAULT)
    if scheme.flux_formula is not None and "dt" in scheme.flux_formula.names:
        if time.dt is None:
            table.refuse(
                "flux.formula", "uses dt, so it needs a fixed time.dt: the automatic step follows from the flux"
            )
        scheme = replace(scheme, flux_formula=substitute(scheme.flux_formula, {"dt": adjustable(time.dt, "dt")}))
    for density in densities:
        if density.flux and scheme.numerical_flux.of_term:
            coupled = is_coupled(densities)
            suitable = [key for key, flux in FLUXES.items() if (flux.takes_systems if coupled else not flux.of_term)]
            raise CaseError(
                f"density.{density.name}.flux: needs scheme.flux = {' or '.join(suitable)}; "
                f"{scheme.flux} takes `transport`"
            )
    return scheme
