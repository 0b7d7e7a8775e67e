"""The command compare, and what it prints and writes."""

import io
import shlex
from argparse import Namespace
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

import gaspyomo as gp
from gaspyomo.cli import INTERRUPTED
from gaspyomo.cli.arguments import read_case, shown_units, solver_option
from gaspyomo.core.display import printable
from gaspyomo.core.errors import InputError
from gaspyomo.core.files import require_writable, suffix_of, write_bytes, write_text
from gaspyomo.core.spreadsheets import write_csv
from gaspyomo.io.results.tables import Table
from gaspyomo.network.data import units_of
from gaspyomo.network.network import Network
from gaspyomo.network.unit_systems import Units

MAX_NOTES = 10
COMPARISON_COLUMNS = "solver", "status", "objective", "gap", "violation", "bound", "seconds", "iterations"
STYLES = {
    "objective": "z,.2f",
    "gap": ".3%",
    "violation": ".1e",
    "bound": "z,.2f",
    "seconds": ".2f",
    "iterations": ".0f",
}
SUMMARY_STYLES = dict.fromkeys(("runs", "points", "reached"), ".0f") | dict.fromkeys(("median_gap", "worst_gap"), ".3%")
SUMMARY_STYLES |= dict.fromkeys(("time_to_target", "seconds", "primal_integral"), ".3f")
PICTURES = ".png", ".pdf", ".svg"


def comparison_text(table: pd.DataFrame, units: Units) -> str:
    """Return a line for each solver, then their notes."""
    notes = [printable(f"{name}: {note}") for name, note in table.note.items() if note]
    unit = dict.fromkeys(("objective", "bound"), table.attrs["units"].get("objective", ""))
    shown = Table.by_id(_cells(table), COMPARISON_COLUMNS[1:], unit, "solver")._replace(styles=STYLES).shown(units)
    name = units.label("cost", unit["objective"])
    headings = [f"{key.replace('objective', name)} {shown.units.get(key, '')}".strip() for key in COMPARISON_COLUMNS]
    return "\n".join(shown.text(headings, "-") + ([""] if notes else []) + notes)


def family_text(table: pd.DataFrame) -> str:
    """Return a line for each solver over all its runs, then why runs failed."""
    summary = gp.summarise(table)
    shown = Table.by_id(_cells(summary), tuple(summary.columns), {}, "solver")._replace(styles=SUMMARY_STYLES)
    headings = ["solver", "runs", "points", "reached", "median gap", "worst gap", "to target s", "time s", "integral s"]
    lines = [*shown.text(headings, "-"), ""]
    target = f"{100 * table.attrs['target']:g} %"
    lines.append(f"reached: within {target} of the best cost. Times are geometric means, and the integral is a mean.")
    if resumed := table.attrs["resumed"]:
        lines.append(f"{resumed:,} runs were kept from an earlier comparison")
    failed = table[table.objective.isna()].reset_index()
    causes = Counter(zip(failed.solver, failed.status, failed.note, strict=True))
    for (solver, status, note), count in causes.most_common(MAX_NOTES):
        lines.append(printable(f"{solver}: {count:,} {status}" + (f": {note}" if note else "")))
    return "\n".join(lines)


def _cells(table: pd.DataFrame) -> dict[str, dict[str, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("index")


def compare_command(options: Namespace) -> int:
    """Run the solvers, write what was asked for, and print how each did."""
    cases = [options.case, *options.more_cases]
    networks = {case: read_case(Namespace(**vars(options) | {"case": case})) for case in cases}
    first = networks[options.case]
    is_table = suffix_of(options.output or "") == ".csv"
    _require_outputs(options, is_table)
    table = gp.compare(
        _by_short_name(networks) if options.more_cases else first,
        _solvers(options),
        time_limit=options.time_limit,
        seed=options.seed,
        seeds=_seeds(options.seeds),
        start=options.start,
        warmstart=options.warm_start,
        target=options.target,
        output=None if is_table else options.output,
        workers=options.workers,
        executor=options.scheduler,
    )
    if is_table:
        write_csv(Path(options.output), _in_units(table, units_of(first, options.units)))
    if options.latex is not None:
        write_text(Path(options.latex), gp.latex_table(table))
    if options.plot is not None:
        _draw_profile(table, Path(options.plot))
    print(family_text(table) if table.index.nlevels > 1 else comparison_text(table, shown_units(options, first)))
    return INTERRUPTED if (table.status == "interrupted").any() else int(table.objective.isna().all())


def _by_short_name(networks: dict[str, Network]) -> dict[str, Network]:
    """Name each case by its file's stem, unless another has the same."""
    stems = Counter(Path(case).stem for case in networks)
    return {Path(case).stem if stems[Path(case).stem] == 1 else case: network for case, network in networks.items()}


def _solvers(options: Namespace) -> Any:
    """Return the names in `--solvers` and the labelled solvers, as `compare` takes them."""
    if not options.solver:
        return options.solvers
    names = [] if options.solvers is None else options.solvers.split(",")
    solvers: dict[str, Any] = {name.strip(): name for name in names}
    for text in options.solver:
        label, sign, rest = (part.strip() for part in text.partition("="))
        try:
            words = shlex.split(rest if sign else label)
        except ValueError:
            words = []
        if not label or not words or label in solvers or not all("=" in word for word in words[1:]):
            raise InputError(f"--solver {text}: expected a new label, as in 'ten starts=ipopt starts=10'")
        if sign and words[0].replace(".", "").isdecimal():  # as in "ipopt starts=10"
            raise InputError(f"--solver {text}: put a label in front, as in 'ten starts=ipopt starts=10'")
        solvers[label] = words[0], dict(map(solver_option, words[1:]))
    return solvers


def _seeds(text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"--seeds {text}: expected whole numbers, such as 0,1,2") from None


def _require_outputs(options: Namespace, is_table: bool) -> None:
    if suffix_of(options.output or "") in (".json", ".xlsx", ".tex"):
        raise InputError(f"{options.output}: the output should be a .csv file, or a folder")
    if options.latex is not None and suffix_of(options.latex) != ".tex":
        raise InputError(f"{options.latex}: the name should end in .tex")
    if options.plot is not None and suffix_of(options.plot) not in PICTURES:
        raise InputError(f"{options.plot}: the name should end in {', '.join(PICTURES)}")
    for path in filter(None, (options.output if is_table else None, options.latex, options.plot)):
        require_writable(Path(path))


def _in_units(table: pd.DataFrame, units: Units) -> pd.DataFrame:
    """Return the table with its objectives in these units."""
    unit = units.of("objective", table.attrs["units"].get("objective", ""))
    if unit.size == 1:
        return table
    traces = [[[when, unit(cost)] for when, cost in trace] for trace in table.trace]
    converted = {key: unit(table[key]) for key in ("objective", "bound", "best")}
    return table.assign(**converted, unit=unit.name, trace=pd.Series(traces, table.index, dtype=object))


def _draw_profile(table: pd.DataFrame, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.0, 4.2), layout="constrained")
    gp.plot.performance_profile(table, ax=figure.subplots())
    picture = io.BytesIO()
    figure.savefig(picture, format=suffix_of(path)[1:], dpi=150)
    write_bytes(path, picture.getvalue())
