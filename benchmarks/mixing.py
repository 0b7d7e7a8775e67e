"""GasLib-582's days with its mean gas, with its sources' own gases, and with 10 % hydrogen at the largest entry."""

import argparse
import logging
import statistics
from pathlib import Path

import gaspyomo as gp
from benchmarks.cases import find
from benchmarks.markdown import markdown

HEADINGS = "gas", "with a point", "infeasible", "unknown", "median s with a point", "times as long", "at most"


def _with_hydrogen(network: gp.Network) -> gp.Network:
    return network.with_hydrogen(0.1, at=max(network.nodes, key=lambda node: node.supply_range[1]).id)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.mixing", description=__doc__)
    parser.add_argument("folder", type=Path, help="with GasLib-582.zip and GasLib-582-days.zip, at any depth")
    parser.add_argument("--every", type=int, default=20, help="take one in so many days")
    parser.add_argument("--first", type=int, default=3, help="the number of the first day to take, from 0")
    parser.add_argument("--time-limit", type=float, default=10.0, help="in seconds, for each solve")
    options = parser.parse_args()
    logging.getLogger("gaspyomo").setLevel(logging.ERROR)
    days = gp.scenarios(find(options.folder, "GasLib-582.zip"), find(options.folder, "GasLib-582-days.zip"))
    own = {name: days[name] for name in list(days)[options.first :: options.every]}
    cases = {
        "The mean": {name: day.with_changes(mixing=False) for name, day in own.items()},
        "The sources' own": own,
        "10 % hydrogen at one entry": {name: _with_hydrogen(day) for name, day in own.items()},
    }
    tables = {
        gas: gp.compare(networks, ["nbh"], time_limit=options.time_limit).droplevel(["solver", "seed"])
        for gas, networks in cases.items()
    }
    mean = tables["The mean"]
    rows = []
    for gas, table in tables.items():
        ratios = (table.seconds / mean.seconds)[(table.status == "feasible") & (mean.status == "feasible")]
        counts = (str((table.status == status).sum()) for status in ("feasible", "infeasible", "unknown"))
        seconds = table.seconds[ratios.index].median()
        rows.append([gas, *counts, f"{seconds:.1f}", f"{statistics.geometric_mean(ratios):.2f}", f"{ratios.max():.1f}"])
    print(markdown(HEADINGS, rows, 1))


if __name__ == "__main__":
    main()
