"""NBH on steady periods that stand for a horizon. Each gives modes and counts, and a point to start from."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from gaspyomo.model import build_model
from gaspyomo.model.plan.ends import CHOICES
from gaspyomo.network.balance import parts
from gaspyomo.network.network import Network
from gaspyomo.network.nodes import Node
from gaspyomo.nlp.program import Array
from gaspyomo.solvers.heuristics import solve_nbh
from gaspyomo.solvers.run import claim
from gaspyomo.studies.planning import settings
from gaspyomo.studies.planning.whole import Trial, Whole
from gaspyomo.view.answer import Settings


class Periods:
    """A period is a mask of times. Its steady point has a value for each of the grid's names, or NaN."""

    def __init__(self, whole: Whole, seed: int) -> None:
        self._whole, self._seed, self._seen, self._failed = whole, seed, set[bytes](), list[float]()
        self._ranges = np.array([[node.supply_range for node in block.network.nodes] for block in whole.blocks])
        supplies = whole.grid[:, whole.family("supply")]
        if whole.horizon.network.objective != "curtailment":  # with the user's edits
            self._ranges = np.stack([whole.lower[supplies], whole.upper[supplies]], axis=-1).clip(-1e6, 1e6)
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
        whole = self._whole
        ranges = np.average(self._ranges[times], axis=0, weights=whole.spans[times]) * factor
        nodes = whole.blocks[0].network.nodes
        for at, node in enumerate(nodes) if like is not None else ():
            if ("packing", node.id) in whole.names and like is not None:
                ranges[at] -= like.x[whole.column("packing", node.id)[times]].mean()
        among = np.flatnonzero(times)
        among = among[among > 0] if whole.horizon.start is not None and among.max() > 0 else among
        at = int(among[np.abs(self.load[among] - self.load[among].mean()).argmin()])
        network, columns = in_balance(whole.blocks[at].network, ranges), whole.grid[at]
        copied = [place for (family, _), place in whole.names.items() if family in (*CHOICES, "pressure")]
        limits = np.array([whole.lower[columns], whole.upper[columns]])
        key = (
            np.array([node.supply_range for node in network.nodes], np.float32).tobytes() + limits[:, copied].tobytes()
        )
        if key in self._seen:
            return None
        self._seen.add(key)
        model = build_model(network)
        own = {
            place: variable
            for (family, index), place in whole.names.items()
            if (variable := getattr(getattr(model, family, None), "_data", {}).get(index)) is not None
        }
        for place in (place for place in copied if place in own):
            own[place].bounds = [side if np.isfinite(side) else None for side in limits[:, place].tolist()]
        left = (whole.deadline - (now := time.perf_counter())) * share
        with quietly():
            answer = claim(
                solve_nbh, model, Settings(now, min(max(left, 1e-3), 10.0) if left < 10 else None, self._seed)
            )
        if answer.ending == "interrupted":
            raise KeyboardInterrupt
        if answer.values is None:
            self._failed.append(float(self.load[times].mean()))
            return None
        values, found = dict(zip(map(id, answer.variables), answer.values, strict=True)), np.full(len(columns), np.nan)
        found[list(own)] = [values.get(id(variable), variable.value) for variable in own.values()]
        found[whole.family("packing")] = 0.0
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
                spare = 0.02 * (chosen is demands and is_flexible and excess < 0)  # for the fuel
                ranges[chosen] *= max(1 - excess / total - spare, 0.0)
                break
    nodes: list[Node] = []
    for node, (low, high) in zip(network.nodes, ranges.tolist(), strict=True):
        nodes.append(node.supplying(low, high, as_range=node.supply_min is not None))
    return replace(network, nodes=tuple(nodes))


@contextmanager
def quietly() -> Iterator[None]:
    """A period's own gains and warnings are not the plan's."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(before)
