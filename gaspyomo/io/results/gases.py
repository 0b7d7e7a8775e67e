"""What a result's tables say of the gas from place to place: its mixture, its entries and its temperature."""

from collections.abc import Iterator, Mapping
from typing import Any

from gaspyomo.core.display import Facts
from gaspyomo.core.errors import abridged
from gaspyomo.io.results.tables import WORTHS, Row, Rows, Table
from gaspyomo.network.data import mixing_of, own_worths, varying, worths_in
from gaspyomo.network.elements import Node
from gaspyomo.network.mixing import worth
from gaspyomo.network.network import Network
from gaspyomo.network.physics.blends import Blend
from gaspyomo.network.physics.gas import FlowingGas
from gaspyomo.network.physics.transport import mean_pressure
from gaspyomo.network.unit_systems import Units

GAS_COLUMNS = "hydrogen", "calorific_value", "wobbe", "specific_gravity", "heating_value", "temperature"
FROM = "from "  # before an entry's id, in the heading of its shares
FELT_HYDROGEN = 5e-5
MAX_NAMED = 5


def blend_of(network: Network, row: Mapping[str, Any]) -> Blend | None:
    """Return the mixture in a node's row, or None where the network has one gas at one temperature."""
    mixing = varying(network)
    return mixing.blend_of(row.get("shares") or {}) if mixing else None


def gas_of(network: Network, row: Row) -> FlowingGas:
    """Return the gas that leaves a node, from its row."""
    blend = blend_of(network, row)
    mixing = mixing_of(network)
    if blend is None or mixing is None:
        return network.gas
    return blend.carried(mixing.envelope, row.get("temperature") or network.gas.temperature)


def pipe_lightness(network: Network, tables: Mapping[str, Mapping[str, Mapping[str, Any]]]) -> dict[str, float]:
    """Return how many times as much room as the network's gas that in each pipe with friction takes."""
    lightness = {}
    for pipe in network.pipes:
        row = tables["pipes"][pipe.id]
        first, last = (tables["nodes"][name] for name in (pipe.from_node, pipe.to_node))
        if pipe.k and (blend := blend_of(network, last if row["flow"] < 0 else first)):
            pressure = mean_pressure(first["pressure"], last["pressure"])
            lightness[pipe.id] = float(blend.lightness(pressure, row.get("temperature") or network.gas.temperature))
    return lightness


def stated_supply(network: Network, node: Node, row: Row) -> float:
    """Return a node's supply as its case states it: for an exit, in the kg/s of its own gas that are worth as much."""
    mixing = mixing_of(network)
    blend = blend_of(network, row)
    if mixing is None or blend is None or row["supply"] >= 0:
        return float(row["supply"])
    return float(row["supply"] * worth(blend, node.basis) / worth(mixing.own_blend(node.id), node.basis))


def with_worths(network: Network, nodes: Rows, table: str, rows: Rows) -> Rows:
    """Return the rows of a table with the `WORTHS` of the gas that each carries, for its flows in volumes or energy."""
    mixing = mixing_of(network)
    if mixing is None or not mixing.blends.tracers or not nodes or table == "decisions":
        return rows
    worths = {}
    for element in getattr(network, table):
        row = rows.get(element.id, {})
        if not isinstance(element, Node):
            row = nodes[element.to_node if (row.get("flow") or 0.0) < 0 else element.from_node]
        if isinstance(element, Node) and (row.get("supply") or 0.0) > 0:
            worths[element.id] = own_worths(network, element.id)
        else:
            worths[element.id] = worths_in(network, mixing.blend_of(row.get("shares") or {}))
    return {name: row | {WORTHS: worths.get(name)} for name, row in rows.items()}


def share_table(nodes: Rows) -> Table:
    """Return the share of each node's moles that comes from each entry. With no shares, it has no rows."""
    shares: dict[str, Mapping[str, float]] = {name: row["shares"] for name, row in nodes.items() if "shares" in row}
    given = {entry for row in shares.values() for entry in row}
    entries = [name for name in nodes if name in given]
    rows = {name: {FROM + entry: row.get(entry, 0.0) for entry in entries} for name, row in shares.items()}
    table = Table.by_id(rows if entries else {}, [FROM + entry for entry in entries], units={})
    return table._replace(styles=dict.fromkeys(table.columns, ".4f"))


def quality_facts(tables: Mapping[str, Rows], units: Units) -> Facts:
    """Return what the exits receive, which limits on that bind, and the heat that has to be taken or given."""
    nodes = tables.get("nodes", {})
    exits = {name: row for name, row in nodes.items() if (row.get("supply") or 0.0) < 0 and row.get("wobbe")}
    if not exits:
        return []
    texts = []
    richest = max(exits, key=lambda name: exits[name]["hydrogen"])
    if exits[richest]["hydrogen"] > FELT_HYDROGEN:
        texts.append(f"up to {100 * exits[richest]['hydrogen']:.2f} % hydrogen (at {richest!r})")
    texts.append(f"a Wobbe index of {_span(exits, 'wobbe', units)}")
    texts.append(f"a calorific value of {_span(exits, 'calorific_value', units)}")
    facts = [("quality", f"the exits get {', '.join(texts)}")]
    if any("temperature" in row for row in tables.get("pipes", {}).values()):
        heats = [f"the exits get {_span(exits, 'temperature', units)}", *_duties(tables, units)]
        facts.append(("heat", "; ".join(heats)))
    binding = [f"{row['binding']} at {name!r}" for name, row in nodes.items() if row.get("binding")]
    return facts + ([("binding", abridged(binding, MAX_NAMED))] if binding else [])


def _span(rows: Rows, key: str, units: Units) -> str:
    values = [row[key] for row in rows.values()]
    low, high = (units.text(key, extreme(values)) for extreme in (min, max))
    return low if low == high else f"{low.removesuffix(units.of(key).name).strip()} to {high}"


def _duties(tables: Mapping[str, Rows], units: Units) -> Iterator[str]:
    for table, key, text in (
        ("stations", "cooler_duty", "coolers take"),
        ("regulators", "preheating", "preheating needs"),
    ):
        if total := sum(row.get(key) or 0.0 for row in tables.get(table, {}).values()):
            yield f"{text} {units.text(key, total, ',.0f')}"


def temperature_caveats(network: Network, nodes: Rows) -> Iterator[str]:
    """Yield a note if gas is hotter or colder than its laws were fitted for."""
    mixing = mixing_of(network)
    if mixing is None or not mixing.is_thermal:
        return
    low, high = mixing.blends.temperature_range
    beyond = [repr(name) for name, row in nodes.items() if not low <= (row.get("temperature") or low) <= high]
    if beyond:
        yield f"the temperature at {abridged(beyond, 3)} is not within {low:g} to {high:g} K, so it is less accurate"
