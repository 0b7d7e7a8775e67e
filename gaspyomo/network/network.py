"""A network as users hold it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from gaspyomo.base.errors import InputError
from gaspyomo.network import gases, overview, variations
from gaspyomo.network.data import NetworkData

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

        `name` is "nodes", "pipes", "stations", "valves", "regulators", "compressor_types" or "decision_groups".
        Of a network from tables, "columns" says how each column was understood.
        """
        return overview.table(self, name)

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
                several at once; or none, to change the network's `name`, `cost`, `objective`, `fuel_gas` or `prices`.
            table: Where to look, if two tables share the id.
            values: Keys of the case file, in bar absolute, kg/s, kW, rpm and m unless the key names a unit.
                None removes a limit. `modes="bypass"` lets the gas pass a station that is out of service.
        """
        return variations.with_changes(self, element, table, values)

    def with_gas(self, **values: Any) -> "Network":
        """Return a copy with other keys of the gas, such as `with_gas(z_law="papay")`. Each pipe's k follows.

        A new `composition`, such as `{"CH4": 90, "C2H6": 6, "N2": 4}`, gives all that is not named beside it, with
        GERG-2008 in place of a constant z. A `compressibility` with no `z_law` beside it is constant. Supplies, limits
        and prices keep their kg, but for those that were given as energy.
        """
        return gases.with_gas(self, values)

    def with_hydrogen(self, share: float | str) -> "Network":
        """Return a copy whose gas is this share of hydrogen by volume (0.2, or "20 %"), under GERG-2008.

        Every supply and demand keeps its energy. So do the limits and prices that were given as energy; others stay.
        """
        return gases.with_hydrogen(self, share)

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
        return overview.card(self)


def require_network(value: object) -> None:
    """Refuse an argument that is no network."""
    if not isinstance(value, Network):
        raise InputError(f"expected a network, found {type(value).__name__}")
