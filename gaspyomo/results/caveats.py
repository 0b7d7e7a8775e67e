"""Where a verified point rests on a compressibility that does not fit its pressures."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from gaspyomo.base.errors import InputError, some
from gaspyomo.network.gases import best_law
from gaspyomo.network.generator import GAS
from gaspyomo.network.network import Network
from gaspyomo.physics.gas import Z_LAWS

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
            f"the pressure reaches {max(pressures.values()):.4g} bar (at {some(beyond, 3)}), beyond the range of "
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
