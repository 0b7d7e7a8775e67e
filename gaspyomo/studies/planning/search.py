"""The search for a plan: NBH on periods, the DP over time and the NLP on the whole, in turn while they gain."""

import logging
import math
import time
from collections.abc import Iterator

import numpy as np

from gaspyomo.base import progress
from gaspyomo.network.prices import HOUR
from gaspyomo.nlp.program import Array
from gaspyomo.reduced import clock
from gaspyomo.studies.planning import settings
from gaspyomo.studies.planning.choices import Choices
from gaspyomo.studies.planning.moves import Moves
from gaspyomo.studies.planning.periods import Periods
from gaspyomo.studies.planning.seeds import from_state, repeated
from gaspyomo.studies.planning.whole import ANY, Trial, Whole

logger = logging.getLogger(__name__)

POOL = 6  # trials among which the DP chooses


class Search:
    """`best` may still lack gas. With a plan it ends at `enough`, and without one at the whole's deadline."""

    def __init__(self, whole: Whole, seed: int, enough: float) -> None:
        self.whole, self.choices, self._enough = whole, Choices(whole), enough
        if whole.horizon.start is not None:
            whole.hold_start(from_state(whole, whole.horizon.start))
        self._periods = Periods(whole, seed)
        self._moves = Moves(whole, self.choices, self._periods.load)
        self.best: Trial | None = None
        self._pool, self._seen, self._failed = list[Trial](), set[bytes](), set[tuple[int, ...]]()
        self._stations_cost = 0.0  # of the best point, in the merit
        self._is_free = False  # so that nothing is left to gain
        size = np.count_nonzero((whole.lower < whole.upper)[whole.grid]) / len(whole.grid)
        share = min(settings.TRIAL_SIZE / max(size, 1), 1.0) ** 2 if math.isinf(enough) else 1.0
        self._trials = max(settings.TRIALS * share, settings.FEWEST_TRIALS)

    def from_point(self, x: Array, source: str) -> None:
        """Try a point's choices, with all safeguards."""
        self._keep(self.whole.as_it_is(x), source)
        self._try(x, source, math.inf)

    def from_periods(self, *, until_plan: bool = False) -> None:
        """Try NBH's choices for each period, held throughout."""
        whole, periods = self.whole, self._periods
        if whole.horizon.start is not None:
            self.from_point(from_state(whole, whole.horizon.start), "the start")
        for times in periods.first():
            if self.has_plan and (until_plan or whole.solves >= self._trials / 2):
                return
            if not self.has_plan or (self.choices.links and not (self._is_free or periods.is_hopeless(times))):
                self._from_period(times)
        for factor in (0.85, 0.6):
            if self.best is None:
                self._from_period(np.ones(len(whole.hours), dtype=bool), factor=factor)
        if self.best is None:
            self.from_point(whole.start(), "a cold start")

    def improve(self, share: float = 1.0, *, until_plan: bool = False) -> None:
        """Go on with this share of the usual work."""
        if until_plan and self.has_plan:
            return
        most = self.whole.solves + share * (self._trials if self.has_plan else 2 * self._trials + 20)
        for _ in range(settings.ROUNDS if self.best is not None and self.choices.links else 0):
            before = self.found
            for _ in () if self._is_free else self._round():
                if self.whole.solves >= most or self._is_free or (until_plan and self.found.is_plan):
                    return
            least = settings.GAIN * self._stations_cost + 0.02 * self.whole.penalty(before)
            if before.is_plan == self.found.is_plan and self._score(before) - self._score(self.found) <= least:
                return

    def retime(self, share: float) -> None:
        """Shift a plan's changes by a step at a time, while that gains."""
        most, before = self.whole.solves + share * self._trials, None
        while self.has_plan and self.best is not before and self.whole.solves + 1 < most:
            before = self.best
            for _ in self._shifts():
                if self.whole.solves >= most:
                    return

    def _shifts(self) -> Iterator[None]:
        for link in range(len(self.choices.links)):
            for x in self._moves.shifted(self.found.x, link):
                self._mix(x, "a shift of its changes")
                yield

    def _round(self) -> Iterator[None]:
        """Yield after each move."""
        moves, links = self._moves, range(len(self.choices.links))
        self._splice([self.found, *(each for each in self._pool if each is not self.found)][:POOL])
        yield
        yield from self._recount()
        if not self.found.is_plan:
            self._from_period(np.abs(self.found.slack).sum(axis=1) > 0, self.found)
            yield
        for times in self._apart():
            self._from_period(times, self.found)
            yield
        yield from self._shifts()
        for window, (times, only_fewer) in enumerate(moves.windows(self.found)):
            for link in links:
                for number, x in enumerate(moves.others(self.found.x, link, times, only_fewer=only_fewer)):
                    if (move := ((before := self.found).is_plan, window, link, number)) not in self._failed:
                        self._mix(x, f"another state of {self.choices.links[link].id}")
                        yield
                        self._failed |= {move} if self.best is before else set()

    def _apart(self) -> Iterator[Array]:
        """Yield the times at which the stations work hardest, and least."""
        power = self.whole.by_time(self.found)[1]
        if np.ptp(power) > 0.1 * power.max() and not self.found.slack.any() and not self._periods.is_spent:
            yield from (power >= np.quantile(power, 0.8), power <= np.quantile(power, 0.2))

    def _recount(self) -> Iterator[None]:
        whole, moves = self.whole, self._moves
        if (bounds := moves.relaxed_counts(self.found.x)) is None:
            return
        relaxed = whole.solve(self.found.x, bounds, ANY, ~self.choices.rules)
        for firmness in (1.0, 0.1, 10.0) if math.isfinite(relaxed.merit) else ():
            self._mix(moves.recounted(relaxed.x, firmness), "the DP over time, on relaxed counts")
            yield
        self._mix(moves.recounted(self.found.x, 0.1), "the DP over time")
        yield

    def _from_period(self, times: Array, like: Trial | None = None, factor: float = 1.0) -> None:
        self._look_at_clock()
        share = 0.15 if self.best else 0.4
        if (values := self._periods.solve(times, share, like, factor)) is None:
            return
        x = repeated(self.whole, values)
        if self.best is None:
            self.from_point(x, "NBH on a period")
        elif self.has_plan:
            self._mix(x, "NBH on a period")
        else:
            self._try(x, "NBH on a period", ANY)

    def _mix(self, x: Array, source: str) -> None:
        """Try a point's choices, and then those of its times that the DP prefers to the best point's."""
        before = self.found
        room = settings.HOPELESS * self._stations_cost + self.whole.penalty(before)
        if (trial := self._try(x, source, before.merit + room + 1.0)) is not None:
            self._splice([trial, before] if trial is self.best else [before, trial])

    def _splice(self, trials: list[Trial]) -> None:
        if len(trials) > 1 and (x := self._moves.spliced(trials)) is not None:
            self._try(x, "the DP over time", ANY)

    def _try(self, x: Array, source: str, cutoff: float) -> Trial | None:
        self._look_at_clock()
        if (lawful := self.choices.lawful(x, self.best.x if self.best else None)) is None:
            return None
        if (key := lawful[self.whole.held].astype(np.int8).tobytes()) in self._seen:
            return None
        trial = self.whole.firmed(self.whole.solve(lawful, bounds := self.whole.bounds(lawful), cutoff), bounds)
        self._seen |= {key} if self.best or math.isfinite(trial.merit) else set()
        self._keep(trial, source)
        return trial if math.isfinite(trial.merit) else None

    def _keep(self, trial: Trial, source: str) -> None:
        if not math.isfinite(trial.merit):
            return
        self._pool = sorted([*self._pool, trial], key=lambda each: each.merit)[: POOL + 1]
        if self.best is not None and (not trial.is_plan, self._score(trial)) >= (
            not self.best.is_plan,
            self._score(self.best) - 1e-9 * abs(self.best.merit),
        ):
            return
        whole, self.best = self.whole, trial
        (costs, power), units = whole.by_time(trial), trial.x[whole.grid[:, whole.family("units")]]
        mean = whole.scale * float(np.average(np.abs(power) * self._moves.rates, weights=whole.spans))
        self._is_free = trial.is_plan and mean * whole.spans.mean() < 1e-4 and whole.counts_energy
        mean = max(mean, settings.LEAST_COST / whole.spans.mean())
        self._moves.switch = settings.SWITCH * mean / max((units > 0.5).sum(axis=1).mean(), 1.0)
        self._stations_cost = mean * whole.spans.sum()
        if trial.is_plan:
            progress.gain(costs.sum() / whole.scale, source)
        else:
            amount = HOUR * whole.spans @ np.abs(trial.slack).sum(axis=1)
            logger.info("%.0f kg of gas are missing or left over, by %s", amount, source)
            progress.say("no plan yet")

    def _score(self, trial: Trial) -> float:
        return trial.merit + self._moves.switch * self.choices.count(trial.x)

    def _look_at_clock(self) -> None:
        if self.whole.is_late or (self.has_plan and time.perf_counter() >= self._enough):
            raise clock.OutOfTime

    @property
    def has_plan(self) -> bool:
        return self.best is not None and self.best.is_plan

    @property
    def found(self) -> Trial:
        """The best trial, where there is one."""
        assert self.best is not None
        return self.best
