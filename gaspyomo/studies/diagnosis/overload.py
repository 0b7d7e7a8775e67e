"""The least load that is proven too much, for a case with neither a point nor a proof."""

import time

from gaspyomo.bounds.propagation import Infeasible
from gaspyomo.core.errors import InputError
from gaspyomo.io.results.changes import demand_change
from gaspyomo.solvers.answer import SolveOptions
from gaspyomo.solvers.job import Job
from gaspyomo.studies.case import Case

SHARES = 1.01, 1.02, 1.03, 1.05, 1.1, 1.2, 1.5  # of the nomination; bisection needs three proofs for seven


def least_too_much(case: Case, deadline: float) -> float | None:
    """Return the least of the `SHARES` that a short proof rules out, by a time.perf_counter; or None."""
    proven = None
    shares = list(SHARES)
    while shares and time.perf_counter() < deadline:
        middle = len(shares) // 2
        if _is_proven_too_much(case, shares[middle], deadline):
            proven = shares[middle]
            shares = shares[:middle]
        else:
            shares = shares[middle + 1 :]
    return proven


def _is_proven_too_much(case: Case, share: float, deadline: float) -> bool:
    try:
        model = case.changed([demand_change(share)]).build().model
        prover = Job(model, SolveOptions(time.perf_counter()), quiet=True).prover
        for _ in prover.near_points(0.0, deadline):
            pass  # only a proof is of use here
    except Infeasible:
        return True
    except InputError:  # such as a nomination that no longer balances
        pass
    return False
