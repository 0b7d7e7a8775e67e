"""The search for a plan: NBH on steady periods, the DP over time and the NLP on the whole, in turn while they gain."""

import math
from collections.abc import Iterator

import numpy as np

from gaspyomo.core import progress
from gaspyomo.core.progress import logger
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.anytime import AnytimeSearch
from gaspyomo.network.data import HOUR
from gaspyomo.studies.planning.nlp import HUGE_CUTOFF, HorizonNlp, PlanPoint, from_state, point_with_values
from gaspyomo.studies.planning.periods import SteadyPeriods
from gaspyomo.studies.planning.schedules import ScheduleMoves, Schedules
from gaspyomo.studies.planning.settings import (
    HOPELESS_FACTOR,
    LARGE_NLP,
    LONG_HORIZON,
    LONG_SHARE,
    MAX_ROUNDS,
    MAX_TRIALS,
    MIN_GAIN,
    MIN_TRIALS,
    MORE_WITHOUT_PLAN,
    NEGLIGIBLE_COST,
    PATIENCE_WITH_PLAN,
    PATIENCE_WITHOUT_PLAN,
    SWITCH_HOURS,
    TRIAL_SIZE,
)

POOL_SIZE = 6  # trials among which the DP chooses


class PlanSearch(AnytimeSearch[PlanPoint | None]):
    """The search for a plan. The incumbent may still have unmet demand.

    It stops at `soft_deadline` once it has a feasible plan, and at the NLP's deadline otherwise.
    """

    def __init__(self, nlp: HorizonNlp, seed: int, soft_deadline: float) -> None:
        super().__init__(None, nlp.deadline)
        self.soft_deadline = soft_deadline
        self.announce = lambda row: progress.gain(row["cost"], row["stage"])
        self.nlp = nlp
        self.choices = Schedules(nlp)
        if nlp.horizon.start is not None:
            nlp.hold_start(from_state(nlp, nlp.horizon.start))
        self._periods = SteadyPeriods(nlp, seed)
        self._moves = ScheduleMoves(nlp, self.choices, self._periods.load)
        self._pool: list[PlanPoint] = []
        self._seen: set[bytes] = set()
        self._failed: set[tuple[int, ...]] = set()
        self._stations_cost = 0.0  # of the best point, in the merit
        self._costs_nothing = False  # so that nothing is left to gain
        size = np.count_nonzero((nlp.lower < nlp.upper)[nlp.grid]) / len(nlp.grid)
        share = min(TRIAL_SIZE / max(size, 1), 1.0) ** 2
        if nlp.is_large:
            share *= float(np.clip(LONG_HORIZON / np.ptp(nlp.horizon.hours), LONG_SHARE, 1.0))
        self._trials = max(MAX_TRIALS * share, MIN_TRIALS) if math.isinf(soft_deadline) else MAX_TRIALS

    def from_point(self, x: Array, source: str, *, is_firm: bool = False) -> None:
        """Try a point's choices, with all safeguards. See `PlanPoint` for `is_firm`."""
        self._keep(self.nlp.as_it_is(x), source)
        if is_firm and (lawful := self.choices.lawful(x)) is not None:
            self._keep(self.nlp.solve_firmly(lawful, self.nlp.bounds(lawful)), source)
            if self.has_point:
                return
        self._try(x, source, math.inf)

    def from_periods(self, *, until_plan: bool = False) -> None:
        """Try NBH's choices for each period, held throughout."""
        nlp = self.nlp
        periods = self._periods
        if nlp.horizon.start is not None:
            self.from_point(from_state(nlp, nlp.horizon.start), "the start")
        for times in periods.first():
            if self.has_point and (until_plan or nlp.solves >= self._trials / 2):
                return
            if self.has_point and (self._costs_nothing or not self.choices.links or periods.is_like_solved(times)):
                continue
            if self.best is None or not periods.is_hopeless(times):
                self._from_period(times)
        for factor in (0.85, 0.6):
            if self.best is None:
                self._from_period(np.ones(len(nlp.hours), dtype=bool), factor=factor)
        if self.best is None:
            self.from_point(nlp.start(), "a cold start")

    def improve(self, share: float = 1.0, *, until_plan: bool = False) -> None:
        """Go on with this share of the usual work, or only until there is a plan."""
        if self.best is None or not self.choices.links or (until_plan and self.has_point):
            return
        more = MORE_WITHOUT_PLAN * min(4 * LARGE_NLP / len(self.nlp.lower), 1.0)
        max_solves = self.nlp.solves + share * (self._trials if self.has_point else 2 * self._trials + more)
        for _ in range(MAX_ROUNDS):
            if self._costs_nothing:
                return
            before = self.incumbent
            for _ in self._round():
                if self.nlp.solves >= max_solves or self._costs_nothing or (until_plan and self.has_point):
                    return
            min_gain = MIN_GAIN * self._stations_cost + 0.02 * self.nlp.penalty(before)
            if before.is_plan == self.has_point and self._score(before) - self._score(self.incumbent) <= min_gain:
                return

    def _beats_best(self, trial: PlanPoint) -> bool:
        """Any plan beats a point that lacks gas."""
        if self.best is None:
            return True
        if trial.is_plan != self.best.is_plan:
            return trial.is_plan
        return self._score(trial) < self._score(self.best) - 1e-9 * abs(self.best.merit)

    def retime(self, share: float) -> None:
        """Shift a plan's changes by a step at a time, while that gains enough."""
        max_solves = self.nlp.solves + share * self._trials
        while self.has_point and self.nlp.solves + 1 < max_solves:
            before = self.incumbent
            for _ in self._shifts():
                if self.nlp.solves >= max_solves:
                    return
            if self._score(before) - self._score(self.incumbent) <= MIN_GAIN * self._stations_cost:
                return

    def _shifts(self) -> Iterator[None]:
        for link in range(len(self.choices.links)):
            for x in self._moves.shifted(self.incumbent.x, link):
                self._mix(x, "a shift of its changes")
                yield

    def _round(self) -> Iterator[None]:
        """Try each move once, and yield after each, so that the caller can stop."""
        moves = self._moves
        links = range(len(self.choices.links))
        self._splice([self.incumbent, *(other for other in self._pool if other is not self.incumbent)][:POOL_SIZE])
        yield
        yield from self._recount()
        if not self.incumbent.is_plan:
            self._from_period(np.abs(self.incumbent.slack).sum(axis=1) > 0, self.incumbent)
            yield
        for times in self._apart():
            self._from_period(times, self.incumbent)
            yield
        yield from self._shifts()
        for window, (times, only_fewer) in enumerate(moves.windows(self.incumbent)):
            for link in links:
                for number, x in enumerate(moves.others(self.incumbent.x, link, times, only_fewer=only_fewer)):
                    before = self.incumbent
                    move = before.is_plan, window, link, number
                    if move not in self._failed:
                        self._mix(x, f"another state of {self.choices.links[link].id}")
                        yield
                        if self.best is before:
                            self._failed.add(move)

    def _apart(self) -> Iterator[Array]:
        """Yield the times at which the stations work hardest, and least."""
        power = self.nlp.by_time(self.incumbent)[1]
        if np.ptp(power) > 0.1 * power.max() and not self.incumbent.slack.any() and not self._periods.is_spent:
            yield from (power >= np.quantile(power, 0.8), power <= np.quantile(power, 0.2))

    def _recount(self) -> Iterator[None]:
        nlp = self.nlp
        moves = self._moves
        bounds = moves.relaxed_counts(self.incumbent.x)
        if bounds is None:
            return
        relaxed = nlp.solve(self.incumbent.x, bounds, HUGE_CUTOFF, ~self.choices.rules)
        if math.isfinite(relaxed.merit):
            for firmness in (1.0, 0.1, 10.0):
                self._mix(moves.recounted(relaxed.x, firmness), "the DP over time, on relaxed counts")
                yield
        self._mix(moves.recounted(self.incumbent.x, 0.1), "the DP over time")
        yield

    def _from_period(self, times: Array, like: PlanPoint | None = None, factor: float = 1.0) -> None:
        self.spend()
        share = 0.15 if self.best else 0.4
        patience = PATIENCE_WITH_PLAN if self.has_point else PATIENCE_WITHOUT_PLAN
        values = self._periods.solve(times, share, patience, like, factor)
        if values is None:
            return
        x = point_with_values(self.nlp, values)
        if self.best is None:
            self.from_point(x, "NBH on a period")
        elif self.has_point:
            self._mix(x, "NBH on a period")
        else:
            self._try(x, "NBH on a period", HUGE_CUTOFF)

    def _mix(self, x: Array, source: str) -> None:
        """Try a point's choices, and then those of its times that the DP prefers to the best point's."""
        before = self.incumbent
        room = HOPELESS_FACTOR * self._stations_cost + self.nlp.penalty(before)
        trial = self._try(x, source, before.merit + room + 1.0)
        if trial is not None:
            self._splice([trial, before] if trial is self.best else [before, trial])

    def _splice(self, trials: list[PlanPoint]) -> None:
        if len(trials) > 1 and (x := self._moves.spliced(trials)) is not None:
            self._try(x, "the DP over time", HUGE_CUTOFF)

    def _try(self, x: Array, source: str, cutoff: float) -> PlanPoint | None:
        self.spend()
        lawful = self.choices.lawful(x, self.best.x if self.best else None)
        if lawful is None:
            return None
        key = lawful[self.nlp.held].astype(np.int8).tobytes()
        if key in self._seen:
            return None
        bounds = self.nlp.bounds(lawful)
        trial = self.nlp.firmed(self.nlp.solve(lawful, bounds, cutoff), bounds)
        if self.best or math.isfinite(trial.merit):
            self._seen.add(key)
        self._keep(trial, source)
        return trial if math.isfinite(trial.merit) else None

    def _keep(self, trial: PlanPoint, source: str) -> None:
        if not math.isfinite(trial.merit):
            return
        self._pool = sorted([*self._pool, trial], key=lambda other: other.merit)[: POOL_SIZE + 1]
        if not self._beats_best(trial):
            return
        nlp = self.nlp
        self.best = trial
        costs, power = nlp.by_time(trial)
        units = trial.x[nlp.grid[:, nlp.family("units")]]
        mean = nlp.scale * float(np.average(np.abs(power) * self._moves.rates, weights=nlp.spans))
        self._costs_nothing = trial.is_plan and mean * nlp.spans.mean() < 1e-4 and nlp.counts_energy
        mean = max(mean, NEGLIGIBLE_COST / nlp.spans.mean())
        self._moves.switch = SWITCH_HOURS * mean / max((units > 0.5).sum(axis=1).mean(), 1.0)
        self._stations_cost = mean * nlp.spans.sum()
        if trial.is_plan:
            self.record(costs.sum() / nlp.scale, source)
        else:
            amount = HOUR * nlp.spans @ np.abs(trial.slack).sum(axis=1)
            logger.info("%.0f kg of gas are missing or left over, by %s", amount, source)
            progress.say("no plan yet")

    def _score(self, trial: PlanPoint) -> float:
        return trial.merit + self._moves.switch * self.choices.count(trial.x)

    @property
    def has_point(self) -> bool:
        return self.best is not None and self.best.is_plan

    @property
    def incumbent(self) -> PlanPoint:
        """The best point, for callers who know that there is one."""
        assert self.best is not None
        return self.best
