"""A result, a comparison or a study as a few lines of text."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from gaspyomo.base.display import cell, heading, printable
from gaspyomo.base.errors import some
from gaspyomo.io.scenarios.output import SUMMARY
from gaspyomo.network.network import Network
from gaspyomo.results.result import VERIFIED, Result, answer_tables, columns_of, dearest, facts, rows
from gaspyomo.results.tables import Table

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
    ("objective", "cost {}", "z,.2f"),
    ("gap", "gap", ".3%"),
    ("violation", "violation", ".1e"),
    ("bound", "bound {}", "z,.2f"),
    ("seconds", "seconds", ".2f"),
    ("iterations", "iterations", ".0f"),
)


def summary(network: Network, result: Result) -> str:
    """Return the status, the cost and each station's operating point."""
    head = [("case", network.name), *facts(result)]
    lines = [f"{name:8} {printable(text)}" for name, text in head if name != "note"]  # the solve has logged those
    for title, own in answer_tables(result).items():
        lines += ["", f"{title}:", *_table(own)]
    if rows(result, "stations") and not result.saving:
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
    unit = table.attrs["units"].get("objective", "")
    columns = tuple((key, name.format(unit).strip(), style) for key, name, style in SOLVER_COLUMNS)
    return "\n".join(_aligned("solver", cells.items(), columns) + ([""] if notes else []) + notes)


def study(table: "pd.DataFrame", seconds: float, folder: str) -> str:
    """Return how many scenarios have each status, the range of the costs, and the first of those with no point."""
    resumed, costs, failed = table.attrs["resumed"], table.objective.dropna(), table[~table.status.isin(VERIFIED)]
    counts = ", ".join(f"{count:,} {status}" for status, count in Counter(table.status).most_common())
    lines = [("scenarios", f"{len(table):,}: {counts}")]
    if len(costs):
        span = f"{costs.min():z,.2f} to {costs.max():z,.2f} {table.attrs['units'].get('objective', '')}".strip()
        lines.append(("cost", f"{span}; the most in {costs.idxmax()}"))
    for name in ("saving", "capacity"):
        if name in table and len(own := table[name].dropna()):
            span = f"{own.min():z,.2f} to {own.max():z,.2f} {table.attrs['units'][name]}"
            lines.append((name, f"{span}; the least in {own.idxmin()}"))
    if noted := {name: text for name, text in table.note[table.status.isin(VERIFIED)].dropna().items() if text}:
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
        "station", [(name, stations[name]) for name in shown], STATION_COLUMNS[:2] + more + STATION_COLUMNS[2:]
    )
    if len(shown) < len(stations):
        lines.append(f"and {len(stations) - len(shown)} cheaper stations; --output saves them all")
    return lines


def _table(table: Table) -> list[str]:
    (first, *keys), named = table.columns, table.named_rows[:MOST_ROWS]
    is_text = {key: any(isinstance(row.get(key), str) for _, row in named) for key in keys}
    cells = [(name, {key: printable(cell(key, row.get(key))) for key in keys}) for name, row in named]
    lines = _aligned(heading(first), cells, [(key, heading(key), "" if is_text[key] else "s") for key in keys])
    return lines + [f"and {len(table.rows) - MOST_ROWS:,} more; --output saves them all"] * (
        len(table.rows) > MOST_ROWS
    )


def _aligned(
    first: str, content: Iterable[tuple[str, Mapping[str, Any]]], columns: Sequence[tuple[str, str, str]]
) -> list[str]:
    table = [[first, *(title for _, title, _ in columns)]]
    for name, row in content:
        cells = [(row.get(key), style) for key, _, style in columns]
        table.append([printable(name), *("-" if value is None else format(value, style) for value, style in cells)])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    sides = [str.ljust, *(str.rjust if style else str.ljust for *_, style in columns)]
    return ["  ".join(sides[i](text, widths[i]) for i, text in enumerate(row)).rstrip() for row in table]
