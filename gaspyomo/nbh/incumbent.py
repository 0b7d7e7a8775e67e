"""A search as the lower bound sees it."""

from gaspyomo.nbh.descent import settle
from gaspyomo.nbh.modes.switching import try_relaxed_modes
from gaspyomo.nbh.state import Search
from gaspyomo.reduced.points import Point


class SearchIncumbent:
    """Fulfils `reduced.protocols.Incumbent`."""

    def __init__(self, search: Search) -> None:
        self._search, self.problem, self.deadline, self.rng = search, search.problem, search.deadline, search.rng

    @property
    def best(self) -> Point:
        return self._search.best

    @property
    def cutoff(self) -> float:
        return self._search.cutoff

    def try_point(self, point: Point, again: bool) -> bool:
        search, before = self._search, self.best
        if again or point.choices not in search.tried:
            search.attempt(point, "bound")
        if has_gained := search.best is not before and search.best.feasible:
            settle(search, search.best)
        return has_gained

    def try_modes(self, near: Point) -> None:
        try_relaxed_modes(self._search, near)
