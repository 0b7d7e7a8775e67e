"""One solver on one case, in a process of its own: first calls count, and peak memory is its own."""

import sys
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate

import gaspyomo as gp
from gaspyomo.core.processes import Crashed, Overran, isolated
from gaspyomo.kernels.library import start_clock


@dataclass(frozen=True)
class Run:
    case: str
    solver: str
    status: str
    cost: float | None = None  # kW, verified against the Pyomo model
    seconds: float | None = None  # building the model, solving and verifying
    megabytes: float | None = None
    gains: list[tuple[float, float]] = field(
        default_factory=list
    )  # seconds and cost of each point that the solver announced
    bound: float | None = None  # kW, proven

    @property
    def progress(self) -> list[tuple[float, float]]:
        """Seconds and the least cost so far: SCIP also reports points that are no gain."""
        least = accumulate((cost for _, cost in self.gains), min)
        return [(when, cost) for (when, _), cost in zip(self.gains, least, strict=True)]

    def seconds_to(self, cost: float) -> float | None:
        """Return when the solver first had a point this cheap."""
        return next((when for when, found in self.gains if found <= cost), None)


def measure(
    case: str,
    network: gp.Network,
    solver: str,
    time_limit: float | None,
    patience: float,
    gap: float | None = None,
    seed: int = 0,
) -> Run:
    """Solve in a new process, which is ended after `patience` seconds. A `gap` asks for a bound."""
    try:
        return isolated(partial(_solve, case, network, solver, time_limit, gap, seed), patience, is_fresh=True)
    except Overran:
        return Run(case, solver, "overran")
    except Crashed:
        return Run(case, solver, "crashed")


def _solve(case: str, network: gp.Network, solver: str, time_limit: float | None, gap: float | None, seed: int) -> Run:
    from gaspyomo.solvers.answer import SolveOptions
    from gaspyomo.solvers.run import solve_with_history

    started = start_clock()
    try:
        result, answer = solve_with_history(network, solver, SolveOptions(started, time_limit, seed, gap=gap))
    except gp.InputError:
        return Run(case, solver, "unavailable")
    gains = []
    if result.objective is not None:
        # Only the last point was verified, so no earlier one may claim to be cheaper.
        gains = [(when - started, max(cost, result.objective)) for when, cost in answer.gains]
        gains.append((result.seconds, result.objective))
    return Run(case, solver, result.status, result.objective, result.seconds, _peak_megabytes(), gains, result.bound)


def _peak_megabytes() -> float | None:
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
