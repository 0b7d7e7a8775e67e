"""A result as a few lines of text."""

from collections import Counter

from gaspyomo.base.display import printable
from gaspyomo.base.errors import some
from gaspyomo.base.measures.shown import Units
from gaspyomo.network.origin import NO_DEMAND
from gaspyomo.results.data import ResultData, columns_of, dearest, rows, shown_rows
from gaspyomo.results.tables import Table
from gaspyomo.results.words import OF_WHOLE, answer_tables, assumptions, facts, remedied

MOST_ROWS, DEAREST = 50, 20
STATIONS = "mode", "units", "configuration", "flow", "p_in", "p_out", "ratio", "speed", "efficiency", "power", "cost"
NAMES = {"p_in": "in", "p_out": "out", "speed": ""}


def summary(result: ResultData, units: Units, *, is_part: bool = False) -> str:
    """Return the status, the cost and each station's operating point. Other notes than these have been logged."""
    network, own = result.network, [fact for fact in facts(result, units) if fact[0] != "note"]
    head = [("case", network.name), *own] if network else own
    head += [("warning", NO_DEMAND)] * (NO_DEMAND in assumptions(result))
    lines = [f"{name:8} {printable(text)}" for name, text in head if not (is_part and name in OF_WHOLE)]
    for title, table in answer_tables(result, units).items():
        lines += ["", f"{title}:", *table._replace(rows=table.rows[:MOST_ROWS]).text()]
        lines += [f"and {len(table.rows) - MOST_ROWS:,} more; --output saves them all"] * (len(table.rows) > MOST_ROWS)
    lines += ["", *_stations(result, units)] if rows(result, "stations") else []
    for name in ("regulators", "valves"):
        if modes := Counter(row["mode"] for row in rows(result, name).values()):
            lines.append(f"{name}: " + ", ".join(f"{count} {mode}" for mode, count in sorted(modes.items())))
    chosen = {name: row["decision"] for name, row in rows(result, "decisions").items()}
    groups = network.decision_groups if network and chosen else ()
    if named := [f"{chosen[group.id]} in {group.id}" for group in groups if len(group.decisions) > 1]:
        lines.append(printable(f"decisions: {some(named)}"))
    if eased := remedied(result):
        lines += ["", f"{eased[0]}:", summary(eased[1], units, is_part=True)]
    return "\n".join(lines)


def _stations(result: ResultData, units: Units) -> list[str]:
    stations, is_fuel = shown_rows(result, "stations"), result.network is not None and result.network.cost == "fuel"
    shown = list(stations) if len(stations) <= MOST_ROWS else dearest(result)[:DEAREST]
    keys = [
        key for key in (*STATIONS, "binding") if key in columns_of(result, "stations") and (key != "power" or is_fuel)
    ]
    table = Table.by_id({name: stations[name] for name in shown}, keys, first="station")
    table = table._replace(styles={"speed": ".0f"}).shown(units)
    lines = table.text(
        [f"{NAMES.get(key, table.label(key))} {table.units.get(key, '')}".strip() for key in table.columns], "-"
    )
    return lines + [f"and {len(stations) - len(shown)} cheaper stations; --output saves them all"] * (
        len(shown) < len(stations)
    )
