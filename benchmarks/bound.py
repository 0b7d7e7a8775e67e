"""The proven gap beside SCIP's: `python -m benchmarks.bound [CASES...]`. Without cases, on generated networks."""

import os
import statistics
import sys
from collections.abc import Iterator
from pathlib import Path

import gaspyomo as gp
from benchmarks.cases import read_cases
from benchmarks.markdown import markdown
from benchmarks.measure import Run, measure

SECONDS, PATIENCE, GAP = 15.0, 60.0, 1e-4
FAMILIES = (12, 0, False), (6, 1, False), (21, 3, False), (17, 4, False), (48, 10, False), (17, 4, True)
SEEDS = range(1000, 1006)


def _run(network: gp.Network, solver: str) -> Run:
    run = measure(network.name, network, solver, SECONDS, PATIENCE, GAP)
    print(network.name, solver, run.status, run.cost, run.bound, run.seconds, file=sys.stderr)
    return run


def _gap(run: Run, best: float | None) -> str:
    if best is None or run.bound is None:
        return run.status if run.status in ("infeasible", "overran", "crashed") else "none"
    gap = (best - run.bound) / max(best, 1)
    return "over 100 %" if gap > 1 else f"{100 * gap:z.2f} %"


def _cases(paths: list[Path]) -> Iterator[list[object]]:
    networks, known = read_cases(paths)
    for case, network in networks.items():
        ours, scip = _run(network, "nbh"), _run(network, "scip")
        best = min((cost for cost in (ours.cost, scip.cost, known.get(case)) if cost is not None), default=None)
        cost = "" if ours.cost is None else f"{ours.cost:z,.2f}"
        seconds, scip_seconds = (f"{run.seconds or PATIENCE:.1f}" for run in (ours, scip))
        yield [
            case,
            ours.status,
            cost,
            _gap(ours, best),
            seconds,
            f"{ours.megabytes or 0:.0f}",
            _gap(scip, best),
            scip_seconds,
        ]


def _families() -> Iterator[list[object]]:
    for stations, cycles, modes in FAMILIES:
        costs = {seed: ("power", "ratio", "fuel")[seed % 3] for seed in SEEDS}
        runs = [_run(gp.generate(stations, cycles, seed=s, modes=modes, cost=c), "nbh") for s, c in costs.items()]
        gaps = [100 * (1 - (run.bound or 0) / run.cost) if run.cost else 100 for run in runs]
        optimal, seconds = (
            sum(run.status == "optimal" for run in runs),
            statistics.median(run.seconds or 0 for run in runs),
        )
        label = f"{stations}, {cycles}" + ", with modes" * modes
        yield [
            label,
            f"{optimal} of {len(runs)}",
            f"{statistics.median(gaps):.2f} %",
            f"{max(gaps):.2f} %",
            f"{seconds:.1f}",
        ]


if __name__ == "__main__":
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # one core for every solver
    if sys.argv[1:]:
        headings = "case", "status", "cost kW", "gap", "seconds", "peak MB", "SCIP's gap", "seconds"
        print(markdown(headings, _cases([Path(each) for each in sys.argv[1:]]), 2))
    else:
        print(markdown(("stations, cycles", "optimal", "median gap", "worst", "median s"), _families(), 1))
