"""The proven gap beside SCIP's: `python -m benchmarks.bound [CASES...]`. Without cases, on generated networks."""

import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

import gaspyomo as gp
from benchmarks.cases import read_cases
from benchmarks.markdown import markdown
from benchmarks.tables import outcome

SECONDS = 15.0
BOUNDING = {"nbh": ("nbh", {"bound": True}), "scip": ("scip", {"bound": True})}
FAMILIES = (12, 0, False), (6, 1, False), (21, 3, False), (17, 4, False), (48, 10, False), (17, 4, True)
SEEDS = range(1000, 1006)


def proven_gaps(table: pd.DataFrame) -> pd.Series:
    """Return how far each run's bound is below its network's best cost, in per cent."""
    return 100 * (table.best - table.bound) / table.best.clip(lower=1.0)


def beside_scip(networks: Mapping[str, gp.Network], known: Mapping[str, float], time_limit: float) -> str:
    """Return a table with the bounds of both."""
    table = gp.compare(networks, BOUNDING, time_limit=time_limit, best=known)
    rows = []
    for (case, solver, _), run in table.assign(proven=proven_gaps(table)).iterrows():
        gap = "none" if pd.isna(run.proven) else f"{run.proven:z.2f} %"
        rows.append((case, solver, run.status, outcome(run), gap, f"{run.seconds:.1f}"))
    return markdown(("case", "solver", "status", "cost kW", "proven gap", "seconds"), rows, 3)


def _families() -> Iterator[list[object]]:
    for stations, cycles, modes in FAMILIES:
        costs = {seed: ("power", "ratio", "fuel")[seed % 3] for seed in SEEDS}
        networks = [gp.generate(stations, cycles, seed=seed, modes=modes, cost=cost) for seed, cost in costs.items()]
        table = gp.compare(networks, {"nbh": BOUNDING["nbh"]}, time_limit=SECONDS)
        gaps = proven_gaps(table).fillna(100.0)
        label = f"{stations}, {cycles}" + (", with modes" if modes else "")
        optimal = f"{(table.status == 'optimal').sum()} of {len(table)}"
        yield [label, optimal, f"{gaps.median():.2f} %", f"{gaps.max():.2f} %", f"{table.seconds.median():.1f}"]


if __name__ == "__main__":
    if sys.argv[1:]:
        print(beside_scip(*read_cases([Path(case) for case in sys.argv[1:]]), SECONDS))
    else:
        print(markdown(("stations, cycles", "optimal", "median gap", "worst", "median s"), _families(), 1))
