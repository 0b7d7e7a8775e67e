"""A bound from linear relaxations: prove that no point costs less than a target, and then aim higher.

A low target stops most stations, which narrows all ranges. So this gets somewhere in meshes and among many valves,
where cells of the whole ranges say nothing.
"""

import logging
import time
from collections.abc import Callable

from gaspyomo.bound.costs import Costs
from gaspyomo.nbh.modes import switching
from gaspyomo.nbh.state import Search
from gaspyomo.proof.branching import Refutation
from gaspyomo.proof.propagation import Ranges
from gaspyomo.proof.prover import polish
from gaspyomo.reduced.problem import Tariff

logger = logging.getLogger(__name__)

MANY = 12  # links
FIRST, STEP, LONGEST = 0.03, 0.3, 0.8  # of the gap: the first target, the next, and any after quick successes
PATIENCE, QUICK = 0.45, 0.02  # of the time that is left, for one target
MOST_FAILURES = 12
ROUNDING = 1e-6  # relative; taken off every bound


def cells_say_nothing(search: Search) -> bool:
    """Say if many valves route the gas, or many stations can be bypassed side by side in a mesh."""
    problem = search.problem
    if problem.switchable[problem.stations :].sum() >= MANY:
        return True
    return sum(len(group) for group in switching.twins(search) if len(group) > 1) >= MANY


def raise_targets(
    search: Search,
    ranges: Ranges,
    objective: tuple[Tariff, float],
    known: float,
    tolerance: float,
    announce: Callable[[float], None],
) -> None:
    """Announce bounds above the `known` one, until the gap is the tolerance or the time is up. It needs a point."""
    (tariff, constant), share, failures = objective, FIRST, 0
    costs = Costs(search.problem, tariff, 0.0)
    while (left := search.deadline - (now := time.perf_counter())) > 0 and failures < MOST_FAILURES:
        if (gap := search.cutoff - known) <= 0.9 * tolerance * max(abs(search.cutoff), 1.0):
            return
        target, before = known + share * gap, search.best
        costs.cutoff, refutation = target - constant, Refutation(ranges, costs)
        for near in refutation.run(now + max(PATIENCE * left, 1.0)):
            polish(search, near)
            if refutation.is_stuck or search.cutoff < target:
                break
        logger.debug("target %.6g: proven %s after %d parts", target, refutation.is_proven, refutation.parts)
        if refutation.is_proven:
            announce((known := target) - ROUNDING * max(abs(target), 1.0))
            is_quick = time.perf_counter() - now < QUICK * left
            share = min(2 * max(share, STEP), LONGEST) if is_quick else share if failures else STEP
        elif search.best is before:
            share, failures = share / 3, failures + 1
