"""What every search has that can be stopped at any time: an incumbent with its history, and a budget."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

from gaspyomo.nbh.arrays.points import OutOfTime

P = TypeVar("P")


class Finished(Exception):
    """Nothing better can exist."""


class OutOfWork(Exception):
    """The next step would do more work than the budget allows."""


class AnytimeSearch(ABC, Generic[P]):
    """The base of the searches on one network, on several, and over time.

    Work is counted and not timed, so that a seed gives one answer on any machine. Deadlines are values of
    time.perf_counter.

    Attributes:
        best: The incumbent. It need not be feasible.
        history: The stage and the cost of each new best feasible point.
        gains: The time and the cost of each of those.
        announce: Gets each new row of the history.
        effort: A factor on the work that each step may do.
        work: What has been done, in DP solves of about 3 ms.
        max_work: The most that may be done in all.
        work_after_point: The most that may be done after the first feasible point.
        work_without_point: The work at which it gives up, if it has no feasible point.
        deadline: When it stops in any case.
        deadline_without_point: When it gives up, if it has no feasible point.
        soft_deadline: When it stops, if it has one.
        stop: Ends it from another thread.
    """

    def __init__(self, best: P, deadline: float) -> None:
        self.best = best
        self.history: list[dict[str, Any]] = []
        self.gains: list[tuple[float, float]] = []
        self.announce: Callable[[dict[str, Any]], None] = lambda row: None
        self.effort = 1.0
        self.work = 0.0
        self.max_work = self.work_after_point = self.work_without_point = math.inf
        self.deadline = deadline
        self.deadline_without_point = self.soft_deadline = math.inf
        self.stop = threading.Event()

    @property
    @abstractmethod
    def has_point(self) -> bool:
        """Say if the incumbent is feasible."""

    @property
    def deadline_now(self) -> float:
        """The deadline that holds with the present incumbent."""
        return min(self.deadline, self.soft_deadline if self.has_point else self.deadline_without_point)

    def spend(self, work: float = 0.0) -> None:
        """Count work that is about to be done, or raise if the work or the time is up."""
        if self.work + work > (self.max_work if self.has_point else min(self.max_work, self.work_without_point)):
            raise OutOfWork
        self.work += work
        if time.perf_counter() >= self.deadline_now or self.stop.is_set():
            raise OutOfTime

    @contextmanager
    def giving_up_after(self, work: float) -> Iterator[None]:
        """End just the block after so much work, unless there is a point by then."""
        outer = self.work_without_point
        self.work_without_point = min(outer, self.work + work)
        is_own_limit = self.work_without_point < min(outer, self.max_work)
        try:
            yield
        except OutOfWork:
            if self.has_point or not is_own_limit:
                raise
        finally:
            self.work_without_point = outer

    def record(self, cost: float, stage: str, **details: Any) -> None:
        """Put a new best feasible point in the history, and announce it."""
        self.gains.append((time.perf_counter(), cost))
        self.history.append({"stage": stage, "cost": cost, **details})
        self.announce(self.history[-1])
