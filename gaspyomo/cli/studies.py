"""A comparison or a study as a few lines of text."""

import os
from collections import Counter
from typing import TYPE_CHECKING

from gaspyomo.base.csv_folders import SUMMARY
from gaspyomo.base.display import printable
from gaspyomo.base.measures.shown import Units
from gaspyomo.results.data import VERIFIED
from gaspyomo.results.tables import Table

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
