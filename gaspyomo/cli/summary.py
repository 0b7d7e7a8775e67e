"""A result as a few lines of text."""

from collections import Counter

from gaspyomo.io.result import Result, Rows, rows
from gaspyomo.network.network import Network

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
)
MEANINGS = {
    "optimal": "verified, and proven best",
    "feasible": "verified against the model",
    "infeasible": "proven to have no feasible point",
    "unknown": "no feasible point was found, which does not prove that there is none",
}


def summary(network: Network, result: Result) -> str:
    """Return the status, the cost and each station's operating point."""
    lines = [f"case     {printable(network.name)}", f"status   {result.status}: {MEANINGS[result.status]}"]
    if result.objective is not None:
        lines.append(f"cost     {result.objective:z,.2f} kW ({network.cost})")
    if result.bound is not None:
        lines.append(f"bound    {result.bound:z,.2f} kW")
    lines.append(f"time     {result.seconds:.2f} s")
    if stations := rows(result, "stations"):
        lines += ["", *_station_table(stations)]
    for table in ("regulators", "valves"):
        if modes := Counter(row["mode"] for row in rows(result, table).values()):
            lines.append(f"{table}: " + ", ".join(f"{count} {mode}" for mode, count in sorted(modes.items())))
    return "\n".join(lines)


def printable(text: str) -> str:
    """Return a user's text with control characters spelt out, so that it cannot steer the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _station_table(stations: Rows) -> list[str]:
    shown = list(stations) if len(stations) <= MOST_ROWS else sorted(stations, key=lambda s: -stations[s]["cost"])[:20]
    table = [["station", *(heading for _, heading, _ in STATION_COLUMNS)]]
    for name in shown:
        cells = [(stations[name][key], style) for key, _, style in STATION_COLUMNS]
        table.append([printable(name), *("-" if value is None else format(value, style) for value, style in cells)])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [
        "  ".join(cell.ljust(widths[i]) if i < 2 else cell.rjust(widths[i]) for i, cell in enumerate(row))
        for row in table
    ]
    if len(shown) < len(stations):
        lines.append(f"and {len(stations) - len(shown)} cheaper stations; --output saves them all")
    return lines
