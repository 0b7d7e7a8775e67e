"""A network as users hold it: its tables as DataFrames, its summary, and the methods that vary it."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from gaspyomo.core.display import counted, html_facts
from gaspyomo.core.errors import InputError, abridged
from gaspyomo.core.fields import FILE_KEYS
from gaspyomo.network import gases, hydrogen, variations
from gaspyomo.network.data import READING_COLUMNS, NetworkData, mixing_of, origin_of, units_of
from gaspyomo.network.elements import TABLES, Link, Node, Station
from gaspyomo.network.mixing import Mixing
from gaspyomo.network.physics.gas import Gas
from gaspyomo.network.rows import NOUNS, require_table, to_row
from gaspyomo.network.unit_systems import OURS, Units, heading, significant

if TYPE_CHECKING:
    import pandas as pd


def _frame(network: NetworkData, name: str) -> "pd.DataFrame":
    """Return one table with its defaults filled in. A column that no element uses is left out."""
    import pandas as pd  # slow to import

    require_table(name, NOUNS | {"candidates": "", "columns": ""})
    if name == "columns":
        return pd.DataFrame(list(origin_of(network).columns), columns=list(READING_COLUMNS)).set_index(
            READING_COLUMNS[0]
        )
    rows = [_full_row(element) for element in getattr(network, name)]
    if name == "candidates":
        rows = [{"kind": arc.noun} | row for arc, row in zip(network.candidates, rows, strict=True)]
    if name == "decision_groups":
        rows = [
            {"id": group.id, "decision": decision, "element": link, "setting": str(setting)}
            for group in network.decision_groups
            for decision, settings in group.decisions
            for link, setting in settings
        ]
    frame = pd.DataFrame(rows or {"id": []}).set_index("id")
    return frame.dropna(axis="columns", how="all").rename(columns=heading)


def network_facts(network: NetworkData, units: Units = OURS) -> list[tuple[str, str]]:
    """Return what a reader needs to recognise the network."""
    sizes = {NOUNS[table]: len(getattr(network, table)) for table in (*TABLES, "decision_groups")}
    sizes["candidate"] = len(network.candidates)
    ranges = [node.supply_range for node in network.nodes]
    firm = -math.fsum(min(high, 0.0) for _, high in ranges)
    possible = -math.fsum(min(low, 0.0) for low, _ in ranges)
    demand = units.text("flow", possible)
    if firm != possible:
        demand = f"{units.of('flow')(firm):{units.style('flow')}} to {demand}"
    sinks = sum(low < 0 for low, _ in ranges)
    sources = sum(high > 0 for _, high in ranges)
    pressures = min(node.p_min for node in network.nodes), max(node.p_max for node in network.nodes)
    span = " to ".join(significant(round(units["bar"](pressure), 9), 4) for pressure in pressures)
    facts = [
        ("elements", ", ".join(counted(count, noun) for noun, count in sizes.items() if count)),
        ("demand", f"{demand} at {counted(sinks, 'node')}, from {counted(sources, 'source')}"),
        ("pressure limits", f"{span} {units['bar'].name}"),
    ]
    if network.gas.real:
        facts.append(("gas", units.reworded(_gas_summary(network.gas))))
    if mixing := mixing_of(network):
        facts += _mixing_facts(network, mixing, units)
    facts.append(("kind of cost", network.cost))
    if network.objective != "energy":
        facts.append(("kind of objective", network.objective))
    return facts


def _mixing_facts(network: NetworkData, mixing: Mixing, units: Units) -> list[tuple[str, str]]:
    facts = []
    gases = [mixing.gases[number] for number in set(mixing.entries.values())]
    if any(mixing.entries.values()):
        values = [units.of("calorific_value")(gas.calorific_value) for gas in gases]
        span = " to ".join(dict.fromkeys(significant(value, 4) for value in (min(values), max(values))))
        count = "1 gas" if len(gases) == 1 else f"{len(gases)} gases"
        facts.append(("entries", f"{count}, of {span} {units.of('calorific_value').name}"))
    if mixing.is_thermal:
        facts.append(("soil", f"{units.text('temperature', mixing.soil)}; temperatures vary"))
    return facts


def _gas_summary(gas: Gas) -> str:
    shares = sorted((gas.composition or {}).items(), key=lambda pair: -pair[1])
    named = abridged([f"{100 * share:.3g} % {name.replace('_', ' ')}" for name, share in shares], 4)
    return f"z by {gas.z_law} at {gas.temperature:g} K" + (f"; {named}" if named else "")


def _full_row(element: Any) -> dict[str, Any]:
    row = {FILE_KEYS.get(field.name, field.name): getattr(element, field.name) for field in dataclasses.fields(element)}
    if isinstance(element, Node) and element.supply_min is None:
        row["supply"] = element.supply or 0.0
    if "as_energy" in row:
        row["as_energy"] = ", ".join(row["as_energy"]) or None
    if isinstance(element, Link):
        row["modes"] = ", ".join(element.modes)
    if isinstance(element, Station):
        row["configurations"] = ", ".join(configuration.id for configuration in element.configurations) or None
        row["units"] = element.max_units
        row["fleet"] = ", ".join(name for name, _ in element.fleet) or None
    return {key: value for key, value in to_row(element).items() if key == "kind"} | row


if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, repr=False)
class Network(NetworkData):
    """A gas network with one nomination, validated and immutable.

    Each table is a tuple of records whose attributes are the keys of the case file (`from` and
    `to` are `from_node` and `to_node`). Units: bar absolute, kg/s, kW, m.
    """

    def table(self, name: str) -> "pd.DataFrame":
        """Return a DataFrame by id with units in its headings, such as `p_min [bar]`.

        `name` is "nodes", "pipes", "stations", "valves", "regulators", "compressor_types", "decision_groups" or
        "candidates". Of a network from tables, "columns" says how each column was understood.
        """
        return _frame(self, name)

    def with_demand(self, factor: float, nodes: str | Iterable[str] | None = None) -> "Network":
        """Return a copy with the demand (kg/s) multiplied by `factor`, everywhere or at these nodes.

        Fixed sources keep their share of the total. Flexible sources keep their ranges.
        """
        return variations.with_demand(self, factor, nodes)

    def with_changes(
        self,
        element: str | Mapping[str, Mapping[str, Any]] | None = None,
        /,
        *,
        table: str | None = None,
        **values: Any,
    ) -> "Network":
        """Return a copy with other values, such as `with_changes("n7", p_min=50)`.

        Args:
            element: The id of a node, an arc, a compressor type or a decision group; or `{id: {key: value}}` for
                several at once; or none, to change the network's `name`, `cost`, `objective`, `fuel_gas`, `prices`
                or `build_costs`. `mixing=False` gives it one gas at one temperature.
            table: Where to look, if two tables share the id.
            values: Keys of the case file, in bar absolute, kg/s, kW, rpm and m unless the key names a unit.
                None removes a limit. `modes="bypass"` lets the gas pass a station that is out of service.
        """
        return variations.with_changes(self, element, table, values)

    def with_gas(self, **values: Any) -> "Network":
        """Return a copy with other keys of the gas, such as `with_gas(z_law="papay")`. Each pipe's k follows.

        A new `composition`, such as `{"CH4": 90, "C2H6": 6, "N2": 4}`, gives all that is not named beside it, with
        GERG-2008 in place of a constant z. A `compressibility` with no `z_law` beside it is constant. Supplies, limits
        and prices keep their kg, but for those that were given as energy. Entries with a gas of their own keep that,
        unless all have one. A `soil_temperature` (K) lets temperatures vary.
        """
        return gases.with_gas(self, values)

    def with_hydrogen(self, share: float | str, at: str | Iterable[str] | None = None) -> "Network":
        """Return a copy whose gas is this share of hydrogen by volume (0.2, or "20 %"), under GERG-2008.

        Every supply and demand keeps its energy. So do the limits and prices that were given as energy; others stay.

        Args:
            share: Of the gas that enters.
            at: The entry, or the entries, to blend at; by default all. The blend then mixes with the other gas.
        """
        return hydrogen.with_hydrogen(self, share, at)

    def with_friction(self, law: str | float | None = None, *, efficiency: float | None = None) -> "Network":
        """Return a copy with another friction in every pipe that has a length and a diameter.

        Args:
            law: "nikuradse", "colebrook", "swamee_jain", "nikuradse_laminar", "weymouth", "panhandle_a" or
                "panhandle_b"; or Darcy's friction factor as a number.
            efficiency: The share of the law's flow that a pipe carries, such as 0.95.
        """
        return gases.with_friction(self, law, efficiency)

    def without(self, *ids: str, table: str | None = None) -> "Network":
        """Return a copy in which no gas passes these arcs or nodes: they are gone, a node with its arcs.

        Decisions that need such an arc open go with it; a decision group's id takes that group out.
        `table` says where to look, if two tables share an id.
        """
        return variations.without(self, ids, table)

    def _repr_html_(self) -> str:
        return html_facts(f"Network {self.name}", network_facts(self, units_of(self, "input")))


def require_network(value: object) -> None:
    """Refuse an argument that is no network."""
    if not isinstance(value, Network):
        raise InputError(f"expected a network, found {type(value).__name__}")
