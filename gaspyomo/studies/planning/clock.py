"""What a plan's time limit leaves room for. A model is not begun unless it can be solved and verified in time."""

import math
import time
from dataclasses import replace
from functools import cached_property

from gaspyomo.model.plan import build_over
from gaspyomo.network.horizon import Horizon
from gaspyomo.solvers.answer import SolveOptions
from gaspyomo.studies.planning.settings import FINISH_FACTOR, GRACE, SEARCH_SHARE, VERIFY_FACTOR

PROBE_TIMES = 3


class PlanClock:
    """Deadlines are values of time.perf_counter.

    Attributes:
        soft_deadline: When a search stops, if it has a plan.
        last_call: When even the replay is given up.
    """

    def __init__(self, horizon: Horizon, settings: SolveOptions) -> None:
        limit = settings.time_limit or math.inf
        self._horizon = horizon
        self._deadline = settings.deadline
        self.soft_deadline = settings.started + SEARCH_SHARE * limit
        self.last_call = settings.deadline + max(GRACE[0], GRACE[1] * limit)

    def affords(self, horizon: Horizon) -> bool:
        """Say if there is time to build, solve and verify a horizon's model."""
        return time.perf_counter() + FINISH_FACTOR * self._seconds_to_build(horizon) < self._deadline

    def deadline_for(self, horizon: Horizon) -> float:
        """Return when the solves of a horizon end, so that its plan can still be verified."""
        return self._deadline - VERIFY_FACTOR * self._seconds_to_build(horizon)

    def _seconds_to_build(self, horizon: Horizon) -> float:
        return 0.0 if math.isinf(self._deadline) else self._seconds_per_time * len(horizon.hours)

    @cached_property
    def _seconds_per_time(self) -> float:
        probe = replace(self._horizon, hours=self._horizon.hours[:PROBE_TIMES], end="free", start=None, leaves=None)
        began = time.perf_counter()
        build_over(probe)
        return (time.perf_counter() - began) / len(probe.hours)
