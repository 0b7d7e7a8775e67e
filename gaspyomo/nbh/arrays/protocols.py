"""How the search, the model and the proofs reach each other without importing each other."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from gaspyomo.nbh.arrays.linear_model import FeasibleRanges
from gaspyomo.nbh.arrays.points import Freedom, Point
from gaspyomo.nbh.arrays.problem import DecisionOptions, Problem


class Branched(NamedTuple):
    """The end of a branch and bound."""

    point: Point
    work: float  # in NLP solves
    is_closed: bool  # no branch is left that promises a gain


class Polisher(Protocol):
    """What the search needs of the model: a local NLP solve that starts from a point."""

    variables: list[Any]  # of the model: what `Point.values` belongs to
    start: Point  # the values that the model held, with their cost and violation if there were all
    least_cost: float  # at this cost, nothing is left to gain
    groups: tuple[DecisionOptions, ...]  # a point is polished with the nearest of these decisions
    solves: int
    is_beyond_proof: bool  # a polish has met all but limits that no proof sees, such as those on the gas's quality

    def copy(self) -> "Polisher":
        """Return one that another thread can use, with no solves counted yet."""
        ...

    def polish(self, point: Point, freedom: Freedom = ..., cutoff: float = math.inf) -> Point:
        """Return a local optimum, or an infeasible point. It may give up on ending below `cutoff`."""
        ...

    def finish(self, point: Point, carefully: bool) -> Point:
        """Return Ipopt's local optimum: from the point's multipliers, or else with all of its safeguards."""
        ...

    def branch(
        self,
        point: Point,
        freedom: Freedom,
        cutoff: float,
        solves: float,
        gap: float,
        on_point: Callable[[Point], None],
    ) -> Branched:
        """Return the best unit counts below `cutoff` that the work of so many solves finds, or an infeasible point.

        `on_point` may get feasible points on the way.
        """
        ...

    def other_pieces(self, point: Point, cutoff: float) -> Iterator[Point]:
        """Yield a relaxation beyond each jump or kink that the user's formulas have."""
        ...

    def centre(self, point: Point, freedom: Freedom) -> Point:
        """Return a feasible point with no regard to the cost, or an infeasible point."""
        ...


class ModelGuide(Protocol):
    """What the search learns of a model that holds more than the DP sees."""

    def at(self, problem: Problem, point: Point) -> Problem:
        """Return the problem that agrees with the model at a local optimum."""
        ...


class InfeasibilityProver(Protocol):
    """What the search needs of the proofs. Each method raises once it has proven that there is no point."""

    is_wider: bool  # its problem than the search's, so that it holds any fuel gas and any mixture

    def check(self) -> None:
        """Try only what is quick: narrowing the ranges of pressures and flows."""
        ...

    def limits(self) -> FeasibleRanges | None:
        """Return those ranges, or None if one is empty and that proves nothing."""
        ...

    def near_points(self, effort: float, deadline: float, max_work: float = math.inf) -> Iterator[Point]:
        """Go on splitting the ranges, and yield what comes near to a point. At effort 0 it takes only a short look."""
        ...


class Incumbent(Protocol):
    """What the lower bound needs of the search: the best point, and ways to offer a better one."""

    problem: Problem
    deadline: float
    rng: np.random.Generator

    @property
    def best(self) -> Point:
        """It need not be feasible."""
        ...

    @property
    def cutoff(self) -> float:
        """The cost that a point must be under to be of use."""
        ...

    def try_point(self, point: Point, again: bool) -> bool:
        """Polish a point if its unit counts and modes are new, or `again` in any case. Says if that gained."""
        ...

    def try_modes(self, near: Point) -> None:
        """Try the modes of a relaxation's answer, if they are new."""
        ...
