"""A result, a comparison or a study as a few lines of text."""

import os
from collections import Counter
from typing import TYPE_CHECKING

from gaspyomo.base.display import printable
from gaspyomo.base.errors import some
from gaspyomo.io.scenarios.output import SUMMARY
from gaspyomo.network.network import Network
from gaspyomo.results.result import Result, Rows, columns_of, dearest, facts, rows

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS, MOST_NOTES = 50, 10
STATION_COLUMNS = (  # key, heading, format
    ("mode", "mode", ""),
    ("units", "units", "d"),
    ("flow", "flow kg/s", "z.1f"),
    ("p_in", "in bar", ".2f"),
    ("p_out", "out bar", ".2f"),
    ("ratio", "ratio", ".3f"),
    ("speed", "rpm", ".0f"),
    ("efficiency", "efficiency", ".3f"),
    ("cost", "cost kW", "z,.1f"),
    ("binding", "binding", ""),
)
SOLVER_COLUMNS = (
    ("status", "status", ""),
    ("objective", "cost kW", "z,.2f"),
    ("gap", "gap", ".3%"),
    ("violation", "violation", ".1e"),
    ("bound", "bound kW", "z,.2f"),
    ("seconds", "seconds", ".2f"),
    ("iterations", "iterations", ".0f"),
)


def summary(network: Network, result: Result) -> str:
    """Return the status, the cost and each station's operating point."""
    head = [("case", network.name), *facts(result)]
    lines = [f"{name:8} {printable(text)}" for name, text in head if name != "note"]  # the solve has logged those
    if rows(result, "stations"):
        lines += ["", *_station_table(result)]
    for table in ("regulators", "valves"):
        if modes := Counter(row["mode"] for row in rows(result, table).values()):
            lines.append(f"{table}: " + ", ".join(f"{count} {mode}" for mode, count in sorted(modes.items())))
    chosen = {name: row["decision"] for name, row in rows(result, "decisions").items()}
    if named := [f"{chosen[g.id]} in {g.id}" for g in network.decision_groups if len(g.decisions) > 1 and chosen]:
        lines.append(printable(f"decisions: {some(named)}"))
    return "\n".join(lines)


def comparison(table: "pd.DataFrame") -> str:
    """Return a line for each solver, then their notes."""
    cells = table.astype(object).where(table.notna(), None).to_dict("index")
    notes = [printable(f"{name}: {note}") for name, note in table.note.items() if note]
    return "\n".join(_aligned("solver", cells, SOLVER_COLUMNS) + ([""] if notes else []) + notes)


def study(table: "pd.DataFrame", seconds: float, folder: str) -> str:
    """Return how many scenarios have each status, the range of the costs, and the first of those with no point."""
    resumed, costs, failed = table.attrs["resumed"], table.objective.dropna(), table[table.objective.isna()]
    counts = ", ".join(f"{count:,} {status}" for status, count in Counter(table.status).most_common())
    lines = [("scenarios", f"{len(table):,}: {counts}")]
    if len(costs):
        lines.append(("cost", f"{costs.min():z,.2f} to {costs.max():z,.2f} kW; the most in {costs.idxmax()}"))
    if noted := {name: text for name, text in table.note[costs.index].dropna().items() if text}:
        first = next(iter(noted))
        lines.append(("notes", f"on {len(noted):,} of those with a point; on {first}: {noted[first]}"))
    lines.append(("time", f"{seconds:.1f} s" + (f"; {resumed:,} were kept from an earlier run" if resumed else "")))
    lines.append(("summary", os.path.join(folder, SUMMARY)))
    failed = failed[failed.status != "pending"]
    notes = [f"{name}: {': '.join(filter(None, row))}" for name, *row in failed[["status", "note"]].itertuples()]
    rest = [f"and {len(notes) - MOST_NOTES:,} more with no point"] * (len(notes) > MOST_NOTES)
    head = [f"{name:9} {text}" for name, text in lines]
    return "\n".join(map(printable, [*head, *([""] if notes else []), *notes[:MOST_NOTES], *rest]))


def _station_table(result: Result) -> list[str]:
    stations = rows(result, "stations")
    shown = list(stations) if len(stations) <= MOST_ROWS else dearest(result)[:20]
    more = (("configuration", "configuration", ""),) * ("configuration" in columns_of(result, "stations"))
    lines = _aligned(
        "station", {name: stations[name] for name in shown}, STATION_COLUMNS[:2] + more + STATION_COLUMNS[2:]
    )
    if len(shown) < len(stations):
        lines.append(f"and {len(stations) - len(shown)} cheaper stations; --output saves them all")
    return lines


def _aligned(first: str, content: Rows, columns: tuple[tuple[str, str, str], ...]) -> list[str]:
    table = [[first, *(heading for _, heading, _ in columns)]]
    for name, row in content.items():
        cells = [(row.get(key), style) for key, _, style in columns]
        table.append([printable(name), *("-" if value is None else format(value, style) for value, style in cells)])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    sides = [str.ljust, *(str.rjust if style else str.ljust for *_, style in columns)]
    return ["  ".join(sides[i](cell, widths[i]) for i, cell in enumerate(row)).rstrip() for row in table]
