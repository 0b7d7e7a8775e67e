"""What the search tries when its first points are infeasible."""

import math
from collections.abc import Callable

from gaspyomo.nbh.milp.proposals import Proposer
from gaspyomo.nbh.milp.settings import PROPOSALS
from gaspyomo.nbh.modes.switching import try_relaxed_modes
from gaspyomo.nbh.settings import WORK
from gaspyomo.nbh.state import OutOfWork, Search
from gaspyomo.reduced.points import Point

Improve = Callable[[Search, Point], None]
"""`search.improve`. With no point yet, its moves lead towards one."""


def recover(search: Search, root: Point, improve: Improve, give_up: float) -> bool:
    """Try a quick proof, a short search, and the last resorts. Says if a full search is still worth making."""
    search.prover().check()
    search.first_deadline = give_up
    has_ended = improve_briefly(search, root, improve)
    if search.best.feasible:
        return False
    last_resorts(search)
    return search.best.feasible or not has_ended


def improve_briefly(search: Search, root: Point, improve: Improve) -> bool:
    """Improve, but stop after some work if there is still no point. Says if it came to its own end."""
    search.first_work = search.work + WORK.first_point
    try:
        improve(search, root)
    except OutOfWork:
        return False
    finally:
        search.first_work = math.inf
    return True


def last_resorts(search: Search) -> None:
    """Take a short look at the linear relaxation, let MILPs propose modes, and then take a long look."""
    follow_relaxation(search, 0.0)
    if not search.best.feasible and search.problem.switchable.any() and (proposer := Proposer.of(search)):
        proposer.first_point()
        proposer.insist(PROPOSALS.rounds * search.effort / 2)
    if not search.best.feasible:
        follow_relaxation(search, search.effort)


def follow_relaxation(search: Search, effort: float) -> None:
    """Polish what the prover meets on its way, until that gives a point. Raises if the prover ends with a proof."""
    for near in search.prover().near_points(effort, search.deadline_now):
        try_relaxed_modes(search, near)
        if search.best.feasible:
            return
