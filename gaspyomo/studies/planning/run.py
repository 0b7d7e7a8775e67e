"""One plan from start to end: search on coarse steps, solve on the wanted ones, verify, replay, and refine."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from gaspyomo.core import progress
from gaspyomo.core.garbage import collector_paused
from gaspyomo.core.progress import logger
from gaspyomo.io.results.plan import Failure, Plan
from gaspyomo.model.plan import build_over
from gaspyomo.nbh.arrays.points import OutOfTime, ending_at
from gaspyomo.network.horizon import Horizon, imbalance
from gaspyomo.nlp.program import is_integral
from gaspyomo.solvers.answer import SolveOptions, SolverAnswer, load, trying, verified
from gaspyomo.studies.planning.clock import PlanClock
from gaspyomo.studies.planning.failure import endure, explain
from gaspyomo.studies.planning.horizons import times_of
from gaspyomo.studies.planning.nlp import HorizonNlp, carried_over
from gaspyomo.studies.planning.replay import PROMISED, ReplayErrors, nearer_theta
from gaspyomo.studies.planning.search import PlanSearch
from gaspyomo.studies.planning.settings import (
    COARSE_STEPS,
    FINE_RETIMING_SHARE,
    FIRST_HORIZON,
    LARGE_NETWORK,
    MAX_OPENING_GAP,
    MAX_REFINEMENTS,
    REPLAY_MARGIN,
    RETIMING_SHARE,
    SAVES_WORK,
    SMOOTHING_GROWTH,
)
from gaspyomo.studies.planning.tables import blank_plan, grid_of, tables_over

COARSE_ONLY = "no time was left for the wanted steps, so these are longer"
LATE = Failure("the time limit came before a plan; give it more time, or longer steps")
LOST = Failure("no point was found, even with gas let in and out at will; see if `solve` finds one, with any edits")


class PlanRun:
    """Makes one plan. `model` is the user's, if there is one; it can be neither refined nor cut short."""

    def __init__(self, horizon: Horizon, model: pyo.Block | None, settings: SolveOptions) -> None:
        self._horizon = horizon
        self._model = model
        self._settings = settings
        self._clock = PlanClock(horizon, settings)
        self._is_interrupted = False
        self._base = blank_plan(horizon)
        cells = horizon.cells.network(horizon.network)
        self._is_large = len(cells.nodes) + len(cells.pipes) >= LARGE_NETWORK
        self._fine_retiming = 0.0 if self._is_large or horizon.profile.trips else FINE_RETIMING_SHARE

    def plan(self) -> Plan:
        """Return the verified plan, or one that says why there is none."""
        progress.set_unit(self._base.unit)
        try:
            with collector_paused():
                return self._after_trip() if self._horizon.profile.trips else self._as_usual()
        except OutOfTime:
            return replace(self._base, failure=LATE)

    def _as_usual(self) -> Plan:
        horizon = self._horizon
        may_prove = self._model is None and self._clock.affords(horizon)
        if may_prove and (cause := imbalance(horizon.periods, horizon.hours, horizon.end, horizon.cells)):
            return replace(self._base, status="infeasible", failure=Failure(cause))
        search = self._search()
        if search.has_point:
            return self._refined(search)
        if search.best is None or search.nlp.is_late:
            return replace(self._base, failure=LATE if search.nlp.is_late else LOST)
        lasts = None if horizon.end == "periodic" else endure(search.nlp, search.best)[0]
        return replace(self._base, failure=explain(search.nlp, search.best, lasts))

    def _after_trip(self) -> Plan:
        """Look ever further, since hours of a deep shortage would only slow the search down. Any plan will do."""
        hours = self._horizon.hours
        span = FIRST_HORIZON
        lasted = None
        while lasted is None or len(lasted.nlp.hours) < len(hours):
            horizon = replace(self._horizon, hours=hours[: max(np.count_nonzero(hours - hours[0] <= span), 2)])
            if not self._clock.affords(horizon):
                return self._lasting(lasted, LATE)
            model = build_over(horizon)
            search = self._new(model) if lasted is None else self._from(lasted, model, 0.0)
            with self._until_stopped(search):
                search.from_periods(until_plan=True)
                search.improve(0.25, until_plan=True)
            if not search.has_point:
                break
            lasted = search
            span = 2 * span
            if self._is_interrupted:
                return self._lasting(lasted, Failure("it was interrupted, and did not look further"))
        else:
            plan = self._refined(lasted)
            return replace(plan, lasts=math.inf if plan.times else None)
        if search.best is None or search.nlp.is_late:
            return self._lasting(lasted, LATE if search.nlp.is_late else LOST)
        nlp = search.nlp
        count, point = endure(search.nlp, search.best)
        failure = explain(nlp, search.best, max(count, len(lasted.nlp.hours) if lasted else 0))
        search.best = point
        with suppress(OutOfTime):
            for length in range(count, max(count - 3, len(lasted.nlp.hours) if lasted else 1), -1):
                cut = self._from(search, self._build(replace(nlp.horizon, hours=hours[:length])), 0.0)
                plan = self._lasting(cut, failure)
                if plan.status == "feasible":  # a finer grid may not get as far
                    return plan
        return self._lasting(lasted, failure)

    def _lasting(self, search: PlanSearch | None, failure: Failure) -> Plan:
        plan = self._base if search is None else self._refined(search)
        lasts = None if failure.time is None else 0.0
        if plan.times:
            lasts = plan.times[-1] - plan.times[0]
        return replace(plan, lasts=lasts, failure=plan.failure if plan.status == "violated" else failure)

    def _search(self) -> PlanSearch:
        """Search on long steps, and carry the point over to ever shorter ones, as far as the time allows."""
        coarse = None
        for horizon in self._coarser():
            if self._clock.affords(horizon):
                with self._until_stopped(coarse):
                    coarse = self._on_long_steps(horizon, coarse)
        has_spare = coarse is not None and coarse.has_point and self._model is None
        search = None
        with self._until_stopped(coarse if has_spare else None):
            search = self._fine(coarse)
        if search is not None and (search.has_point or not (has_spare and search.nlp.is_late)):
            return search
        if coarse is None or not has_spare:
            raise OutOfTime
        logger.warning("%s", COARSE_ONLY)
        self._base = replace(self._base, _notes=(*self._base._notes, COARSE_ONLY))
        return coarse

    def _coarser(self) -> list[Horizon]:
        """Return the horizons with longer steps that save work, the longest first."""
        wanted = self._horizon
        is_pressed = self._model is None and not self._clock.affords(wanted)
        has_choices = wanted.profile.steps or any(
            len(link.modes) > 1 or getattr(link, "max_units", 1) > 1 for link in wanted.network.links
        )
        if not (is_pressed or has_choices):
            return []
        steps = COARSE_STEPS if is_pressed or self._is_large else COARSE_STEPS[-1:]
        horizons = [wanted]
        for step in reversed(steps):
            horizon = times_of(wanted, step)
            if len(horizon.hours) <= SAVES_WORK * len(horizons[0].hours):
                horizons.insert(0, horizon)
        return horizons[:-1]

    def _on_long_steps(self, horizon: Horizon, coarser: PlanSearch | None) -> PlanSearch:
        """These steps are passed over by a plan that changes no state and is not at the network's limit."""
        if coarser is None or coarser.best is None:
            search = self._new(self._build(horizon))
            with self._until_stopped(search):
                search.from_periods()
                search.improve()
            return search
        is_settled = coarser.has_point and not (coarser.incumbent.is_firm or coarser.choices.count(coarser.incumbent.x))
        if is_settled and self._clock.affords(self._horizon):
            return coarser
        search = self._from(coarser, self._build(horizon), 0.5, RETIMING_SHARE)
        return search if search.has_point or not (coarser.has_point and search.nlp.is_late) else coarser

    def _fine(self, coarse: PlanSearch | None) -> PlanSearch:
        model = self._build(self._foreseen(coarse)) if self._model is None else self._model
        if coarse is None or coarse.best is None:
            search = self._new(model)
            coarse = None
        else:
            is_timed = np.diff(coarse.nlp.horizon.hours).max() <= COARSE_STEPS[-1] / 60
            retiming = self._fine_retiming if is_timed else RETIMING_SHARE
            search = self._from(coarse, model, 0.3 if coarse.has_point else 0.1, retiming)
        with self._until_stopped(search):
            values = search.nlp.values
            held = search.nlp.held
            if self._model is not None and not np.isnan(values).any() and is_integral(values[held]).all():
                search.from_point(values, "the model's values")
            if coarse is None or self._model is not None or (coarse.has_point and not search.has_point):
                search.from_periods()
                search.improve(1.0 if coarse is None else 0.3)
        return search

    def _foreseen(self, coarse: PlanSearch | None) -> Horizon:
        """Return the wanted horizon. A large one gets the scheme at once that its replay is likely to ask for."""
        horizon = self._horizon
        if coarse is None or not (self._is_large and coarse.has_point):
            return horizon
        step = float(np.median(np.diff(horizon.hours)))
        miss = (horizon.theta - 0.5) * step * coarse.nlp.fastest_filling(coarse.incumbent.x)
        return replace(horizon, theta=nearer_theta(horizon.theta, miss / PROMISED[2] / (REPLAY_MARGIN / 2)))

    def _build(self, horizon: Horizon) -> pyo.Block:
        if not self._clock.affords(horizon):
            raise OutOfTime
        return build_over(horizon)

    def _new(self, model: pyo.Block) -> PlanSearch:
        hours = model.horizon.hours
        logger.info("%d times, from %g to %g h", len(hours), hours[0], hours[-1])
        nlp = HorizonNlp(model, self._clock.deadline_for(model.horizon))
        return PlanSearch(nlp, self._settings.seed, self._clock.soft_deadline)

    def _from(self, old: PlanSearch, model: pyo.Block, share: float, retiming: float = 0.0) -> PlanSearch:
        """Carry a point over to another model, with these shares of the usual work to find gas and to time changes."""
        search = self._new(model)
        with self._until_stopped(search):
            x = carried_over(old.nlp, old.incumbent.x, search.nlp)
            search.from_point(x, "its choices on these times", is_firm=old.incumbent.is_firm)
            if share:
                search.improve(share, until_plan=True)
            search.retime(retiming)
        return search

    @contextmanager
    def _until_stopped(self, search: PlanSearch | None) -> Iterator[None]:
        """The first Ctrl-C only ends the block, if the search has a plan to go on with."""
        try:
            yield
        except OutOfTime:
            logger.info("the search ends for the time limit")
        except KeyboardInterrupt:
            if self._is_interrupted or search is None or not search.has_point:
                raise
            logger.warning("interrupted; finishing the best plan so far")
            self._is_interrupted = True
            self._clock.soft_deadline = time.perf_counter()

    def _refined(self, search: PlanSearch) -> Plan:
        """Return the first plan whose replay agrees well, or else the one with the least replay error."""
        best: tuple[float, Plan, SolverAnswer] | None = None
        for turn in range(MAX_REFINEMENTS + 1):
            checked = self._verified(search) if search.has_point else None
            if checked is None:
                break
            nlp = search.nlp
            plan, answer, errors = checked
            logger.info("the replay error is %.0f %% of what is allowed", 100 * errors.worst)
            plan = replace(plan, replay_miss=float(errors.errors[0].max(initial=0.0)))
            if faults := errors.faults():
                logger.info("%s", faults[0])
                cause = f"it meets the model, but not its replay on a finer grid: {faults[0]}"
                plan = replace(plan, status="violated", failure=Failure(cause, remedies=("take shorter steps",)))
            if best and best[0] <= min(errors.worst, 1.0):
                break
            best = best if best and best[0] < errors.worst else (errors.worst, plan, answer)
            is_last = turn == MAX_REFINEMENTS or self._model is not None or nlp.is_late
            if errors.worst <= REPLAY_MARGIN or is_last or (self._is_interrupted and not faults):
                break
            before = search
            with self._until_stopped(before):
                search = self._finer(search, errors, turn)
            if search is before:
                break
        if best is None:
            unsure = Failure("a point was found, but could not be brought within the model's tolerances")
            return replace(self._base, failure=LATE if search.nlp.is_late else unsure)
        if self._model is not None:
            load(best[2].variables, best[2].values or ())
        return best[1]

    def _finer(self, old: PlanSearch, errors: ReplayErrors, turn: int) -> PlanSearch:
        progress.say("refining where the replay error is large")
        states = old.choices.numbers(old.incumbent.x)
        switches = (np.roll(states, -1, axis=0) != states).any(axis=1)[: len(errors.hours) - 1]
        finer = errors.finer(old.nlp.horizon, REPLAY_MARGIN / 2, switches)
        is_shock = switches.any() and errors.worst > (1.0 if turn else 2.0)
        model = self._build(replace(finer, opening=MAX_OPENING_GAP / (turn + 1)) if is_shock else finer)
        model.smoothing = SMOOTHING_GROWTH**turn
        search = self._from(old, model, 0.3, self._fine_retiming)
        with self._until_stopped(search):
            search.from_periods(until_plan=True)  # modes that are held throughout send no shock
        return search

    def _verified(self, search: PlanSearch) -> tuple[Plan, SolverAnswer, ReplayErrors] | None:
        nlp = search.nlp
        trial = search.incumbent
        model = search.nlp.model
        progress.say("verifying")
        x = nlp.finish(trial).x[: len(nlp.variables)]
        answer = verified(model, SolverAnswer("finished", nlp.variables, x.tolist()))
        if answer.values is None:
            return None
        with trying(answer.variables, answer.values or ()):
            is_built = nlp.is_as_built
            plan = replace(
                self._base,
                status="feasible",
                objective=float(pyo.value(model.running_cost)) if is_built else answer.objective,
                start_cost=float(pyo.value(model.start_cost)),
                unit=self._base.unit if is_built else "",
                times=tuple(nlp.horizon.hours.tolist()),
                _tables=tables_over(model),
                _grid=grid_of(nlp.horizon),
            )
        with ending_at(self._clock.last_call):
            return plan, answer, ReplayErrors.of(nlp.horizon.network, nlp.horizon.hours, plan._tables, plan.end)
        return None
