"""A bound from linear relaxations: prove that no point costs less than a target, and then aim higher.

A low target stops most stations, which narrows all ranges. So this gets somewhere in meshes and among many valves,
where cells of the whole ranges say nothing.
"""

import logging
import time
from collections.abc import Callable

from gaspyomo.bound.costs import Costs
from gaspyomo.bound.settings import TARGETS
from gaspyomo.proof.branching import Refutation
from gaspyomo.proof.propagation import Ranges
from gaspyomo.reduced.problem import Tariff
from gaspyomo.reduced.protocols import Incumbent
from gaspyomo.reduced.reduction import Reduction
from gaspyomo.reduced.twins import twins

logger = logging.getLogger(__name__)

ROUNDING = 1e-6  # relative; taken off every bound


def cells_say_nothing(supernodes: Reduction) -> bool:
    """Say if many valves route the gas, or many stations can be bypassed side by side in a mesh."""
    problem = supernodes.problem
    if problem.switchable[problem.stations :].sum() >= TARGETS.many:
        return True
    return sum(len(group) for group in twins(supernodes) if len(group) > 1) >= TARGETS.many


def raise_targets(
    incumbent: Incumbent,
    ranges: Ranges,
    objective: tuple[Tariff, float],
    known: float,
    tolerance: float,
    announce: Callable[[float], None],
) -> None:
    """Announce bounds above the `known` one, until the gap is the tolerance or the time is up. It needs a point."""
    (tariff, constant), share, failures = objective, TARGETS.first, 0
    costs = Costs(incumbent.problem, tariff, 0.0)
    while (left := incumbent.deadline - (now := time.perf_counter())) > 0 and failures < TARGETS.most_failures:
        if (gap := incumbent.cutoff - known) <= 0.9 * tolerance * abs(incumbent.cutoff):
            return
        target, before = known + share * gap, incumbent.best
        costs.cutoff, refutation = target - constant, Refutation(ranges, costs)
        for near in refutation.run(now + max(TARGETS.patience * left, 1.0)):
            incumbent.try_modes(near)
            if refutation.is_stuck or incumbent.cutoff < target:
                break
        logger.debug("target %.6g: proven %s after %d parts", target, refutation.is_proven, refutation.parts)
        if refutation.is_proven:
            announce((known := target) - ROUNDING * max(abs(target), tariff.worth))
            is_quick = time.perf_counter() - now < TARGETS.quick * left
            share = (
                min(2 * max(share, TARGETS.step), TARGETS.longest) if is_quick else share if failures else TARGETS.step
            )
        elif incumbent.best is before:
            share, failures = share / 3, failures + 1
