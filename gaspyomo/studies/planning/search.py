"""The search for a plan: NBH on periods, the DP over time and the NLP on the whole, in turn while they gain.

NBH on steady periods that stand for a horizon. Each gives modes and counts, and a point to start from.
"""

import logging
import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gaspyomo.core import progress
from gaspyomo.model import build_model
from gaspyomo.model.plan import CHOICES
from gaspyomo.nbh.arrays.points import OutOfTime
from gaspyomo.network.checks import parts
from gaspyomo.network.data import HOUR
from gaspyomo.network.elements import Node
from gaspyomo.network.horizon import FUEL_SHARE
from gaspyomo.network.network import Network
from gaspyomo.nlp.program import Array
from gaspyomo.solvers.answer import SolveOptions, load
from gaspyomo.solvers.heuristics import solve_nbh
from gaspyomo.solvers.run import claim
from gaspyomo.studies.planning.nlp import (
    ANY,
    FEWEST_TRIALS,
    GAIN,
    HOPELESS,
    LEAST_COST,
    LEVELS,
    PERIODS,
    ROUNDS,
    SWITCH,
    TRIAL_SIZE,
    TRIALS,
    HorizonNlp,
    Trial,
    from_state,
    named_variables,
    repeated,
)
from gaspyomo.studies.planning.schedules import ScheduleMoves, Schedules

logger = logging.getLogger(__name__)

USUAL_EFFORT = 10.0  # s; under a longer limit NBH would search harder, so it is told of only the last of its time


class SteadyPeriods:
    """A period is a mask of times. Its steady point has a value for each of the grid's names, or NaN."""

    def __init__(self, whole: HorizonNlp, seed: int) -> None:
        self._whole, self._seed, self._seen, self._failed = whole, seed, set[bytes](), list[float]()
        self._ranges = np.array([[node.supply_range for node in block.network.nodes] for block in whole.blocks])
        supplies = whole.grid[:, whole.family("supply")]
        if whole.horizon.network.objective != "curtailment":  # with the user's edits
            self._ranges = np.stack([whole.lower[supplies], whole.upper[supplies]], axis=-1).clip(-1e6, 1e6)
        self._copied = whole.family(*CHOICES, "pressure")  # the bounds that a period takes over
        self.load = -self._ranges.mean(axis=2).clip(max=0).sum(axis=1)

    @property
    def is_spent(self) -> bool:
        """Say if NBH has had as many periods as are likely to gain."""
        return len(self._seen) >= PERIODS

    def first(self) -> Iterator[Array]:
        """Yield the whole horizon, the times near some levels of its demand, and each set of outages."""
        whole = self._whole
        yield np.ones(len(self.load), dtype=bool)
        for level in np.quantile(self.load, LEVELS).tolist():
            yield np.abs(self.load - level) <= np.abs(self.load - level).min() + 0.1 * np.ptp(self.load)
        kinds = np.unique(whole.upper[whole.choices], axis=0, return_inverse=True)[1].ravel()
        yield from (kinds == kind for kind in np.argsort(-np.bincount(kinds))[:6] if kinds.any())

    def is_hopeless(self, times: Array) -> bool:
        """Say if NBH found no point for a demand between this period's and the mean."""
        low, high = sorted([self.load.mean(), self.load[times].mean()])
        return any(low < load < high for load in self._failed)

    def solve(self, times: Array, share: float, like: Trial | None = None, factor: float = 1.0) -> Array | None:
        """Return NBH's point for a period's mean nomination times `factor`, less what goes into `like`'s line pack.

        It has this share of the time that is left. None is no point, or a nomination that was solved before.
        """
        whole, nodes = self._whole, self._whole.blocks[0].network.nodes
        ranges = np.average(self._ranges[times], axis=0, weights=whole.spans[times]) * factor
        among = np.flatnonzero(times)
        among = among[among > 0] if whole.horizon.start is not None and among.max() > 0 else among
        at = int(among[np.abs(self.load[among] - self.load[among].mean()).argmin()])
        limits = np.array([whole.lower[whole.grid[at]], whole.upper[whole.grid[at]]])
        if like is not None:
            mean = np.append(like.x[whole.grid[times]].mean(axis=0), 0.0)
            ranges -= mean[[whole.names.get(("packing", node.id), -1) for node in nodes], None]
            if not like.is_plan:  # the line pack holds the sources' pressures near where they are
                held = [whole.names["pressure", node.id] for node in nodes if (node.supply or 0.0) > 0]
                limits[int(like.slack[times].sum() > 0), held] = mean[held].clip(*limits[:, held])
        network = in_balance(whole.blocks[at].network, ranges)
        if (key := ranges.astype(np.float32).tobytes() + limits[:, self._copied].tobytes()) in self._seen:
            return None
        self._seen.add(key)
        if (found := self._search(network, limits, (whole.deadline - time.perf_counter()) * share)) is None:
            self._failed.append(float(self.load[times].mean()))
        return found

    def _search(self, network: Network, limits: Array, seconds: float) -> Array | None:
        whole, model, now = self._whole, build_model(network), time.perf_counter()
        variables = named_variables(model)
        own = {place: variables[name] for name, place in whole.names.items() if name in variables}
        for place in own.keys() & self._copied:
            own[place].bounds = [side if np.isfinite(side) else None for side in limits[:, place].tolist()]
        limit = None if math.isinf(seconds) else min(max(seconds, 1e-3), USUAL_EFFORT)
        with progress.aside():
            answer = claim(solve_nbh, model, SolveOptions(now + seconds - limit if limit else now, limit, self._seed))
        if answer.ending == "interrupted":
            raise KeyboardInterrupt
        if answer.values is None:
            return None
        load(answer.variables, answer.values)
        found = np.full(len(whole.names), np.nan)
        found[list(own)], found[whole.family("packing")] = [variable.value for variable in own.values()], 0.0
        return found


def in_balance(network: Network, ranges: Array) -> Network:
    """Return it with these ranges of supplies. Fixed sources follow the demand, and the demand the flexible ones."""
    for part in parts(network) if network.objective != "curtailment" else ():
        own = np.array([node.id in part for node in network.nodes])
        sources, demands = own & (ranges[:, 0] > 0), own & (ranges[:, 1] < 0)
        least, most = ranges[own].sum(axis=0)
        side, excess = (0, least) if least > 0 else (1, min(most, 0.0))
        is_flexible = (ranges[own, 0] < ranges[own, 1]).any()
        for chosen in (demands, sources) if excess < 0 and (is_flexible or not sources.any()) else (sources, demands):
            if excess and (total := ranges[chosen, side].sum()):
                spare = FUEL_SHARE * (chosen is demands and is_flexible and excess < 0)
                ranges[chosen] *= max(1 - excess / total - spare, 0.0)
                break
    nodes: list[Node] = []
    for node, (low, high) in zip(network.nodes, ranges.tolist(), strict=True):
        nodes.append(node.supplying(low, high, as_range=node.supply_min is not None))
    return replace(network, nodes=tuple(nodes))


POOL = 6  # trials among which the DP chooses


class PlanSearch:
    """`best` may still lack gas. With a plan it ends at `enough`, and without one at the whole's deadline."""

    def __init__(self, whole: HorizonNlp, seed: int, enough: float) -> None:
        self.whole, self.choices, self._enough = whole, Schedules(whole), enough
        if whole.horizon.start is not None:
            whole.hold_start(from_state(whole, whole.horizon.start))
        self._periods = SteadyPeriods(whole, seed)
        self._moves = ScheduleMoves(whole, self.choices, self._periods.load)
        self.best: Trial | None = None
        self._pool, self._seen, self._failed = list[Trial](), set[bytes](), set[tuple[int, ...]]()
        self._stations_cost = 0.0  # of the best point, in the merit
        self._is_free = False  # so that nothing is left to gain
        size = np.count_nonzero((whole.lower < whole.upper)[whole.grid]) / len(whole.grid)
        share = min(TRIAL_SIZE / max(size, 1), 1.0) ** 2 if math.isinf(enough) else 1.0
        self._trials = max(TRIALS * share, FEWEST_TRIALS)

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
        for _ in range(ROUNDS if self.best is not None and self.choices.links else 0):
            before = self.found
            for _ in () if self._is_free else self._round():
                if self.whole.solves >= most or self._is_free or (until_plan and self.found.is_plan):
                    return
            least = GAIN * self._stations_cost + 0.02 * self.whole.penalty(before)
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
        room = HOPELESS * self._stations_cost + self.whole.penalty(before)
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
        mean = max(mean, LEAST_COST / whole.spans.mean())
        self._moves.switch = SWITCH * mean / max((units > 0.5).sum(axis=1).mean(), 1.0)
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
            raise OutOfTime

    @property
    def has_plan(self) -> bool:
        return self.best is not None and self.best.is_plan

    @property
    def found(self) -> Trial:
        """The best trial, where there is one."""
        assert self.best is not None
        return self.best
