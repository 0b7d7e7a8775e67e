"""NBH on the steady periods that stand for a horizon."""

import contextlib
import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gaspyomo.core import progress
from gaspyomo.kernels.arrays import Array
from gaspyomo.model import build_model
from gaspyomo.model.plan import CHOICES
from gaspyomo.nbh.anytime import OutOfWork
from gaspyomo.nbh.search import nbh
from gaspyomo.nbh.state import Search
from gaspyomo.network.checks import connected_parts
from gaspyomo.network.elements import Node
from gaspyomo.network.horizon import FUEL_SHARE
from gaspyomo.network.network import Network
from gaspyomo.solvers.answer import SolveOptions, load
from gaspyomo.solvers.job import Job
from gaspyomo.studies.planning.nlp import HorizonNlp, PlanPoint, named_variables
from gaspyomo.studies.planning.settings import ALIKE_LOAD, DEMAND_QUANTILES, MAX_PERIODS, USUAL_WORK


class SteadyPeriods:
    """NBH on steady periods that stand for the horizon. Each gives modes, unit counts and a point to start from.

    A period is a mask of times. Its steady point has a value for each of the grid's names, or NaN.
    """

    def __init__(self, nlp: HorizonNlp, seed: int) -> None:
        self._nlp = nlp
        self._seed = seed
        self._seen: set[bytes] = set()
        self._failed: list[float] = []
        self._usual_work = math.inf  # that the first period with a point took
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

    def solve(
        self, times: Array, share: float, patience: float, like: PlanPoint | None = None, factor: float = 1.0
    ) -> Array | None:
        """Return NBH's point for a period's mean nomination times `factor`, less what goes into `like`'s line pack.

        It has this share of the time that is left. Without a point, it gives up after `patience` times the work of the
        first period that had one. None is no point, or a nomination that was solved before.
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
        values = self._search(network, limits, (nlp.deadline - time.perf_counter()) * share, patience)
        if values is None:
            self._failed.append(float(self.load[times].mean()))
        else:
            self._solved.append((float(self.load[times].mean()), self._service(times)))
        return values

    def _search(self, network: Network, limits: Array, seconds: float, patience: float) -> Array | None:
        nlp = self._nlp
        model = build_model(network)
        variables = named_variables(model)
        by_place = {place: variables[name] for name, place in nlp.names.items() if name in variables}
        for place in by_place.keys() & self._copied:
            by_place[place].bounds = [side if np.isfinite(side) else None for side in limits[:, place].tolist()]
        limit = None if math.isinf(seconds) else max(seconds, 1e-3)
        job = Job(model, SolveOptions(time.perf_counter(), limit, self._seed), quiet=True, net=True)

        def method(search: Search) -> None:
            search.work_without_point = (
                math.inf if math.isinf(self._usual_work) else patience * np.clip(self._usual_work, *USUAL_WORK)
            )
            search.work_after_point = max(self._usual_work, USUAL_WORK[0])
            with contextlib.suppress(OutOfWork):
                nbh(search)
            if search.has_point and math.isinf(self._usual_work):
                self._usual_work = search.work

        with progress.redirected():
            answer = job.run(job.problem, method)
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
