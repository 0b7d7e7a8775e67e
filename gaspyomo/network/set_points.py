"""Today's set points, as the keys of a network's elements that begin with `set_`."""

from dataclasses import replace
from typing import Any

from gaspyomo.base.errors import within
from gaspyomo.base.fields import keys_of
from gaspyomo.network.elements import TABLES
from gaspyomo.network.network import Network
from gaspyomo.network.rows import from_row, to_row

HOMES = "nodes", "stations", "regulators", "valves"
KEYS = {table: [key for key in keys_of(TABLES[table]) if key.startswith("set_")] for table in HOMES}
Values = dict[str, dict[str, dict[str, Any]]]
"""By table, by id, and by key."""


def holding(network: Network, values: Values, *, alone: bool = False) -> Network:
    """Return the network with these set points in place of those that the same elements had; if `alone`, of all."""
    tables: dict[str, Any] = {}
    for table in HOMES:
        given, elements = values.get(table, {}), list(getattr(network, table))
        for position, old in enumerate(elements):
            if old.id in given or (alone and any(getattr(old, key) is not None for key in KEYS[table])):
                row = to_row(old) | dict.fromkeys(KEYS[table]) | given.get(old.id, {})
                with within(f"{old.noun} {old.id!r}"):
                    elements[position] = from_row(table, row, network.gas)
        tables[table] = tuple(elements)
    return replace(network, **tables)
