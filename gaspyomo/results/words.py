"""The head of a result in words, and the tables that answer its question."""

from typing import Any

from gaspyomo.base.display import counted
from gaspyomo.base.measures.shown import OURS, Units, significant
from gaspyomo.network.balance import burners
from gaspyomo.network.data import origin_of
from gaspyomo.network.origin import LEFT_OUT
from gaspyomo.results import capacity as capacities
from gaspyomo.results import saving as savings
from gaspyomo.results import violations as broken
from gaspyomo.results.caveats import caveats
from gaspyomo.results.data import NO_FLOW, ResultData, rows
from gaspyomo.results.diagnosis import findings
from gaspyomo.results.tables import Table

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


def facts(result: ResultData, units: Units = OURS) -> Facts:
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
    found = broken.facts(result._violations, units) + (
        capacities.facts(result.capacity, units) if result.capacity else []
    )
    if result.saving:
        found += savings.facts(result.saving, units)
        found += [("but today", text) for _, text in broken.facts(result.saving.today._violations, units)]
    return found


def answer_tables(result: ResultData, units: Units = OURS) -> dict[str, Table]:
    """Return, by title, the tables of a simulation, a saving, a capacity or a curtailment."""
    cuts = Table.by_id({name: row for name, row in rows(result, "nodes").items() if row.get("cut")}, ("cut", "supply"))
    found = {"broken limits": broken.table(result._violations, units), "curtailment": cuts.shown(units)}
    if result.saving:
        found |= savings.tables(result.saving, units)
        found |= {"broken today": broken.table(result.saving.today._violations, units)}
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
