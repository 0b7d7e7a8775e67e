"""A result or a comparison as a few lines of text."""

from collections import Counter
from typing import TYPE_CHECKING

from gaspyomo.io.result import Result, Rows, columns_of, dearest, facts, rows
from gaspyomo.network.display import printable
from gaspyomo.network.network import Network

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 50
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
    lines = [f"{name:8} {printable(text)}" for name, text in [("case", network.name), *facts(result)]]
    if rows(result, "stations"):
        lines += ["", *_station_table(result)]
    for table in ("regulators", "valves"):
        if modes := Counter(row["mode"] for row in rows(result, table).values()):
            lines.append(f"{table}: " + ", ".join(f"{count} {mode}" for mode, count in sorted(modes.items())))
    return "\n".join(lines)


def comparison(table: "pd.DataFrame") -> str:
    """Return a line for each solver, then their notes."""
    cells = table.astype(object).where(table.notna(), None).to_dict("index")
    notes = [printable(f"{name}: {note}") for name, note in table.note.items() if note]
    return "\n".join(_aligned("solver", cells, SOLVER_COLUMNS) + ([""] if notes else []) + notes)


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
