"""A result as a few lines of text.

The head of a result in words, and the tables that answer its question.

Where a verified point rests on a compressibility that does not fit its pressures.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gaspyomo.core.display import counted, printable
from gaspyomo.core.errors import InputError, abridged
from gaspyomo.io.results import capacity as capacities
from gaspyomo.io.results import saving as savings
from gaspyomo.io.results.data import NO_FLOW, ResultData, columns_of, dearest, rows, shown_rows
from gaspyomo.io.results.diagnosis import findings
from gaspyomo.io.results.tables import Table, facts, table
from gaspyomo.network.checks import burners
from gaspyomo.network.data import LEFT_OUT, NO_DEMAND, origin_of
from gaspyomo.network.gases import best_law
from gaspyomo.network.generator import GAS
from gaspyomo.network.network import Network
from gaspyomo.network.physics.gas import Z_LAWS
from gaspyomo.network.unit_systems import OURS, Units, significant

MISLEADING = 0.05  # relative, of z; the losses and the power are off by about as much
FELT = 0.1  # bar: a smaller error in the pipes' losses is not worth a note


def caveats(network: Network, pressures: Mapping[str, float], compresses: bool) -> Iterator[str]:
    """Yield what a user should know of z at these pressures, by node."""
    if not (real := (gas := network.gas).real):
        yield from _of_constant(network, pressures, compresses)
        return
    end = min(Z_LAWS[gas.z_law][1], real.reach * (1 + 1e-6))
    if beyond := [repr(name) for name, pressure in pressures.items() if pressure > end]:
        yield (
            f"the pressure reaches {max(pressures.values()):.4g} bar (at {abridged(beyond, 3)}), beyond the range of "
            f"the z_law {gas.z_law!r}, which ends at {end:.4g} bar"
        )


def _of_constant(network: Network, pressures: Mapping[str, float], compresses: bool) -> Iterator[str]:
    """The pipes count by what they lose, and so do the stations' suctions."""
    if network.gas == GAS and not any(pipe.diameter_mm for pipe in network.pipes):  # an example, or a generated one
        return
    arcs = [pipe for pipe in network.pipes if pipe.k] + list(network.stations if compresses else ())
    ends = np.array([[pressures.get(arc.from_node, 0.0), pressures.get(arc.to_node, 0.0)] for arc in arcs])
    if not len(arcs) or not (drops := np.abs(ends[:, 0] - ends[:, 1])).any():
        return
    try:
        law = (real := replace(network.gas, z_law=best_law(network.gas))).law()
    except InputError:  # no gas that we know
        return
    grid = np.linspace(max(ends.min(), 0.1), max(ends.max(), 0.2), 9)
    z = np.interp(ends.mean(axis=1), grid, [law(pressure) for pressure in grid.tolist()])
    z0, off = network.gas.compressibility, np.abs(network.gas.compressibility / z - 1)
    if math.isfinite(share := drops @ off / drops.sum()) and share > MISLEADING and (drops * off).max() > FELT:
        yield (
            f"the constant z of {z0:.3g} is misleading here: at these pressures it is about "
            f"{drops @ z / drops.sum():.2f}, so losses and power are some {100 * share:.0f} % off; "
            f"switch with --set z_law={real.z_law} or network.with_gas(z_law={real.z_law!r})"
        )


MEANINGS = {
    "optimal": "verified, and proven best to within the gap",
    "feasible": "verified against the model",
    "infeasible": "proven to have no feasible point",
    "unknown": "no feasible point was found, which does not prove that there is none",
    "violated": "the set points give a steady state, but it breaks limits",
}
OF_WHOLE = "case", "time", "left out", "warning"  # facts that a remedy's result need not repeat
DAY = 86_400.0  # s
Facts = list[tuple[str, str]]


def notes(result: ResultData) -> list[str]:
    """Return what a user should know of z before acting on a result's point."""
    nodes = rows(result, "nodes").items()
    pressures = {name: row["pressure"] for name, row in nodes if row.get("pressure") is not None}
    compresses = any(row.get("power") for row in rows(result, "stations").values())
    return list(caveats(result.network, pressures, compresses)) if result.network and pressures else []


def input_notes(result: ResultData) -> tuple[str, ...]:
    """Return what was left out of the input or assumed of it, by the reader and by the solve."""
    return tuple(dict.fromkeys((*(origin_of(result.network).notes if result.network else ()), *result._notes)))


def result_facts(result: ResultData, units: Units = OURS) -> Facts:
    """Return the head of a result in words."""
    found = [("status", f"{result.status}: {MEANINGS[result.status]}")]
    found += [] if result.objective is None else _values(result, result.objective, units)
    found += [] if result.bound is None else [("bound", units.of("bound", result.unit).text(result.bound, "z,.2f"))]
    found += [] if result.gap is None else [("gap", f"{100 * result.gap:.3f} %")]
    if result.network and (stations := rows(result, "stations")) and (burning := burners(result.network)):
        burnt = sum(stations.get(station.id, {}).get("fuel_gas") or 0.0 for station in burning)
        found.append(("fuel gas", f"{units.text('fuel_gas', burnt)}, taken from the network"))
    found += _storages(result, units) + answers(result, units)
    found += [("time", f"{result.seconds:.2f} s")] if result.seconds else []
    found += [("note", units.reworded(text)) for text in notes(result)]
    found += findings(result.diagnosis, units) if result.diagnosis else []
    return found + [
        ("left out", text.removeprefix(LEFT_OUT)) for text in input_notes(result) if text.startswith(LEFT_OUT)
    ]


def _storages(result: ResultData, units: Units) -> Facts:
    """A steady point does not count their stock, so it holds only for as long as that lasts."""
    if result.network is None:
        return []
    found = []
    nodes = rows(result, "nodes")
    for node in result.network.nodes:
        if node.working_volume and (supply := nodes.get(node.id, {}).get("supply") or 0.0) > NO_FLOW:
            held, name = (node.working_volume, "working gas") if node.stock is None else (node.stock, "stock")
            lasts = f"at which its {name} lasts {significant(held / supply / DAY, 3)} days"
            found.append(("storage", f"{node.id!r} gives {units.text('supply', supply)}, {lasts}"))
    return found


def remedied(result: ResultData) -> tuple[str, Any] | None:
    """Return the name and the result of the remedy with which today's set points were compared, if there is one."""
    ranked = enumerate(result.diagnosis.remedies if result.diagnosis else (), start=1)
    return next(
        ((f"with remedy {rank}", each.result) for rank, each in ranked if each.result and each.result.saving), None
    )


def assumptions(result: ResultData) -> list[str]:
    """Return the notes on the input that the head does not have."""
    return [text for text in input_notes(result) if not text.startswith(LEFT_OUT)]


def answers(result: ResultData, units: Units) -> Facts:
    """Return what a simulation, a saving or a capacity found."""
    found = facts(result._violations, units) + (capacities.facts(result.capacity, units) if result.capacity else [])
    if result.saving:
        found += savings.facts(result.saving, units)
        found += [("but today", text) for _, text in facts(result.saving.today._violations, units)]
    return found


def answer_tables(result: ResultData, units: Units = OURS) -> dict[str, Table]:
    """Return, by title, the tables of a simulation, a saving, a capacity or a curtailment."""
    cuts = Table.by_id({name: row for name, row in rows(result, "nodes").items() if row.get("cut")}, ("cut", "supply"))
    found = {"broken limits": table(result._violations, units), "curtailment": cuts.shown(units)}
    if result.saving:
        found |= savings.tables(result.saving, units)
        found |= {"broken today": table(result.saving.today._violations, units)}
    found |= capacities.tables(result.capacity, units) if result.capacity else {}
    return {title: table for title, table in found.items() if table.rows}


def _values(result: ResultData, objective: float, units: Units) -> Facts:
    if not (unit := result.unit):
        return [("objective", f"{objective:z,.8g}")]

    def energy(kilowatts: float) -> tuple[str, str]:
        ours = f" ({kilowatts:z,.2f} kW)" if units.of("cost").name != "kW" else ""
        return units.cost_name, units.text("cost", kilowatts, "z,.2f") + ours

    if unit == "kW":
        return [energy(objective)]
    used = energy(sum(row.get("cost") or 0.0 for row in rows(result, "stations").values()))
    if unit == "kg/s":
        cuts = [row["cut"] for row in rows(result, "nodes").values() if row.get("cut")]
        weighted = f"; {units.of('cut')(objective):z,.3f} by priority" * (abs(objective - sum(cuts)) > 1e-3)
        where = f"{units.text('cut', sum(cuts), ',.3f')} at {counted(len(cuts), 'node')}{weighted}"
        return [("cut", where if cuts else "nothing"), used]
    return [("cost", f"{objective:z,.2f} {unit}" + ", so it earns more than it spends" * (objective < 0)), used]


MOST_ROWS, DEAREST = 50, 20
STATIONS = "mode", "units", "configuration", "flow", "p_in", "p_out", "ratio", "speed", "efficiency", "power", "cost"
NAMES = {"p_in": "in", "p_out": "out", "speed": ""}


def summary(result: ResultData, units: Units, *, is_part: bool = False) -> str:
    """Return the status, the cost and each station's operating point. Other notes than these have been logged."""
    network, own = result.network, [fact for fact in result_facts(result, units) if fact[0] != "note"]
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
        lines.append(printable(f"decisions: {abridged(named)}"))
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
