"""Real days of GasLib-582 on which nothing was tuned: nbh alone and in a study, beside SCIP."""

import argparse
import json
import os
import statistics
import time
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path

import gaspyomo as gp
from benchmarks.cases import PLAIN_PHYSICS, find
from benchmarks.markdown import markdown
from benchmarks.measure import Run, measure
from benchmarks.table import best_costs

PAPAY = PLAIN_PHYSICS | {"z_law": "papay"}
NEAR = 1e-3  # of the best known cost
LONG_SEARCH = 60.0  # s; a time limit that gives nbh six times its usual effort
HEADINGS = "solver", "days", "decided", "with a point", "within 0.1 %", "worst"
TIMES = "s to the first point", "to the best", "to the end", "to a proof", "peak MB"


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
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # these would only wait for each other
    days = untuned_days(options.folder, options.part, None if options.defaults else PAPAY)
    limit = options.scip_seconds
    runs = {
        "nbh": [measure(name, network, "nbh", None, 600) for name, network in days.items()],
        "scip": [measure(name, days[name], "scip", limit, limit + 15) for name in list(days)[: options.scip_days]],
    }
    started = time.perf_counter()
    runs["nbh in a study"] = _study(days, None)
    seconds = time.perf_counter() - started
    with_point = {run.case: days[run.case] for run in runs["nbh"] if run.status != "infeasible"}
    best = best_costs([*chain(*runs.values()), *_study(with_point, LONG_SEARCH)], {})
    print(markdown((*HEADINGS, *TIMES), [_row(label, own, best) for label, own in runs.items() if own], 1))
    pairs = zip(runs["nbh"], runs["nbh in a study"], strict=True)
    above = sum(_excess(shared.cost, alone.cost) > NEAR for alone, shared in pairs if alone.cost is not None)
    print(f"\nThe study took {seconds:.0f} s, and ended over 0.1 % above the single solve on {above} days.")


def _study(days: Mapping[str, gp.Network], time_limit: float | None) -> list[Run]:
    table = gp.solve_many(days, time_limit=time_limit)
    table = table.astype(object).where(table.notna(), None)
    return [Run(str(name), "nbh", row.status, row.objective, row.seconds) for name, row in table.iterrows()]


def _excess(cost: float | None, best: float) -> float:
    return float("inf") if cost is None else (cost - best) / max(best, 1.0)


def _row(label: str, runs: Sequence[Run], best: Mapping[str, float]) -> list[object]:
    """The times are medians. That to the best is over the days that came within 0.1 % of it."""
    solved = [run for run in runs if run.cost is not None]
    proven = [run for run in runs if run.status == "infeasible"]
    excesses = [_excess(run.cost, best[run.case]) for run in solved]
    counts = len(runs), len(solved) + len(proven), len(solved), sum(excess <= NEAR for excess in excesses)
    times = (
        [run.seconds_to(float("inf")) for run in solved],
        [run.seconds_to((1 + NEAR) * best[run.case]) for run in solved],
        [run.seconds for run in solved],
        [run.seconds for run in proven],
    )
    megabytes = max(run.megabytes or 0 for run in runs)
    worst = f"{100 * max(excesses):.2f} %" if excesses else ""
    return [label, *counts, worst, *map(_median, times), f"{megabytes:.0f}" if megabytes else ""]


def _median(seconds: Sequence[float | None]) -> str:
    known = [value for value in seconds if value is not None]
    return f"{statistics.median(known):.2f}" if known else ""


if __name__ == "__main__":
    main()
