"""What the colours of a map stand for: the pressure, a quality, the temperature, or the share from one entry."""

from typing import NamedTuple

import numpy as np

from gaspyomo.core.errors import InputError, brief, suggestion
from gaspyomo.io.results.gases import FROM, GAS_COLUMNS, share_table
from gaspyomo.io.results.result import rows
from gaspyomo.kernels.arrays import Array
from gaspyomo.plot.canvas import PlotData, short

NAMES = {"wobbe": "Wobbe index"}
CHANGE_ALONG_PIPES = "pressure", "temperature", "price"
MARGINS = {"specific_gravity": 1e-3}  # of the scale beyond its values; otherwise 0.05


class Colouring(NamedTuple):
    """A value for each node, in the unit that the `label` names. If it `is_carried`, it goes with the gas."""

    values: Array
    label: str
    margin: float = 0.05
    is_carried: bool = True

    @classmethod
    def of(cls, shown: PlotData, key: object) -> "Colouring":
        """Return the colouring by a column of the nodes, or by an entry's id."""
        nodes = shown.network.nodes
        table = rows(shown.result, "nodes") if shown.result else {}
        columns = [
            "pressure",
            *(name for name in (*GAS_COLUMNS, "price") if any(name in row for row in table.values())),
        ]
        if key in columns or (key in GAS_COLUMNS and not table):  # with no point, all is grey
            values = np.array([shown.value(node, str(key)) for node in nodes], dtype=float)
            if key == "hydrogen":
                return cls(100 * values, "hydrogen (mol %)")
            unit = shown.units.of(str(key))
            name = NAMES.get(str(key), str(key).replace("_", " "))
            label = f"{name} ({unit.name})" if unit.name else name
            margin = 1e-3 * np.nanmax(np.abs(unit(values))) if key == "price" else MARGINS.get(str(key), 0.05)
            return cls(unit(values), label, margin, key not in CHANGE_ALONG_PIPES)
        entries = [name.removeprefix(FROM) for name in share_table(table).columns[1:]]
        if key not in entries:
            cause = "that needs entries that differ, or a soil temperature"
            hint = cause if key in GAS_COLUMNS else suggestion(str(key), [*columns, *entries])
            raise InputError(f"the map cannot be coloured by {brief(key)}; {hint}")
        shares = [shown.value(node, "shares", {}).get(key, 0.0) for node in nodes]
        return cls(100 * np.array(shares), f"gas from {short(str(key))} (mol %)")

    def along(self, ends: Array, flow: Array) -> Array:
        """Return the value of each arc, from its two nodes (arcs × 2) and its flow."""
        at_ends = self.values[ends]
        return np.where(flow < 0, at_ends[:, 1], at_ends[:, 0]) if self.is_carried else at_ends.mean(axis=1)
