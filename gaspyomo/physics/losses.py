"""Pressure lost at one spot: in a resistor, or in the piping before and after a station or regulator."""

from typing import NamedTuple

import numpy as np

from gaspyomo.base.fields import Value
from gaspyomo.physics.curves import is_symbol
from gaspyomo.physics.gas import Gas

TRICKLE = 1e-3  # kg/s; a fixed loss builds up over the first few times this flow
NEARLY_NO_PRESSURE = 1e-9  # bar


class Loss(NamedTuple):
    """A fixed part in bar, and a part that grows with the flow; `k` is in bar²/(kg/s)², as a pipe's."""

    fixed: Value = 0.0
    k: Value = 0.0

    def below(self, gas: Gas, upstream: Value, flow: Value) -> Value:
        """Return how far the pressure falls from `upstream`, by Darcy–Weisbach at the density there."""
        if isinstance(self.k, float) and not self.k:
            return self.fixed
        return self.fixed + self.k / 2 * flow**2 / (upstream * gas.packing(upstream) + NEARLY_NO_PRESSURE)

    def upstream_of(self, gas: Gas, downstream: Value, flow: Value) -> Value:
        """Return the pressure that falls to `downstream`."""
        if isinstance(self.k, float) and not self.k:
            return downstream + self.fixed
        half = (downstream + self.fixed) / 2
        found = half + (half**2 + self.k / 2 * flow**2) ** 0.5
        is_recorded = is_symbol(found)  # and so cannot tell when it has settled
        for _ in range(0 if not gas.real else 4 if is_recorded else 50 * (np.any(self.k) and np.isfinite(found).any())):
            before, found = found, half + (half**2 + self.k / 2 * flow**2 / gas.packing(found)) ** 0.5
            if not (is_recorded or np.any((found > before * (1 + 1e-6)) | (found < before * (1 - 1e-6)))):
                break
        return found


def inside(gas: Gas, inlet: Loss, outlet: Loss, flow: Value, p_in: Value, p_out: Value) -> tuple[Value, Value]:
    """Return the suction and the discharge pressure of an active link with these losses."""
    return np.maximum(p_in - inlet.below(gas, p_in, flow), 0.01 * p_in), outlet.upstream_of(gas, p_out, flow)


def smooth_size(flow: Value) -> Value:
    """Return |flow|, rounded off near 0. A resistor with a fixed loss loses the share flow/smooth_size(flow) of it."""
    return (flow**2 + TRICKLE**2) ** 0.5
