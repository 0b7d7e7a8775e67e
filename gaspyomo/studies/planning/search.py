"""The search for a plan: NBH on steady periods, the DP over time and the NLP on the whole, in turn while they gain."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gaspyomo.core import progress
from gaspyomo.core.progress import logger
from gaspyomo.kernels.arrays import Array
from gaspyomo.model import build_model
from gaspyomo.model.plan import CHOICES
from gaspyomo.nbh.anytime import AnytimeSearch
from gaspyomo.network.checks import connected_parts
from gaspyomo.network.data import HOUR
from gaspyomo.network.elements import Node
from gaspyomo.network.horizon import FUEL_SHARE
from gaspyomo.network.network import Network
from gaspyomo.solvers.answer import SolveOptions, load
from gaspyomo.solvers.heuristics import solve_nbh
from gaspyomo.solvers.job import USUAL_SECONDS
from gaspyomo.solvers.run import claim
from gaspyomo.studies.planning.nlp import (
    HUGE_CUTOFF,
    HorizonNlp,
    PlanPoint,
    from_state,
    named_variables,
    point_with_values,
)
from gaspyomo.studies.planning.schedules import ScheduleMoves, Schedules
from gaspyomo.studies.planning.settings import (
    ALIKE_LOAD,
    DEMAND_QUANTILES,
    HOPELESS_FACTOR,
    MAX_PERIODS,
    MAX_ROUNDS,
    MAX_TRIALS,
    MIN_GAIN,
    MIN_TRIALS,
    NEGLIGIBLE_COST,
    SWITCH_HOURS,
    TRIAL_SIZE,
)


class SteadyPeriods:
    """NBH on steady periods that stand for the horizon. Each gives modes, unit counts and a point to start from.

    A period is a mask of times. Its steady point has a value for each of the grid's names, or NaN.
    """

    def __init__(self, nlp: HorizonNlp, seed: int) -> None:
        self._nlp = nlp
        self._seed = seed
        self._seen: set[bytes] = set()
        self._failed: list[float] = []
        self._solved: list[tuple[float, bytes]] = []  # the demand and the links in service of each that gave a point
        self._ranges = np.array([[node.supply_range for node in block.network.nodes] for block in nlp.blocks])
        supplies = nlp.grid[:, nlp.family("supply")]
        if nlp.horizon.network.objective != "curtailment":  # with the user's edits
            self._ranges = np.stack([nlp.lower[supplies], nlp.upper[supplies]], axis=-1).clip(-1e6, 1e6)
        self._copied = nlp.family(*CHOICES, "pressure")  # the bounds that a period takes over
        self.load = -self._ranges.mean(axis=2).clip(max=0).sum(axis=1)

    @property
    def is_spent(self) -> bool:
        """Say if NBH has had as many periods as are likely to gain."""
        return len(self._seen) >= MAX_PERIODS

    def first(self) -> Iterator[Array]:
        """Yield the whole horizon, the times near some levels of its demand, and each set of outages."""
        nlp = self._nlp
        yield np.ones(len(self.load), dtype=bool)
        for level in np.quantile(self.load, DEMAND_QUANTILES).tolist():
            yield np.abs(self.load - level) <= np.abs(self.load - level).min() + 0.1 * np.ptp(self.load)
        kinds = np.unique(nlp.upper[nlp.choices], axis=0, return_inverse=True)[1].ravel()
        yield from (kinds == kind for kind in np.argsort(-np.bincount(kinds))[:6] if kinds.any())

    def is_hopeless(self, times: Array) -> bool:
        """Say if NBH found no point for a demand between this period's and the mean."""
        low, high = sorted([self.load.mean(), self.load[times].mean()])
        return any(low < load < high for load in self._failed)

    def is_like_solved(self, times: Array) -> bool:
        """Say if NBH has a point for about this demand, with the same links in service."""
        load = self.load[times].mean()
        return any(
            abs(load - other) < ALIKE_LOAD * other and service == self._service(times)
            for other, service in self._solved
        )

    def _service(self, times: Array) -> bytes:
        return np.unique(self._nlp.upper[self._nlp.choices[times]], axis=0).tobytes()

    def solve(self, times: Array, share: float, like: PlanPoint | None = None, factor: float = 1.0) -> Array | None:
        """Return NBH's point for a period's mean nomination times `factor`, less what goes into `like`'s line pack.

        It has this share of the time that is left. None is no point, or a nomination that was solved before.
        """
        nlp = self._nlp
        nodes = self._nlp.blocks[0].network.nodes
        ranges = np.average(self._ranges[times], axis=0, weights=nlp.spans[times]) * factor
        among = np.flatnonzero(times)
        among = among[among > 0] if nlp.horizon.start is not None and among.max() > 0 else among
        typical = int(among[np.abs(self.load[among] - self.load[among].mean()).argmin()])
        limits = np.array([nlp.lower[nlp.grid[typical]], nlp.upper[nlp.grid[typical]]])
        if like is not None:
            mean = np.append(like.x[nlp.grid[times]].mean(axis=0), 0.0)
            ranges -= mean[[nlp.names.get(("packing", node.id), -1) for node in nodes], None]
            if not like.is_plan:  # the line pack holds the sources' pressures near where they are
                held = [nlp.names["pressure", node.id] for node in nodes if (node.supply or 0.0) > 0]
                limits[int(like.slack[times].sum() > 0), held] = mean[held].clip(*limits[:, held])
        network = in_balance(nlp.blocks[typical].network, ranges)
        key = ranges.astype(np.float32).tobytes() + limits[:, self._copied].tobytes()
        if key in self._seen:
            return None
        self._seen.add(key)
        values = self._search(network, limits, (nlp.deadline - time.perf_counter()) * share)
        if values is None:
            self._failed.append(float(self.load[times].mean()))
        else:
            self._solved.append((float(self.load[times].mean()), self._service(times)))
        return values

    def _search(self, network: Network, limits: Array, seconds: float) -> Array | None:
        nlp = self._nlp
        model = build_model(network)
        now = time.perf_counter()
        variables = named_variables(model)
        by_place = {place: variables[name] for name, place in nlp.names.items() if name in variables}
        for place in by_place.keys() & self._copied:
            by_place[place].bounds = [side if np.isfinite(side) else None for side in limits[:, place].tolist()]
        # With more than the usual time, NBH would search harder.
        limit = None if math.isinf(seconds) else min(max(seconds, 1e-3), USUAL_SECONDS)
        with progress.redirected():
            answer = claim(solve_nbh, model, SolveOptions(now + seconds - limit if limit else now, limit, self._seed))
        if answer.ending == "interrupted":
            raise KeyboardInterrupt
        if answer.values is None:
            return None
        load(answer.variables, answer.values)
        values = np.full(len(nlp.names), np.nan)
        values[list(by_place)] = [variable.value for variable in by_place.values()]
        values[nlp.family("packing")] = 0.0
        return values


def in_balance(network: Network, ranges: Array) -> Network:
    """Return it with these ranges of supplies. Fixed sources follow the demand, and the demand the flexible ones."""
    if network.objective != "curtailment":
        for part in connected_parts(network):
            in_part = np.array([node.id in part for node in network.nodes])
            sources = in_part & (ranges[:, 0] > 0)
            demands = in_part & (ranges[:, 1] < 0)
            min_total, max_total = ranges[in_part].sum(axis=0)
            side, excess = (0, min_total) if min_total > 0 else (1, min(max_total, 0.0))
            is_flexible = (ranges[in_part, 0] < ranges[in_part, 1]).any()
            cuts_demand = excess < 0 and (is_flexible or not sources.any())
            in_order = (demands, sources) if cuts_demand else (sources, demands)
            for chosen in in_order:
                if excess and (total := ranges[chosen, side].sum()):
                    spare = FUEL_SHARE if chosen is demands and is_flexible and excess < 0 else 0.0
                    ranges[chosen] *= max(1 - excess / total - spare, 0.0)
                    break
    nodes: list[Node] = []
    for node, (low, high) in zip(network.nodes, ranges.tolist(), strict=True):
        nodes.append(node.supplying(low, high, as_range=node.supply_min is not None))
    return replace(network, nodes=tuple(nodes))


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
        share = min(TRIAL_SIZE / max(size, 1), 1.0) ** 2 if math.isinf(soft_deadline) else 1.0
        self._trials = max(MAX_TRIALS * share, MIN_TRIALS)

    def from_point(self, x: Array, source: str) -> None:
        """Try a point's choices, with all safeguards."""
        self._keep(self.nlp.as_it_is(x), source)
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
            is_futile = self._costs_nothing or periods.is_hopeless(times) or periods.is_like_solved(times)
            if not self.has_point or (self.choices.links and not is_futile):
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
        max_solves = self.nlp.solves + share * (self._trials if self.has_point else 2 * self._trials + 20)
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
        values = self._periods.solve(times, share, like, factor)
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
