"""Variables: numbers that change during a run, and that formulas read as they read t. docs/variables.md has more."""

import functools
import math
from typing import Any

import numpy as np

from nlmpi.case.spec import Case
from nlmpi.case.variables import Computed, Evolving, Measurand, Switch, Variable
from nlmpi.features.feature import Feature, SetUp
from nlmpi.features.integrals import DomainIntegral
from nlmpi.features.point_values import PointValue
from nlmpi.features.variable_limits import Moment, VariableLimits
from nlmpi.formula.expr import Expr, evaluate, name
from nlmpi.formula.variables import scalar_of, with_names
from nlmpi.numerics.waves import ByMethod
from nlmpi.planning.buffers import Buffer
from nlmpi.runtime.notices import Finding
from nlmpi.schemes.cells import DT, TIME, blend_weight
from nlmpi.stepping.attempt import Attempt
from nlmpi.stepping.derived import Refresh
from nlmpi.stepping.hooks import KeptStep, RunningStage, StageHook


class Variables(Feature, StageHook):
    """All ranks work out the same values.

    Each buffer of densities has its own values of the variables with a rate. So those go through the stages as the
    densities do, and a rejected step leaves no trace in them either.
    """

    @staticmethod
    def is_used_by(case: Case) -> bool:
        return bool(case.variables)

    def __init__(self, set_up: SetUp) -> None:
        self._run = run = set_up.run
        self._sweeper = sweeper = set_up.scheme.sweeper
        variables = run.case.variables
        evolving = {label: one for label, one in variables.items() if isinstance(one, Evolving)}
        self._rates = {label: with_names(one.rate) for label, one in evolving.items()}
        self._switches = {
            label: tuple(map(with_names, one.formulas)) for label, one in variables.items() if isinstance(one, Switch)
        }
        saved = run.state.register("variables", self._save) or {}
        self._by_buffer = np.zeros((len(run.tile.buffers), len(evolving)))
        self._by_buffer[run.tile.current] = saved.get("evolving", [one.initial for one in evolving.values()])
        self._is_on: dict[str, bool] = dict(saved.get("switches", dict.fromkeys(self._switches, False)))
        self._limits = VariableLimits(sweeper.equation, self._rates, saved.get("limits"))
        self._start: Moment | None = None
        for label, one in variables.items():
            sweeper.derived.provide(label, self._refresh(label, one))
        if not saved:
            self._settle()

    def _save(self) -> dict[str, Any]:
        evolving = self._by_buffer[self._run.tile.current].tolist()
        return {"evolving": evolving, "switches": dict(self._is_on), "limits": self._limits.save()}

    def _refresh(self, label: str, one: Variable) -> Refresh:
        """The function that gives a variable its value for a state."""
        scalar, value_at = name(scalar_of(label)), self._evaluator(label, one)

        def refresh(buffer: Buffer, time: float) -> None:
            self._sweeper.scalars[scalar] = self._run.tile.variables[scalar.value] = value_at(buffer, time)

        return refresh

    def _evaluator(self, label: str, one: Variable) -> Any:
        if isinstance(one, Evolving):
            column = list(self._rates).index(label)
            return lambda buffer, time: float(self._by_buffer[buffer, column])
        if isinstance(one, Switch):
            return lambda buffer, time: float(self._is_on[label])
        if isinstance(one, Computed):
            formula = with_names(one.value)
            return lambda buffer, time: self._evaluate(formula, time)
        assert isinstance(one, Measurand)
        of = self._sweeper.equation.apart[label]
        if not one.point:
            return DomainIntegral(self._sweeper, of)
        return functools.partial(self._at_point, PointValue(self._sweeper, of), list(map(with_names, one.point)))

    def _at_point(self, value: PointValue, point: list[Expr], buffer: Buffer, time: float) -> float:
        return value(buffer, time, [self._evaluate(coordinate, time) for coordinate in point])

    def _evaluate(self, formula: Expr, time: float) -> float:
        return float(evaluate(formula, {"t": time, **self._run.tile.variables}))

    def _moment(self, time: float) -> Moment:
        """The variables as they were last worked out, with their rates."""
        rates = np.array([self._evaluate(rate, time) for rate in self._rates.values()])
        return Moment(time, dict(self._run.tile.variables), rates)

    def after_stage(self, stage: RunningStage) -> None:
        """Take the stage's Euler step, and blend it as the densities are."""
        scalars, path = self._sweeper.scalars, stage.buffers.path
        now = self._moment(scalars[TIME])
        if (path[0], now.time) == (self._run.tile.current, self._run.clock.time):
            self._start = now
        if not self._rates:
            return
        with np.errstate(all="ignore"):
            euler = self._by_buffer[path[0]] + scalars[DT] * now.rates
            blended = enumerate(stage.buffers.blended)
            blends = (scalars[blend_weight(slot)] * (self._by_buffer[buffer] - euler) for slot, buffer in blended)
            self._by_buffer[path[-1]] = sum(blends, euler)

    def accuracy_limits(self, attempt: Attempt) -> ByMethod:
        assert self._start is not None
        time = self._start.time + attempt.dt
        self._sweeper.derive(attempt.buffer, time)
        return self._limits.after(self._start, self._moment(time), attempt.integrator, self._flipping(time))

    def after_step(self, step: KeptStep) -> None:
        run = self._run
        if self._start is not None and run.case.time.dt and (label := self._limits.unstable(self._start, step.dt)):
            run.notices.warn_once(
                f"variable {label}",
                f"time.dt = {step.dt:.4g} is too long for variable.{label} at t = {run.clock.time:.6g}, which reacts "
                "to itself or to other variables within a step; shorten it, or set time.cfl",
            )
        self._limits.keep()
        self._settle()

    def _flipping(self, time: float) -> list[str]:
        """The switches that should change, by the variables as they were last worked out. `off` wins over `on`."""
        return [
            label
            for label, (on, off) in self._switches.items()
            if self._is_on[label]
            != ((self._is_on[label] or self._evaluate(on, time) != 0) and self._evaluate(off, time) == 0)
        ]

    def _settle(self) -> None:
        """Flip the switches for the present state, and end the run if a variable is no number."""
        run, time = self._run, self._run.clock.time
        # One switch may flip another at once. Two that keep flipping each other go on after the next step.
        for _ in range(len(self._switches) + 1):
            self._sweeper.derive(run.tile.current, time)
            if not (flipping := self._flipping(time)):
                break
            for label in flipping:
                self._is_on[label] = not self._is_on[label]
                self._limits.note_flip(label, time)
            self._sweeper.derived.forget()
        for label in run.case.evaluation_order:
            if not math.isfinite(run.tile.variables.get(scalar_of(label), 0.0)):
                key = f"variable.{label}" if label in run.case.variable_columns else label
                cause = "look for a formula that is undefined then, or a step that is too long"
                run.notices.fail_from_this_rank(Finding(time, f"{key} is not finite at t = {time:.6g}; {cause}"))
