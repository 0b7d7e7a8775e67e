"""Run every solver on every case, one at a time, and write the tables and the plots."""

import argparse
import math
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import gaspyomo as gp
from benchmarks.cases import contenders, read_cases
from benchmarks.tables import each_run, each_solver

EXAMPLES = ("A", "B", "C", "tree", "modes")
GENERATED = ((21, 3), (17, 4), (48, 10), (130, 22))  # stations and cycles
COLUMNS = 3  # of the plot with a panel for each case


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("cases", nargs="*", type=Path, help="case files, or folders of them; by default our own")
    parser.add_argument("--solvers", default="nbh,nbh-paper,ipopt,bonmin,scip", help="by default %(default)s")
    parser.add_argument("--time-limit", type=float, default=60, help="seconds, for all but nbh, which stops by itself")
    parser.add_argument("--seed", type=int, default=0, help="of the generated networks")
    parser.add_argument(
        "--output", type=Path, default=Path("benchmark-results"), help="a folder; a rerun goes on there"
    )
    options = parser.parse_args()
    try:
        networks, known = read_cases(options.cases) if options.cases else (_own(options.seed), {})
        solvers = contenders(options.solvers.split(","))
        table = gp.compare(networks, solvers, time_limit=options.time_limit, best=known, output=options.output)
    except gp.InputError as error:
        parser.error(str(error))
    text = f"{each_run(table)}\n\n{each_solver(table)}\n"
    (options.output / "table.md").write_text(text, encoding="utf-8")
    (options.output / "table.tex").write_text(gp.latex_table(table), encoding="utf-8")
    _draw(table, options.output)
    print(text)


def _own(seed: int) -> dict[str, gp.Network]:
    generated = [gp.generate(*size, seed=seed) for size in GENERATED]
    return {network.name: network for network in (*map(gp.example, EXAMPLES), *generated)}


def _draw(table: pd.DataFrame, folder: Path) -> None:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    gp.plot.performance_profile(table, ax=figure.subplots())
    figure.savefig(folder / "profile.png", dpi=100)

    cases = table.index.unique("network")
    rows = math.ceil(len(cases) / COLUMNS)
    figure = Figure(figsize=(5.5 * COLUMNS, 3.6 * rows), layout="constrained")
    for number, case in enumerate(cases, start=1):
        gp.plot.cost_against_time(table, case, ax=figure.add_subplot(rows, COLUMNS, number))
    figure.savefig(folder / "cost-against-time.png", dpi=100)


if __name__ == "__main__":
    main()
