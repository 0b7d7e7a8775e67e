"""The gas, and the physics of pipes and compression. Units: bar, kg/s, kJ/kg, m, K."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import AfterValidator, Field

from gaspyomo.core.errors import InputError
from gaspyomo.core.fields import DERIVED, Number, Polynomial, Positive, Record, Value, one_of
from gaspyomo.core.units import GRAVITY, PSI, UNIVERSAL_GAS_CONSTANT
from gaspyomo.network.physics.compressibility import RealGas, polynomial
from gaspyomo.network.physics.mixtures import NATURAL_GAS_VISCOSITY, Composition, Mixture

PASCAL_PER_BAR = 1e5
AIR = 28.9626  # kg/kmol
Z_LAWS = {  # the keys that each needs, and the pressure up to which it holds
    "constant": ((), math.inf),
    "papay": (("pseudocritical_pressure", "pseudocritical_temperature"), 150.0),
    "cnga": ((), 120.0),
    "gerg2008": ((), 350.0),
    "polynomial": (("z_coefficients",), math.inf),
}
FIT_RANGES = 10, 20, 35, 50, 75, 100, 125, 150, 200, 250, 350, 500, 750, 1000  # bar, up to which a law may be fitted
COLDEST, HOTTEST = 200.0, 450.0  # K, that an input may state
HEADROOM = 1.15  # above the highest p_max, for the losses behind a compressor


class GasState:
    """The formulas at one z, for which `zrt` may be a number, an array or a Pyomo expression."""

    @property
    def zrt(self) -> Value:
        """Pressure over density, in J/kg."""
        raise NotImplementedError

    @property
    def exponent(self) -> Value:
        """The m = 1 − 1/κ of isentropic compression."""
        raise NotImplementedError

    def density(self, pressure: Value) -> Value:
        """Return the density in kg/m³."""
        return PASCAL_PER_BAR / self.zrt * pressure

    def head(self, ratio: Value) -> Value:
        """Return the adiabatic head, in kJ/kg, that a pressure ratio takes."""
        return self.zrt / self.exponent / 1000 * (ratio**self.exponent - 1)

    def head_between(self, p_in: Value, p_out: Value) -> Value:
        """Return `head(p_out / p_in)`, with the powers taken before two grids of pressures are crossed."""
        scale = self.zrt / self.exponent / 1000
        return scale * p_in**-self.exponent * p_out**self.exponent - scale

    def warming(self, head: Value) -> Value:
        """Return by what share of itself an isentropic compression raises the temperature."""
        return 1000 * self.exponent / self.zrt * head

    def ratio(self, head: Value) -> Value:
        """Return the pressure ratio that a head gives: the inverse of `head`."""
        return (1 + self.warming(head)) ** (1 / self.exponent)

    def head_in_series(self, heads: Sequence[Value]) -> Value:
        """Return the head that lifts as far as these do, one after the other with the gas cooled between them."""
        scale = self.zrt / self.exponent / 1000
        return scale * (math.prod(1 + head / scale for head in heads) - 1)

    def column(self, rise: float) -> float:
        """Return s, the logarithm of the ratio of the squared pressures below and above a column of gas at rest."""
        return 2 * GRAVITY * rise / self.zrt

    def climb(self, rise: float) -> tuple[float, float]:
        """Return eˢ and (eˢ − 1)/s, the two factors by which a rise enters the pipe equation."""
        s = self.column(rise)
        return math.exp(s), math.expm1(s) / s if s else 1.0


class LocalGas(GasState):
    """The gas with the z of one place."""

    def __init__(self, zrt: Value, exponent: Value) -> None:
        self._values = zrt, exponent

    @property
    def zrt(self) -> Value:
        return self._values[0]

    @property
    def exponent(self) -> Value:
        return self._values[1]


class Spread(NamedTuple):
    """The least and the most lightness of some gases, at any pressure up to each multiple of `step` bar."""

    step: float
    densest: tuple[float, ...]
    lightest: tuple[float, ...]

    def up_to(self, pressure: Value) -> tuple[Value, Value]:
        """Return the two for all pressures up to this one."""
        last = len(self.densest) - 1
        if isinstance(pressure, np.ndarray):
            steps = np.ceil(np.nan_to_num(pressure / self.step, nan=last).clip(0, last)).astype(int)
            return np.take(self.densest, steps), np.take(self.lightest, steps)
        step = math.ceil(min(max(pressure / self.step, 0), last))
        return self.densest[step], self.lightest[step]


class FlowingGas(GasState):
    """A gas at one temperature and any pressure: what the formulas of an arc take."""

    temperature: Value  # K

    @property
    def real(self) -> RealGas | None:
        """The law for z as it is fitted, or None where z is constant."""
        raise NotImplementedError

    @property
    def base(self) -> "Gas":
        """The network's gas."""
        raise NotImplementedError

    def density_factor(self, pressure: Value) -> Value:
        """Return how many times as dense the gas is at this pressure as the network's gas with z₀."""
        raise NotImplementedError

    def with_density_factor(self, factor: Value) -> GasState:
        """Return the gas where z₀/z is this."""
        return LocalGas(self.zrt / factor, self.exponent)

    def at(self, pressure: Value) -> GasState:
        """Return the gas with the z at this pressure."""
        return self.with_density_factor(self.density_factor(pressure)) if self.real else self

    def density(self, pressure: Value) -> Value:
        """Return the density in kg/m³, with the z at this pressure."""
        return GasState.density(self.at(pressure), pressure)

    def line_pack(self, volume: float, p_from: Value, p_to: Value) -> Value:
        """Return the kg in a pipe of this volume (m³), along which the potential falls evenly."""
        mass = potential = 0.0  # dΦ is in proportion to density·dp
        for share, weight in _GAUSS:
            density = self.density(p_from + (p_to - p_from) * (1 + share) / 2)
            mass = mass + weight * density**2
            potential = potential + weight * density
        return volume * mass / max(potential, 1e-30)


@dataclass(frozen=True, kw_only=True)
class Gas(Record, FlowingGas):
    """The network's gas. All of it is this, unless entries have gases of their own or the soil has a temperature.

    Its heads, ratios and resistances are those at z₀, the `compressibility`; `at` gives those at a pressure.
    """

    gas_constant: Positive  # J/(kg K)
    temperature: Positive  # K
    compressibility: Positive
    isentropic_exponent: Annotated[Number, Field(gt=1)]
    z_law: Annotated[str, AfterValidator(one_of(Z_LAWS))] = "constant"
    pseudocritical_pressure: Positive | None = None  # bar
    pseudocritical_temperature: Positive | None = None  # K
    z_coefficients: Polynomial | None = None  # by ascending power of the pressure in bar
    composition: Composition | None = None
    heating_value: Positive | None = None  # the lower one, in MJ/kg
    viscosity: Positive | None = None  # Pa s
    soil_temperature: Positive | None = None  # K; with it, temperatures vary
    spread: Spread | None = field(default=None, repr=False, metadata=DERIVED)  # see `with_spread`
    reach: float = field(default=100.0, repr=False, metadata=DERIVED)  # bar; a network sets it from its limits

    def __post_init__(self) -> None:
        require_kelvin(self.temperature)
        require_gas_temperature(self, "soil_temperature")
        if not 1e4 <= self.zrt <= 1e7:
            raise InputError(f"z·R·T is {self.zrt:g} J/kg, which fits no gas; gas_constant is in J/(kg K)")
        for key in Z_LAWS[self.z_law][0]:
            if getattr(self, key) is None:
                raise InputError(f"the z_law {self.z_law!r} needs the key {key!r}")
        if (self.heating_value or 0.0) > 150:
            raise InputError(f"the heating_value {self.heating_value:g} is above hydrogen's; it is in MJ/kg")
        if not 1e-6 <= (self.viscosity or 1e-5) <= 1e-3:
            raise InputError(f"the viscosity {self.viscosity:g} fits no gas; it is in Pa s, such as 1.1e-5")

    @property
    def zrt(self) -> float:
        """Pressure over density at z₀, in J/kg."""
        return self.compressibility * self.gas_constant * self.temperature

    @property
    def exponent(self) -> float:
        """The m = 1 − 1/κ of isentropic compression."""
        return 1 - 1 / self.isentropic_exponent

    @property
    def dynamic_viscosity(self) -> float:
        """The `viscosity`, or else a usual one."""
        return self.viscosity or (self.composition.viscosity if self.composition else NATURAL_GAS_VISCOSITY)

    @property
    def specific_gravity(self) -> float:
        """The molar mass over that of air."""
        return UNIVERSAL_GAS_CONSTANT / AIR / self.gas_constant

    @cached_property
    def mixture(self) -> Mixture:
        """The `composition`, or else that of a usual natural gas which fits the other keys."""
        return self.composition or Mixture.usual(self.gas_constant, self.pseudocritical_temperature, self.heating_value)

    @property
    def fuel_value(self) -> float:
        """The MJ that a drive gets from a kg: the `heating_value`, or else that of the `mixture`."""
        return self.heating_value or self.mixture.heating_value

    @cached_property
    def real(self) -> RealGas | None:
        """The law as it is fitted, or None where z is constant."""
        return None if self.z_law == "constant" else _fitted(self)

    @property
    def base(self) -> "Gas":
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "real"}  # it is cheaper to fit than to send

    def up_to(self, pressure: float) -> "Gas":
        """Return the gas with its law for z fitted up to this pressure in bar, and a margin."""
        needed = next((reach for reach in FIT_RANGES if reach >= HEADROOM * pressure), FIT_RANGES[-1])
        reach = Gas.reach if self.z_law == "constant" else float(needed)
        return self if reach == self.reach else replace(self, reach=reach)

    def law(self) -> Callable[[float], float]:
        """Return z by the pressure, as the law itself has it."""
        if self.z_law == "papay":
            critical_pressure = self.pseudocritical_pressure or 0.0
            critical_temperature = self.pseudocritical_temperature or 0.0
            return lambda pressure: papay(pressure / critical_pressure, self.temperature / critical_temperature)
        if self.z_law == "cnga":
            return lambda pressure: cnga(pressure, self.temperature, self.specific_gravity)
        if self.z_law == "gerg2008":
            return self.mixture.compressibility(self.temperature)
        coefficients = self.z_coefficients if self.z_law == "polynomial" else None
        return lambda pressure: polynomial(coefficients or [self.compressibility], pressure)

    def density_factor(self, pressure: Value) -> Value:
        """Return z₀/z: how many times as dense the gas is at this pressure as with z₀."""
        real = self.real
        return real.density_factor(pressure) if real else 1.0

    def density_factors(self, low: Value = 0.0, high: Value = math.inf) -> tuple[Value, Value]:
        """Return the lowest and the highest z₀/z between two pressures, over all gases of its `spread`."""
        real = self.real
        least, most = real.density_factor.between(low, high) if real else (1.0, 1.0)
        if self.spread is None:
            return least, most
        densest, lightest = self.spread.up_to(high)
        return least / lightest, most / densest

    def with_spread(self, spread: Spread, top: float) -> "Gas":
        """Return the gas as one that stands for all within a spread, up to the pressure `top`.

        Its ranges, such as `density_factors`, hold for each of those. A constant z becomes a fitted law too.
        """
        if self.z_law != "constant":
            return replace(self, spread=spread)
        return replace(self, z_law="polynomial", z_coefficients=(self.compressibility,), spread=spread).up_to(top)

    def scaled(self, lightness: Value) -> "CarriedGas":
        """Return a gas like this one that takes so many times as much room."""
        return CarriedGas(self, lambda _: lightness, self.exponent, self.temperature)

    @property
    def densest(self) -> FlowingGas:
        """The densest gas of its `spread`."""
        return self.scaled(self.spread.densest[-1]) if self.spread else self

    @property
    def lightest(self) -> FlowingGas:
        """The lightest gas of its `spread`."""
        return self.scaled(self.spread.lightest[-1]) if self.spread else self

    def potential(self, pressure: Value) -> Value:
        """Return what falls evenly along a level pipe: p², where z is constant."""
        real = self.real
        return real.potential(pressure) if real else pressure**2

    def pressure_of(self, potential: Value) -> Value:
        """Return the inverse of `potential`."""
        real = self.real
        return real.pressure_of(potential) if real else np.sqrt(potential)

    def pipe_k(self, length: float, diameter: float, friction: float) -> float:
        """Return the resistance k of a pipe in bar²/(kg/s)²."""
        return 16 * friction * self.zrt * length / (math.pi**2 * diameter**5) / PASCAL_PER_BAR**2

    def drag_k(self, drag: float, diameter: float) -> float:
        """Return the k of a drag factor ζ, which acts as a pipe's λ·L/D does."""
        return self.pipe_k(diameter, diameter, drag)


class CarriedGas(FlowingGas):
    """The gas in one place of a network in which gases differ. Its values may be arrays, symbols or expressions.

    Args:
        gas: The network's, with a fitted law for z.
        lightness: By the pressure: how many times as much room it takes as that gas.
        exponent: The m = 1 − 1/κ of isentropic compression.
        temperature: In K.
    """

    def __init__(self, gas: Gas, lightness: Callable[[Value], Value], exponent: Value, temperature: Value) -> None:
        self._gas = gas
        self._exponent = exponent
        self.lightness = lightness
        self.temperature = temperature

    @property
    def zrt(self) -> float:
        """That of the network's gas, at which all resistances are stated. The `density_factor` has the rest."""
        return self._gas.zrt

    @property
    def exponent(self) -> Value:
        return self._exponent

    @property
    def real(self) -> RealGas | None:
        return self._gas.real

    @property
    def base(self) -> Gas:
        return self._gas

    def density_factor(self, pressure: Value) -> Value:
        return self._gas.density_factor(pressure) / self.lightness(pressure)


_GAUSS = np.transpose(np.polynomial.legendre.leggauss(5)).tolist()


@lru_cache(maxsize=256)
def _fitted(gas: Gas) -> RealGas:
    """The fit ends below the gas's reach if the law does not get that far."""
    law = gas.law()
    for reach in reversed(FIT_RANGES):
        if reach <= gas.reach and (real := RealGas.fitted(law, gas.compressibility, float(reach))):
            return real
    raise InputError(f"the z_law {gas.z_law!r} gives no gas below {FIT_RANGES[0]} bar at {gas.temperature:g} K")


def require_kelvin(temperature: float) -> None:
    """Refuse a temperature that was meant in another unit."""
    if temperature < 100:
        raise InputError(f"the temperature {temperature:g} K is too low; is it in °C?")


def require_gas_temperature(record: object, *keys: str) -> None:
    """Refuse those of a record's temperatures that no gas in a pipeline has."""
    for key in keys:
        value = getattr(record, key)
        if value is not None and not COLDEST <= value <= HOTTEST:
            unit = "°C" if value < COLDEST else "°R"
            raise InputError(f"{key} {value:g} K is outside {COLDEST:g} to {HOTTEST:g} K; is it in {unit}?")


def pressure_loss(k: Value, flow: Value) -> Value:
    """Return the fall in potential along a level pipe: the paper's (2), for both directions."""
    return k * (flow * abs(flow))


def papay(reduced_pressure: float, reduced_temperature: float) -> float:
    """Return the compressibility factor z by Papay's formula."""
    first = 3.52 * reduced_pressure * math.exp(-2.26 * reduced_temperature)
    second = 0.274 * reduced_pressure**2 * math.exp(-1.878 * reduced_temperature)
    return 1 - first + second


def cnga(pressure: float, temperature: float, specific_gravity: float) -> float:
    """Return z by the California Natural Gas Association's formula, with the offset that GasSteadySim.jl has."""
    slope = 344_400 * 10 ** (1.785 * min(specific_gravity, 10.0)) / (1.8 * temperature) ** 3.825 / PSI
    return 1 / (1 + slope * (pressure + 1.0135))
