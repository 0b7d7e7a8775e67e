"""What a user should know before acting on a point: the limits that it breaks, and a z that does not fit it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gaspyomo.core.display import Facts, amount, counted
from gaspyomo.core.errors import InputError, abridged
from gaspyomo.io.results.tables import Row, Table
from gaspyomo.network.gas_keys import best_law
from gaspyomo.network.generator import GAS
from gaspyomo.network.network import Network
from gaspyomo.network.physics.gas import Z_LAWS
from gaspyomo.network.unit_systems import OURS, Units, significant

VIOLATION_COLUMNS = "element", "kind", "limit", "value", "allowed", "unit"
MAX_SPELT_OUT = 3  # violations, or changes of a remedy, that a summary puts into words
MISLEADING_Z = 0.05  # relative; the losses and the power are off by about as much
FELT_LOSS = 0.1  # bar: a smaller error in the pipes' losses is not worth a note


def violation_table(violations: Sequence[Row], units: Units = OURS) -> Table:
    """Return the limits that a simulation breaks."""
    return Table(VIOLATION_COLUMNS, [limit_in(row, units) for row in violations])


def limit_in(row: Row, units: Units) -> Row:
    """Return a row that has a `limit` and its `unit`, converted to display units."""
    unit = units.of(str(row["limit"]), row.get("unit") or "")
    if unit.is_ours:
        return row
    converted = row | {key: unit(row[key]) for key in ("value", "allowed") if key in row} | {"unit": unit.name}
    if "eased by" in row:
        converted["eased by"] = unit._replace(offset=0.0)(row["eased by"])
    return converted


def violation_facts(violations: Sequence[Row], units: Units = OURS) -> Facts:
    """Return the worst violations in words."""
    texts = [_violation_text(limit_in(row, units)) for row in violations[:MAX_SPELT_OUT]]
    if len(violations) > MAX_SPELT_OUT:
        texts.append(f"and {counted(len(violations) - MAX_SPELT_OUT, 'other limit')}")
    return [("broken", "; ".join(texts))] if texts else []


def _violation_text(row: Row) -> str:
    def text(value: Any) -> str:
        return amount(significant(value, 6), row.get("unit") or "") if isinstance(value, int | float) else str(value)

    subject = f"{row.get('kind') or ''} {row['element']!r}".strip()
    return f"{subject} has {text(row['value'])} where {row['limit']} allows {text(row['allowed'])}"


def z_caveats(network: Network, pressures: Mapping[str, float], compresses: bool) -> Iterator[str]:
    """Yield a note if the gas's z does not fit these pressures (bar, by node)."""
    gas = network.gas
    if not gas.real:
        yield from _constant_z_caveats(network, pressures, compresses)
        return
    range_end = min(Z_LAWS[gas.z_law][1], gas.real.reach * (1 + 1e-6))
    beyond = [repr(name) for name, pressure in pressures.items() if pressure > range_end]
    if beyond:
        yield (
            f"the pressure reaches {max(pressures.values()):.4g} bar (at {abridged(beyond, 3)}), beyond the range of "
            f"the z_law {gas.z_law!r}, which ends at {range_end:.4g} bar"
        )


def _constant_z_caveats(network: Network, pressures: Mapping[str, float], compresses: bool) -> Iterator[str]:
    """Compare the constant z with a real one. Each pipe and station counts by the change of pressure along it."""
    if network.gas == GAS and not any(pipe.diameter_mm for pipe in network.pipes):  # an example, or a generated one
        return
    arcs = [pipe for pipe in network.pipes if pipe.k] + list(network.stations if compresses else ())
    ends = np.array([[pressures.get(arc.from_node, 0.0), pressures.get(arc.to_node, 0.0)] for arc in arcs])
    ends = ends.reshape(-1, 2)
    drops = np.abs(ends[:, 0] - ends[:, 1])
    if not drops.any():
        return
    try:
        real_gas = replace(network.gas, z_law=best_law(network.gas))
        law = real_gas.law()
    except InputError:  # no gas that we know
        return
    grid = np.linspace(max(ends.min(), 0.1), max(ends.max(), 0.2), 9)
    real_z = np.interp(ends.mean(axis=1), grid, [law(pressure) for pressure in grid.tolist()])
    constant_z = network.gas.compressibility
    errors = np.abs(constant_z / real_z - 1)
    mean_error = drops @ errors / drops.sum()
    if math.isfinite(mean_error) and mean_error > MISLEADING_Z and (drops * errors).max() > FELT_LOSS:
        yield (
            f"the constant z of {constant_z:.3g} is misleading here: at these pressures it is about "
            f"{drops @ real_z / drops.sum():.2f}, so losses and power are some {100 * mean_error:.0f} % off; "
            f"switch with --set z_law={real_gas.z_law} or network.with_gas(z_law={real_gas.z_law!r})"
        )
