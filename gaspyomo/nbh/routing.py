"""The search on networks that valves and an operator's decisions route: the modes come first."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from gaspyomo.nbh.descent import descend
from gaspyomo.nbh.milp.proposals import Proposer
from gaspyomo.nbh.milp.settings import PROPOSALS
from gaspyomo.nbh.recovery import Improve, follow_relaxation, improve_briefly, last_resorts
from gaspyomo.nbh.settings import WORK
from gaspyomo.nbh.starts import first_points
from gaspyomo.nbh.state import Search
from gaspyomo.reduced.decisions import combinations


def by_decisions(search: Search, improve: Improve, give_up: float) -> None:
    """Search each of a few combinations of decisions by itself."""
    search.first_deadline = give_up
    for groups in combinations(search.problem.groups):
        with search.holding(groups) as is_possible:
            if is_possible:
                with _afresh(search):
                    improve_briefly(search, first_points(search), improve)
    if not search.best.feasible:
        last_resorts(search)
        if search.best.feasible:
            _improve_decided(search, improve)


def by_milps(search: Search, improve: Improve, give_up: float) -> None:
    """Let MILPs propose the modes, and improve the best point that they lead to."""
    search.first_deadline = give_up
    if proposer := Proposer.of(search):
        if not search.best.feasible:
            proposer.first_point()
        if not search.best.feasible:
            follow_relaxation(search, 0.0)
            proposer.insist(PROPOSALS.rounds * search.effort)
    if not search.best.feasible:
        follow_relaxation(search, search.effort)
    if proposer and search.best.feasible:
        proposer.improve()
    if search.problem.partial or len(search.best.pressure) <= PROPOSALS.few_nodes:
        _improve_decided(search, improve)
    elif search.best.feasible:
        with search.deciding(search.best, with_modes=True):
            descend(search, search.best, search.allow(WORK.short_descent))


def _improve_decided(search: Search, improve: Improve) -> None:
    """Go on with the best point's decisions, or those of the nearest to a point."""
    with search.deciding(search.best):
        improve(search, search.best if search.best.feasible else first_points(search))


@contextmanager
def _afresh(search: Search) -> Iterator[None]:
    """Search as if there were no best point, since moves start from that. The better of the two then stays."""
    before, search.best = search.best, replace(search.best, cost=math.inf, violation=math.inf)
    search.first_deadline = search.later_deadline if before.feasible else search.first_deadline
    try:
        yield
    finally:
        search.best = search.best if search.best.beats(before) else before
