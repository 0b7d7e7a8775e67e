"""`gaspyomo batch`: many scenarios of one case.

`gaspyomo compare`: several solvers on one case.

A comparison or a study as a few lines of text.
"""

import os
import time
from argparse import Namespace
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import gaspyomo as gp
from gaspyomo.cli import INTERRUPTED
from gaspyomo.cli.arguments import case_path, conventions_of, factors, mapping_of, outages_of, read_case, shown_units
from gaspyomo.core.display import printable
from gaspyomo.core.errors import InputError
from gaspyomo.core.files import require_writable, suffix_of
from gaspyomo.core.spreadsheets import SUMMARY, write_csv
from gaspyomo.core.unit_systems import Units
from gaspyomo.io.gaslib.instance import Instance
from gaspyomo.io.results.data import VERIFIED
from gaspyomo.io.results.tables import Table
from gaspyomo.io.scenarios import TABLE_FILES, parts_of
from gaspyomo.network.data import LEFT_OUT, origin_of, units_of

if TYPE_CHECKING:
    import pandas as pd

MOST_NOTES = 10
SOLVERS = "solver", "status", "objective", "gap", "violation", "bound", "seconds", "iterations"
STYLES = {
    "objective": "z,.2f",
    "gap": ".3%",
    "violation": ".1e",
    "bound": "z,.2f",
    "seconds": ".2f",
    "iterations": ".0f",
}


def comparison(table: "pd.DataFrame", units: Units) -> str:
    """Return a line for each solver, then their notes."""
    cells = table.astype(object).where(table.notna(), None).to_dict("index")
    notes = [printable(f"{name}: {note}") for name, note in table.note.items() if note]
    unit = dict.fromkeys(("objective", "bound"), table.attrs["units"].get("objective", ""))
    shown = Table.by_id(cells, SOLVERS[1:], unit, "solver")._replace(styles=STYLES).shown(units)
    name = units.label("cost", unit["objective"])
    headings = [f"{key.replace('objective', name)} {shown.units.get(key, '')}".strip() for key in SOLVERS]
    return "\n".join(shown.text(headings, "-") + ([""] if notes else []) + notes)


def study(table: "pd.DataFrame", seconds: float, folder: str, units: Units, left_out: list[str]) -> str:
    """Return how many scenarios have each status, the range of the costs, and the first of those with no point."""
    resumed, costs, failed = table.attrs["resumed"], table.objective.dropna(), table[~table.status.isin(VERIFIED)]
    counts = ", ".join(f"{count:,} {status}" for status, count in Counter(table.status).most_common())
    lines = [("scenarios", f"{len(table):,}: {counts}")]

    def span(name: str) -> str:
        measure = units.of("delivery" if name == "capacity" else "cost", table.attrs["units"].get(name, ""))
        return f"{measure(table[name].min()):{measure.style('z,.2f')}} to {measure.text(table[name].max(), 'z,.2f')}"

    if len(costs):
        lines.append(
            (
                units.label("cost", table.attrs["units"].get("objective", "")),
                f"{span('objective')}; the most in {costs.idxmax()}",
            )
        )
    for name in ("saving", "capacity"):
        if name in table and len(own := table[name].dropna()):
            lines.append((name, f"{span(name)}; the least in {own.idxmin()}"))
    if noted := {name: text for name, text in table.note[table.status.isin(VERIFIED)].dropna().items() if text}:
        first = next(iter(noted))
        lines.append(("notes", f"on {len(noted):,} of those with a point; on {first}: {units.reworded(noted[first])}"))
    lines += [("left out", text) for text in left_out]
    lines.append(("time", f"{seconds:.1f} s" + (f"; {resumed:,} were kept from an earlier run" if resumed else "")))
    lines.append(("summary", os.path.join(folder, SUMMARY)))
    failed = failed[failed.status != "pending"]
    notes = [
        f"{name}: {units.reworded(': '.join(filter(None, row)))}"
        for name, *row in failed[["status", "note"]].itertuples()
    ]
    rest = [f"and {len(notes) - MOST_NOTES:,} more with no point"] * (len(notes) > MOST_NOTES)
    head = [f"{name:9} {text}" for name, text in lines]
    return "\n".join(map(printable, [*head, *([""] if notes else []), *notes[:MOST_NOTES], *rest]))


def batch_command(options: Namespace) -> int:
    started, case, conventions = time.perf_counter(), case_path(options), conventions_of(options)
    is_table = suffix_of(options.scenarios or "") in TABLE_FILES
    if options.scenario is not None and options.scenarios is not None and not is_table:
        raise InputError(
            "--scenario gives the nomination that a table, a sweep or outages change; not other .scn files"
        )
    scenarios = gp.scenarios(
        case if options.scenario is None and not mapping_of(options) else read_case(options),
        options.scenarios,
        demand=None if options.demand is None else factors(options.demand),
        outages=outages_of(options),
        cost=options.cost,
        conventions=conventions,
        encoding=options.encoding,
    )
    base = parts_of(scenarios)[0]
    network = base.idle if isinstance(base, Instance) else base
    units, notes = shown_units(options, network), origin_of(network).notes if network else ()
    table = gp.solve_many(
        scenarios,
        output=options.output,
        workers=options.workers,
        executor=options.scheduler,
        solver=options.solver,
        time_limit=options.time_limit,
        seed=options.seed,
        diagnose=options.diagnose,
        bound=options.bound,
        gap=options.gap,
        task=options.task,
        set_points=options.set_points,
        changes=options.changes,
        at=options.at,
    )
    left_out = [text.removeprefix(LEFT_OUT) for text in notes if text.startswith(LEFT_OUT)]
    print(study(table, time.perf_counter() - started, options.output, units, left_out))
    return INTERRUPTED if table.attrs["interrupted"] else int(not table.status.isin(VERIFIED).all())


def compare_command(options: Namespace) -> int:
    network = read_case(options)
    if options.output is not None:
        if Path(options.output).suffix.lower() != ".csv":
            raise InputError(f"{options.output}: the output should be a .csv file")
        require_writable(Path(options.output))
    table = gp.compare(
        network,
        options.solvers,
        time_limit=options.time_limit,
        seed=options.seed,
        start=options.start,
        warmstart=options.warm_start,
    )
    if options.output is not None:
        measure = units_of(network, options.units).of("objective", table.attrs["units"].get("objective", ""))
        own = {key: measure(table[key]) for key in ("objective", "bound")} | {"unit": measure.name}
        write_csv(Path(options.output), table if measure.size == 1 else table.assign(**own))
    print(comparison(table, shown_units(options, network)))
    return int(table.objective.isna().all())
