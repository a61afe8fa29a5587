"""Nonlocal terms whose integrand is kept in an array: those with a delay, and those that sum other terms."""

import functools
from dataclasses import replace

from nlmpi.box import Patch
from nlmpi.case.grid import AXES
from nlmpi.case.spec import Boundary, Case, NonlocalTerm
from nlmpi.features.feature import Feature, SetUp
from nlmpi.features.history import History, history_array
from nlmpi.formula.expr import substitute, where
from nlmpi.formula.planes import Plane, Storage
from nlmpi.native.library import Call
from nlmpi.native.program import Pass
from nlmpi.planning.buffers import Buffer
from nlmpi.planning.cell_arrays import CellArray
from nlmpi.planning.combinations import FastPath
from nlmpi.schemes.cells import SOLID, flagged, kept_plane
from nlmpi.stepping.cell_formulas import CellFormulas
from nlmpi.stepping.hooks import KeptStep, StageHook
from nlmpi.tile.halo import Halo

TARGET = Plane("integrand now", storage=Storage.TILE)


class KeptIntegrands(Feature, StageHook):
    """Before a stage it fills the array of each such term, with its halo. The sums then read that as any density."""

    @staticmethod
    def is_used_by(case: Case) -> bool:
        return any(term.keeps_array for term in case.terms)

    @staticmethod
    def arrays(case: Case) -> list[CellArray]:
        kept = [CellArray(f"integrand of {term.name}", (), other_layers=1) for term in case.terms if term.keeps_array]
        return kept + [history_array(case, term) for term in case.terms if term.delay]

    def __init__(self, set_up: SetUp) -> None:
        self._derived = set_up.scheme.sweeper.derived
        self._histories: list[History] = []
        for term in set_up.run.case.terms:
            if term.keeps_array:
                integrand = _KeptIntegrand(set_up, term)
                self._derived.provide(term.name, integrand.refresh)
                self._histories += [integrand.history] if integrand.history else []
        # A history is written as the clock moves on, which a burst does not show.
        self.supports = frozenset() if self._histories else frozenset([FastPath.BURSTS])

    def after_step(self, step: KeptStep) -> None:
        if any(history.is_due() for history in self._histories):
            self._derived.forget()


class _KeptIntegrand:
    """One term's array. Its methods are collective."""

    def __init__(self, set_up: SetUp, term: NonlocalTerm) -> None:
        sweeper, tile = set_up.scheme.sweeper, set_up.run.tile
        self._delay = term.delay
        self._derived = sweeper.derived
        values = tile.zeros(tile.flags.box, 1)
        tile.tables[kept_plane(tile.case, term)] = self._values = values.layer(0)
        self._halo = Halo(tile, values, tile.halos, [_side(tile.case, term, side) for side in tile.case.boundaries])
        formula = where(flagged(SOLID), 0, tile.equation.apart[term.name])
        self._formulas = CellFormulas(sweeper, Pass({TARGET: formula}))
        self._calls = functools.cache(self._bind)
        self.history = History(set_up.run, term, self._values, self._evaluate) if term.delay else None

    def _bind(self, buffer: Buffer, target: Patch) -> list[Call]:
        return [call for box in self._formulas.boxes for call in self._formulas.bind(buffer, box, {TARGET: target})]

    def _evaluate(self, buffer: Buffer, time: float, target: Patch) -> None:
        self._formulas.run(buffer, time, self._calls(buffer, target))

    def refresh(self, buffer: Buffer, time: float) -> None:
        if self.history:
            self.history.recall(buffer, time + self._derived.time_held_back)
        else:
            self._evaluate(buffer, time, self._values)
        self._halo.fill(max(time - self._delay, 0.0))


def _side(case: Case, term: NonlocalTerm, side: Boundary) -> Boundary:
    """What the integrand is beyond a side. Where a given value does not say, it goes on as it is at the edge."""
    if not side.values:
        return side
    value = substitute(term.stated_of, dict(zip(case.density_names, side.values)))
    return replace(side, values=(value,)) if value.names <= {"t", *AXES} else Boundary("outflow")
