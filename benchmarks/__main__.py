"""Run every solver on every case, one at a time, and write a table and a plot."""

import argparse
import json
import os
import sys
from dataclasses import asdict
from pathlib import Path

import gaspyomo as gp
from benchmarks.cases import read_cases
from benchmarks.measure import Run, measure
from benchmarks.plot import STYLES, plot
from benchmarks.table import best_costs, table

EXAMPLES = ("A", "B", "C", "tree", "modes")
GENERATED = ((21, 3), (17, 4), (48, 10), (130, 22))  # stations and cycles


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("cases", nargs="*", type=Path, help="case files, or folders of them; by default our own")
    parser.add_argument("--solvers", default=",".join(STYLES), help="by default %(default)s")
    parser.add_argument("--time-limit", type=float, default=60, help="seconds, for all but nbh, which stops by itself")
    parser.add_argument("--seed", type=int, default=0, help="of the generated networks")
    parser.add_argument("--output", type=Path, default=Path("benchmark-results"), help="a folder")
    options = parser.parse_args()
    solvers = options.solvers.split(",")
    if unknown := set(solvers) - set(STYLES):
        parser.error(f"unknown solver {min(unknown)!r}; expected any of {', '.join(STYLES)}")
    try:
        networks, known = read_cases(options.cases) if options.cases else (_own(options.seed), {})
    except gp.InputError as error:
        parser.error(str(error))

    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # these would only wait for each other
    options.output.mkdir(parents=True, exist_ok=True)
    runs: list[Run] = []
    for case, network in networks.items():
        for solver in solvers:
            limit = None if solver == "nbh" else options.time_limit
            runs.append(run := measure(case, network, solver, limit, 1.5 * (limit or 600) + 10))
            print(case, solver, run.status, run.cost, run.seconds, file=sys.stderr)
            (options.output / "runs.json").write_text(json.dumps([asdict(run) for run in runs]), encoding="utf-8")
    best = best_costs(runs, known)
    (options.output / "table.md").write_text(table(runs, best) + "\n", encoding="utf-8")
    plot(runs, best, options.output / "cost-against-time.png")
    print(table(runs, best))


def _own(seed: int) -> dict[str, gp.Network]:
    generated = [gp.generate(*size, seed=seed) for size in GENERATED]
    return {network.name: network for network in (*map(gp.example, EXAMPLES), *generated)}


if __name__ == "__main__":
    main()
