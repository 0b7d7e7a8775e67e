"""One solver on one case, in a process of its own: first calls count, and peak memory is its own."""

import multiprocessing
import os
import sys
import time
from dataclasses import dataclass, field
from itertools import accumulate
from multiprocessing.connection import Connection

import gaspyomo as gp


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

    @property
    def progress(self) -> list[tuple[float, float]]:
        """Seconds and the least cost so far: SCIP also reports points that are no gain."""
        least = accumulate((cost for _, cost in self.gains), min)
        return [(when, cost) for (when, _), cost in zip(self.gains, least, strict=True)]

    def seconds_to(self, cost: float) -> float | None:
        """Return when the solver first had a point this cheap."""
        return next((when for when, found in self.gains if found <= cost), None)


def measure(case: str, network: gp.Network, solver: str, time_limit: float | None, patience: float) -> Run:
    """Solve in a new process, which is ended after `patience` seconds."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_solve, args=(theirs, case, network, solver, time_limit))
    process.start()
    theirs.close()
    try:
        return ours.recv() if ours.poll(patience) else Run(case, solver, "overran")
    except EOFError:
        return Run(case, solver, "crashed")
    finally:
        process.kill()
        process.join()


def _solve(pipe: Connection, case: str, network: gp.Network, solver: str, time_limit: float | None) -> None:
    from gaspyomo.solvers.answer import Settings
    from gaspyomo.solvers.solve import solve_with_history

    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # some peers print from C++
    started = time.perf_counter()
    try:
        result, answer = solve_with_history(network, solver, Settings(started, time_limit))
    except gp.InputError:
        pipe.send(Run(case, solver, "unavailable"))
        return
    gains = []
    if result.objective is not None:
        # Only the last point was verified, so no earlier one may claim to be cheaper.
        gains = [(when - started, max(cost, result.objective)) for when, cost in answer.gains]
        gains.append((result.seconds, result.objective))
    pipe.send(Run(case, solver, result.status, result.objective, result.seconds, _peak_megabytes(), gains))


def _peak_megabytes() -> float | None:
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
