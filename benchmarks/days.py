"""Real days of GasLib-582 on which nothing was tuned: nbh alone and in a study, beside SCIP."""

import argparse
import json
import math
import time
from collections.abc import Mapping
from itertools import islice
from pathlib import Path

import pandas as pd

import gaspyomo as gp
from benchmarks.cases import PLAIN_PHYSICS, contenders, find
from benchmarks.markdown import markdown
from benchmarks.tables import first_point, percent, seconds

PAPAY = PLAIN_PHYSICS | {"z_law": "papay"}
NEAR = 1e-3  # of the best known cost
LONG_SEARCH = 60.0  # s; a time limit that gives nbh six times its usual effort
HEADINGS = "solver", "days", "decided", "with a point", "within 0.1 %", "worst"
TIMES = "s to the first point", "to the best", "to the end", "to a proof"


def untuned_days(folder: Path, part: int, conventions: Mapping[str, str] | None) -> dict[str, gp.Network]:
    """Return one of two sets of 41. The search was tuned on the days with a reference, and on half of the others."""
    days = gp.scenarios(find(folder, "GasLib-582.zip"), find(folder, "GasLib-582-days.zip"), conventions=conventions)
    with_reference = json.loads(find(folder, "GasLib-582-days.json").read_text(encoding="utf-8"))
    others = [name for name in days if name not in with_reference]
    return {name: days[name] for name in others[1 + part :: 4]}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.days", description=__doc__)
    parser.add_argument("folder", type=Path, help="with GasLib-582.zip and GasLib-582-days.zip and .json, at any depth")
    parser.add_argument("--part", type=int, choices=(1, 2), default=1, help="which 41 days")
    parser.add_argument("--defaults", action="store_true", help="the default physics, and not Papay's z alone")
    parser.add_argument("--scip-days", type=int, default=8, help="how many of the days SCIP gets")
    parser.add_argument("--scip-seconds", type=float, default=20)
    options = parser.parse_args()
    days = untuned_days(options.folder, options.part, None if options.defaults else PAPAY)
    tables = [gp.compare(days, contenders(["nbh"]), time_limit=None)]
    if some_days := dict(islice(days.items(), options.scip_days)):
        tables.append(gp.compare(some_days, ["scip"], time_limit=options.scip_seconds))
    started = time.perf_counter()
    study = gp.solve_many(days)
    study_seconds = time.perf_counter() - started
    longer = gp.solve_many(
        {name: days[name] for name in study.index[study.status != "infeasible"]}, time_limit=LONG_SEARCH
    )
    best = pd.concat([study.objective, longer.objective], axis=1).min(axis=1).dropna()
    table = gp.score(pd.concat(tables), target=NEAR, best=best)
    print(markdown((*HEADINGS, *TIMES), [_row(*pair) for pair in table.groupby("solver", sort=False)], 1))
    alone = tables[0].objective.droplevel(["solver", "seed"])
    above = (study.objective.fillna(math.inf) - alone > NEAR * alone.clip(lower=1.0)).sum()
    print(f"\nThe study took {study_seconds:.0f} s, and ended over 0.1 % above the single solve on {above} days.")


def _row(label: str, runs: pd.DataFrame) -> list[object]:
    """The times are medians. That to the best is over the days that came within 0.1 % of it."""
    solved = runs[runs.objective.notna()]
    proven = runs[runs.status == "infeasible"]
    counts = len(runs), len(solved) + len(proven), len(solved), solved.time_to_target.count()
    first = pd.Series([first_point(run) for _, run in solved.iterrows()], dtype=float)
    times = first, solved.time_to_target, solved.seconds, proven.seconds
    return [label, *counts, percent(solved.gap.max()), *(seconds(column.dropna().median()) for column in times)]


if __name__ == "__main__":
    main()
