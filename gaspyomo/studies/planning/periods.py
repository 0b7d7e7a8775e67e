"""NBH on steady periods that stand for a horizon. Each gives modes and counts, and a point to start from."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gaspyomo.base import progress
from gaspyomo.model import build_model
from gaspyomo.model.plan.ends import CHOICES
from gaspyomo.network.balance import parts
from gaspyomo.network.horizon.budget import FUEL_SHARE
from gaspyomo.network.network import Network
from gaspyomo.network.nodes import Node
from gaspyomo.nlp.program import Array
from gaspyomo.solvers.heuristics import solve_nbh
from gaspyomo.solvers.run import claim
from gaspyomo.studies.planning import settings
from gaspyomo.studies.planning.whole import Trial, Whole, named_variables
from gaspyomo.view.answer import Settings, load

USUAL_EFFORT = 10.0  # s; under a longer limit NBH would search harder, so it is told of only the last of its time


class Periods:
    """A period is a mask of times. Its steady point has a value for each of the grid's names, or NaN."""

    def __init__(self, whole: Whole, seed: int) -> None:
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
        return len(self._seen) >= settings.PERIODS

    def first(self) -> Iterator[Array]:
        """Yield the whole horizon, the times near some levels of its demand, and each set of outages."""
        whole = self._whole
        yield np.ones(len(self.load), dtype=bool)
        for level in np.quantile(self.load, settings.LEVELS).tolist():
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
            answer = claim(solve_nbh, model, Settings(now + seconds - limit if limit else now, limit, self._seed))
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
