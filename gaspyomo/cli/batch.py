"""The command batch, and what it prints."""

import os
import time
from argparse import Namespace
from collections import Counter
from typing import TYPE_CHECKING

import gaspyomo as gp
from gaspyomo.cli import INTERRUPTED
from gaspyomo.cli.arguments import named_scenarios, outages_of, read_case, shown_units
from gaspyomo.core.display import printable
from gaspyomo.core.errors import InputError
from gaspyomo.core.spreadsheets import SUMMARY
from gaspyomo.io.dataset import dataset_path
from gaspyomo.io.gaslib.instance import Instance
from gaspyomo.io.results.plan import plan_objective_unit
from gaspyomo.io.results.result import VERIFIED
from gaspyomo.io.scenarios import alone, parts_of
from gaspyomo.network.data import LEFT_OUT, origin_of
from gaspyomo.network.unit_systems import Units

if TYPE_CHECKING:
    import pandas as pd

MAX_NOTES = 10


def study_text(table: "pd.DataFrame", seconds: float, folder: str, units: Units, left_out: list[str]) -> str:
    """Return how many scenarios have each status, the range of the costs, and the first of those with no point."""

    def span(column: str) -> str:
        ours = table.attrs["units"].get(column, "")
        unit = units.of("delivery" if column == "capacity" else "cost", ours)
        unit = plan_objective_unit(ours, units) if "lasts" in table else unit
        return f"{unit(table[column].min()):{unit.style('z,.2f')}} to {unit.text(table[column].max(), 'z,.2f')}"

    counts = ", ".join(f"{count:,} {status}" for status, count in Counter(table.status).most_common())
    facts = [("scenarios", f"{len(table):,}: {counts}")]
    if table.objective.notna().any():
        label = "cost" if "lasts" in table else units.label("cost", table.attrs["units"].get("objective", ""))
        facts.append((label, f"{span('objective')}; the most in {table.objective.dropna().idxmax()}"))
    for column in ("saving", "capacity", "lasts"):
        if column in table and table[column].notna().any():
            facts.append((column, f"{span(column)}; the least in {table[column].dropna().idxmin()}"))
    is_verified = table.status.isin(VERIFIED)
    noted = {name: text for name, text in table.note[is_verified].dropna().items() if text}
    if noted:
        first = next(iter(noted))
        facts.append(("notes", f"on {len(noted):,} of those with a point; on {first}: {units.reworded(noted[first])}"))
    facts += [("left out", text) for text in left_out]
    resumed = table.attrs["resumed"]
    facts.append(("time", f"{seconds:.1f} s" + (f"; {resumed:,} were kept from an earlier run" if resumed else "")))
    facts.append(("summary", os.path.join(folder, SUMMARY)))
    lines = [f"{name:9} {text}" for name, text in facts]

    failed = table[~is_verified & (table.status != "pending")]
    if len(failed):
        lines.append("")
    for name, *row in failed[["status", "note"]].head(MAX_NOTES).itertuples():
        lines.append(f"{name}: {units.reworded(': '.join(filter(None, row)))}")
    if len(failed) > MAX_NOTES:
        lines.append(f"and {len(failed) - MAX_NOTES:,} more with no point")
    return "\n".join(map(printable, lines))


def batch_command(options: Namespace) -> int:
    """Run a study into its folder, and print its summary."""
    started = time.perf_counter()
    is_over_time = options.profile is not None or options.trips is not None
    if is_over_time and all(value is None for value in (options.scenarios, options.demand, options.outages)):
        scenarios = alone(read_case(options))
    else:
        scenarios = named_scenarios(options, outages=outages_of(options))
    base = parts_of(scenarios)[0]
    network = base.idle if isinstance(base, Instance) else base
    units = shown_units(options, network)
    notes = origin_of(network).notes if network else ()
    arguments = {key: getattr(options, key) for key in ("output", "workers", "solver", "time_limit", "seed")}
    arguments["executor"] = options.scheduler
    questions = {key: getattr(options, key) for key in ("diagnose", "bound", "gap", "set_points", "changes", "at")}
    questions |= {key: getattr(options, key) for key in ("profile", "step", "end", "start")}
    questions["trips"] = None if options.trips is None else [name.strip() for name in options.trips.split(",")]
    if options.dataset is None:
        table = gp.solve_many(scenarios, task=options.task, **questions, **arguments)
    elif options.task != "solve" or any(value not in (None, False) for value in questions.values()):
        raise InputError("--dataset is for plain solves: with no other task, no diagnosis and no bound")
    else:
        path = dataset_path(options.dataset)
        data = gp.dataset(scenarios, **arguments)
        data.save(path)
        table = data.study
    left_out = [text.removeprefix(LEFT_OUT) for text in notes if text.startswith(LEFT_OUT)]
    print(study_text(table, time.perf_counter() - started, options.output, units, left_out))
    return INTERRUPTED if table.attrs["interrupted"] else int(not table.status.isin(VERIFIED).all())
