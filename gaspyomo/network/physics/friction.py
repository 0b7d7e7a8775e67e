"""Friction in pipes, and the pressure that is lost at one spot: in a resistor, or in the piping of a link.

Units: kg/s, m, bar.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gaspyomo.core.fields import Value
from gaspyomo.core.units import ATMOSPHERE, standard_density
from gaspyomo.network.physics.compressibility import is_symbol
from gaspyomo.network.physics.gas import FlowingGas, Gas

REFERENCE_REYNOLDS = 1e7  # the Reynolds number at which a pipe's k is stated
LAMINAR_REYNOLDS = (
    1035.0  # here 64/Re meets Colebrook's curve; below, the loss goes with the flow and not with its square
)
BASE_TEMPERATURE = 288.15  # K, of the volumes in the flow equations
Log = Callable[[Value], Value]


def friction_factor(diameter: Value, roughness: Value, log10: Log = math.log10) -> Value:
    """Return Nikuradse's friction factor for fully turbulent flow."""
    return (2 * log10(diameter / roughness) + 1.138) ** -2


def equivalent_roughness(diameter: float, friction: float) -> float:
    """Return the roughness that gives this friction factor: the inverse of `friction_factor`."""
    return float(diameter * 10 ** ((1.138 - friction**-0.5) / 2))


def _colebrook(reynolds: Value, roughness: Value, log10: Log) -> Value:
    """Four steps solve it to 10⁻⁴ from a Reynolds number of 10⁵ on, and to 0.2 % below."""
    viscous = 2.51 / reynolds
    root = 8.0
    for _ in range(4):
        root = -2 * log10(roughness / 3.71 + viscous * root)
    return root**-2


def _swamee_jain(reynolds: Value, roughness: Value, log10: Log) -> Value:
    return 0.25 * log10(roughness / 3.7 + 5.74 * reynolds**-0.9) ** -2


def _nikuradse_laminar(reynolds: Value, roughness: Value, log10: Log) -> Value:
    return 64 / reynolds + friction_factor(1.0, roughness, log10)


class FlowEquation(NamedTuple):
    """m³/d = constant·E·(T/p at base)^base · (Δ(p²)/(G^gravity·T·L·z))^pressure · D^diameter, in kPa, km and mm."""

    constant: float
    base: float
    gravity: float
    pressure: float
    diameter: float

    def k(self, gas: Gas, length: float, diameter: float, efficiency: float, flow: float) -> float:
        """Return the k that loses as much as this equation at one flow."""
        volume = 86_400 * flow / standard_density(gas.gas_constant, BASE_TEMPERATURE)
        capacity = self.constant * efficiency * (BASE_TEMPERATURE / (100 * ATMOSPHERE)) ** self.base
        factor = (volume / capacity / (1000 * diameter) ** self.diameter) ** (1 / self.pressure)
        fall = factor * gas.specific_gravity**self.gravity * gas.temperature * length / 1000 * gas.compressibility
        return fall / 1e4 / flow**2


BY_REYNOLDS = {"colebrook": _colebrook, "swamee_jain": _swamee_jain, "nikuradse_laminar": _nikuradse_laminar}
EQUATIONS = {
    "weymouth": FlowEquation(3.7435e-3, 1.0, 1.0, 0.5, 2.667),
    "panhandle_a": FlowEquation(4.5965e-3, 1.0788, 0.8539, 0.5394, 2.6182),
    "panhandle_b": FlowEquation(1.002e-2, 1.02, 0.961, 0.51, 2.53),
}
LAWS = "nikuradse", *BY_REYNOLDS, *EQUATIONS
_OTHER_NAMES = {
    "nikuradse": "aga aga_fully_turbulent aga_turbulent fully_turbulent rough_pipe von_karman prandtl_nikuradse",
    "colebrook": "colebrook_white prandtl_colebrook cw moody general_flow general_flow_colebrook darcy_weisbach",
    "panhandle_a": "pan_a",
    "panhandle_b": "pan_b revised_panhandle modified_panhandle",
}
SYNONYMS = {name: law for law, names in _OTHER_NAMES.items() for name in names.split()}


def reynolds_per_flow(gas: Gas, diameter: float) -> float:
    """Return the Reynolds number of 1 kg/s."""
    return 4 / (math.pi * diameter * gas.dynamic_viscosity)


def resistance(gas: Gas, law: str, length: float, diameter: float, roughness: float, efficiency: float) -> float:
    """Return a pipe's k by a law. `roughness` is a share of the diameter; `efficiency` is a factor on the flow."""
    if law in EQUATIONS:
        return EQUATIONS[law].k(
            gas, length, diameter, efficiency, REFERENCE_REYNOLDS / reynolds_per_flow(gas, diameter)
        )
    return gas.pipe_k(length, diameter, BY_REYNOLDS[law](REFERENCE_REYNOLDS, roughness, math.log10)) / efficiency**2


def varies(law: str) -> bool:
    """Say if a law's loss does not simply go with the square of the flow."""
    return law in BY_REYNOLDS or (law in EQUATIONS and EQUATIONS[law].pressure != 0.5)


class Friction(NamedTuple):
    """A friction that depends on the flow: the loss is k·flow·`size(flow)`. The numbers may be arrays over pipes."""

    law: str
    reynolds: Value  # of 1 kg/s
    roughness: Value  # over the diameter
    share: Value  # of k that follows the law; the rest is a drag

    def size(self, flow: Value, log10: Log = np.log10) -> Value:
        """Return what takes the place of |flow|. Over |flow|, it falls as the flow grows; times the flow, it rises."""
        size = (flow**4 + (LAMINAR_REYNOLDS / self.reynolds) ** 4) ** 0.25
        if self.law in EQUATIONS:
            relative = (self.reynolds / REFERENCE_REYNOLDS * size) ** (1 / EQUATIONS[self.law].pressure - 2)
        else:
            law = BY_REYNOLDS[self.law]
            numeric_log = np.log10 if isinstance(self.roughness, np.ndarray) else math.log10
            relative = law(self.reynolds * size, self.roughness, log10) / law(
                REFERENCE_REYNOLDS, self.roughness, numeric_log
            )
        return size * (1 - self.share + self.share * relative)

    def flow_of(self, square: Value) -> Value:
        """Return the flow for which flow·size is this."""
        flow = abs(square) ** 0.5
        for _ in range(100):
            previous = flow
            flow = (abs(square) * flow / self.size(flow)) ** 0.5
            if np.all(abs(flow - previous) <= 1e-11 * flow):
                break
        return np.copysign(flow, square)

    def excess(self, low: Value, high: Value, factor: Value) -> Value:
        """Return the most by which flow·size exceeds factor·flow², for flows from `low` ≥ 0 to `high`."""
        by_slowest = high**2 * (self.size(low) / np.maximum(low, 1e-30) - factor)
        return np.maximum(np.minimum(by_slowest, high * self.size(high) - factor * low**2), 0.0)


SYMBOLIC_ITERATIONS = 4  # a formula that is recorded cannot tell when it has converged
MAX_ITERATIONS = 50
TRICKLE = 1e-3  # kg/s; a fixed loss builds up over the first few times this flow
NEARLY_NO_PRESSURE = 1e-9  # bar


class Loss(NamedTuple):
    """A fixed part in bar, and a part that grows with the flow; `k` is in bar²/(kg/s)², as a pipe's."""

    fixed: Value = 0.0
    k: Value = 0.0

    def below(self, gas: FlowingGas, upstream: Value, flow: Value) -> Value:
        """Return how far the pressure falls from `upstream`, by Darcy–Weisbach at the density there."""
        if isinstance(self.k, float) and not self.k:
            return self.fixed
        return self.fixed + self.k / 2 * flow**2 / (upstream * gas.density_factor(upstream) + NEARLY_NO_PRESSURE)

    def upstream_of(self, gas: FlowingGas, downstream: Value, flow: Value) -> Value:
        """Return the pressure that falls to `downstream`."""
        if isinstance(self.k, float) and not self.k:
            return downstream + self.fixed
        half = (downstream + self.fixed) / 2
        pressure = half + (half**2 + self.k / 2 * flow**2) ** 0.5
        if not gas.real:
            return pressure

        def iterate(pressure: Value) -> Value:
            return half + (half**2 + self.k / 2 * flow**2 / gas.density_factor(pressure)) ** 0.5

        if is_symbol(pressure):
            for _ in range(SYMBOLIC_ITERATIONS):
                pressure = iterate(pressure)
        elif np.any(self.k) and np.isfinite(pressure).any():
            for _ in range(MAX_ITERATIONS):
                previous = pressure
                pressure = iterate(previous)
                if not np.any((pressure > previous * (1 + 1e-6)) | (pressure < previous * (1 - 1e-6))):
                    break
        return pressure


def suction_and_discharge(
    gas: FlowingGas, inlet: Loss, outlet: Loss, flow: Value, p_in: Value, p_out: Value
) -> tuple[Value, Value]:
    """Return the suction and the discharge pressure of an active link with these losses."""
    return np.maximum(p_in - inlet.below(gas, p_in, flow), 0.01 * p_in), outlet.upstream_of(gas, p_out, flow)


def smooth_size(flow: Value) -> Value:
    """Return |flow|, rounded off near 0. A resistor with a fixed loss loses the share flow/smooth_size(flow) of it."""
    return (flow**2 + TRICKLE**2) ** 0.5
