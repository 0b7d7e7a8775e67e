"""All mixtures of some gases, as formulas of a few *tracers*. Units: bar, K, kJ/kg, kg/kmol.

Each of the `PROPERTIES` mixes in proportion to the moles. Those that are independent among the gases are the tracers,
and the others follow from them linearly. So two gases have one tracer, and the 24 of GasLib-582 have three. The
compressibility and the enthalpy are polynomials in the tracers, the pressure and the temperature, fitted to the
mixtures that can occur.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from gaspyomo.core.fields import Value
from gaspyomo.core.units import UNIVERSAL_GAS_CONSTANT
from gaspyomo.network.physics.gas import HEADROOM, CarriedGas, Gas, Spread
from gaspyomo.network.physics.mixtures import Mixture, equation
from gaspyomo.network.physics.polynomials import Powers, SparsePolynomial, powers_up_to


class Property(NamedTuple):
    """A usual `size`, and by what share of that the tracers may miss it."""

    size: float
    tolerance: float


PROPERTIES = {  # in the order in which they become tracers
    "hydrogen": Property(1.0, 1e-7),  # mole fraction
    "compressibility": Property(1.0, 5e-4),  # at the usual pressure and the network's temperature
    "molar_mass": Property(18.0, 1e-4),  # kg/kmol
    "calorific_value": Property(40.0, 1e-4),  # the higher one, in MJ/m³ at 0 °C; times `_normal_z`, like the density
    "heat": Property(800.0, 1e-4),  # the lower heating value, in MJ/kmol
    "relative_density": Property(0.6, 5e-4),
    "heat_capacity": Property(3.3, 5e-3),  # cv/R of the ideal gas
    "carbon_dioxide": Property(45.0, 2e-2),  # kg that a kmol leaves when it is burnt
}
USUAL_PRESSURE = 50.0  # bar
Z_AIM = 1e-3  # relative, of the fit
ENTHALPY_AIM = 0.002  # of RT, which is about 0.15 K
COLDER, HOTTER = 40.0, 80.0  # K: how far the fits reach beyond the temperatures of the entries and the soil
CHILL_AT_TOP = 10.0  # K: how far down they reach at the highest pressure, where no gas has expanded yet
RANDOM_MIXTURES = 24
SPREAD_STEPS = 24  # of the pressure
SPREAD_MARGIN = 1e-3  # a spread is rounded outwards by half of this or more, for what lies between its samples


class EntryGas(NamedTuple):
    """A gas that enters the network, with the two values by which its quality is judged."""

    gas: Gas
    calorific_value: float  # the higher one, in MJ/m³ at 0 °C and 1.01325 bar
    relative_density: float
    emission: float  # kg of CO₂ for each MJ of the lower heating value

    @property
    def molar_mass(self) -> float:
        """In kg/kmol."""
        return UNIVERSAL_GAS_CONSTANT / self.gas.gas_constant

    @property
    def heating_value(self) -> float:
        """The lower one, in MJ/kg."""
        return self.gas.fuel_value

    def properties(self, pressure: float) -> dict[str, float]:
        """Return its `PROPERTIES`, with the compressibility at this pressure."""
        gas = self.gas
        heat = gas.fuel_value * self.molar_mass
        hydrogen = gas.mixture.get("hydrogen", 0.0)
        z = _normal_z(hydrogen)
        return {
            "hydrogen": hydrogen,
            "compressibility": gas.law()(pressure),
            "molar_mass": self.molar_mass,
            "calorific_value": self.calorific_value * z,
            "heat": heat,
            "relative_density": self.relative_density * z,
            "heat_capacity": 1 / (gas.isentropic_exponent - 1),
            "carbon_dioxide": self.emission * heat,
        }


class Blends:
    """The mixtures of some gases.

    Args:
        gases: The network's own comes first. All have its temperature and its law for z.
        top: The highest pressure that the fits have to reach.
        temperatures: The lowest and the highest of the entries and the soil, or None if all gas has one temperature.

    Attributes:
        tracers: Their names.
        table: Their values: gases × tracers.
    """

    def __init__(self, gases: tuple[EntryGas, ...], top: float, temperatures: tuple[float, float] | None) -> None:
        self.gas = gases[0].gas
        self.gases = gases
        self._top = top
        self._temperatures = temperatures
        rows = [entry.properties(min(USUAL_PRESSURE, top)) for entry in gases]
        columns = {name: np.nan_to_num([row[name] for row in rows]) for name in PROPERTIES}
        self.tracers = _independent(columns)
        self.table = np.array([columns[name] for name in self.tracers]).reshape(-1, len(gases)).T
        self._lines = {name: _line_through(self.table, column) for name, column in columns.items()}

    def of(self, tracers: Sequence[Value]) -> "Blend":
        """Return the mixture with these values of the tracers."""
        return Blend(self, tracers)

    @property
    def varies(self) -> bool:
        """Say if any gas in the network can differ from the network's own."""
        return bool(self.tracers or self._temperatures)

    @cached_property
    def temperature_range(self) -> tuple[float, float]:
        """The temperatures between which the fits hold."""
        if self._temperatures is None:
            return self.gas.temperature, self.gas.temperature
        return self._temperatures[0] - COLDER, self._temperatures[1] + HOTTER

    def spread(self, gases: Sequence[int]) -> Spread:
        """Return the range of `Blend.lightness` over the mixtures of the network's gas and those of these numbers."""
        others = np.setdiff1d(np.arange(1, len(self.gases)), gases)
        shares = self._shares[~self._shares[:, others].any(axis=1)]
        blend = self.of(list((shares @ self.table).T[:, :, None]))
        pressures = np.linspace(0, HEADROOM * self._top, SPREAD_STEPS + 1)
        values = np.ones((0, len(pressures)))
        for temperature in self._sampled_temperatures:
            lightness = blend.lightness(pressures.clip(max=self._reach_at(temperature)), temperature)
            values = np.vstack([values, lightness * np.ones(len(pressures))])
        densest = np.floor(np.minimum.accumulate(values.min(axis=0)) / SPREAD_MARGIN - 0.5) * SPREAD_MARGIN
        lightest = np.ceil(np.maximum.accumulate(values.max(axis=0)) / SPREAD_MARGIN + 0.5) * SPREAD_MARGIN
        return Spread(float(pressures[1]), tuple(densest.tolist()), tuple(lightest.tolist()))

    @property
    def samples(self) -> "Blend":
        """The gases and many of their mixtures, as arrays."""
        return self.of(list((self._shares @ self.table).T))

    def extremes(self, name: str) -> tuple[float, float]:
        """Return the least and the most of an attribute of `Blend` that is extreme in pure gases."""
        values = getattr(self.of(list(self.table.T)), name)
        return float(np.min(values)), float(np.max(values))

    def value_of(self, name: str, tracers: Sequence[Value]) -> Value:
        """Return one of the `PROPERTIES` for these values of the tracers."""
        if name in self.tracers:
            return tracers[self.tracers.index(name)]
        constant, *slopes = self._lines[name]
        return sum((slope * tracer for slope, tracer in zip(slopes, tracers, strict=True) if slope), constant)

    def coordinates(self, tracers: Sequence[Value], pressure: Value, temperature: Value) -> list[Value]:
        """Return the variables of the fits. All are of a size near 1, and all but the first are 0 for the own gas."""
        coldness = 1 - self.gas.temperature / temperature
        scaled = ((tracer - own) / span for tracer, (own, span) in zip(tracers, self._origins, strict=True))
        return [pressure / self._top, coldness, *scaled]

    @cached_property
    def z_fit(self) -> SparsePolynomial:
        """By what share z is above that of the network's gas at the same pressure, by the `coordinates`."""
        if self.gas.z_law in ("constant", "polynomial"):
            return SparsePolynomial()
        own_law = self.gas.law()
        own = {pressure: own_law(pressure) for pressure in self._sampled_pressures}
        samples = []
        for shares, temperature, pressures in self._states():
            law = self._mixed(shares, temperature).law()
            samples += [(shares, pressure, temperature, law(pressure) / own[pressure]) for pressure in pressures]
        points, ratios = self._arrays(samples)
        terms = [powers for powers in self._terms if powers[0] and any(powers[1:])]
        return SparsePolynomial.fitted(points, ratios - 1, Z_AIM * ratios * _leniency(points), terms)

    @cached_property
    def enthalpy_fit(self) -> SparsePolynomial:
        """The enthalpy over RT by GERG-2008. It is 0 for an ideal gas at the network's temperature."""
        reference = self.gas.temperature
        samples = []
        for shares, temperature, pressures in self._states():
            mixture = self._mixture(shares)
            zero = equation(mixture, reference).enthalpy(1e-6) * reference / temperature
            enthalpy = equation(mixture, temperature).enthalpy
            samples += [(shares, pressure, temperature, enthalpy(pressure) - zero) for pressure in pressures]
        points, values = self._arrays(samples)
        terms = [powers for powers in self._terms if powers[0] or powers[1]]
        return SparsePolynomial.fitted(points, values, ENTHALPY_AIM * _leniency(points), terms)

    @cached_property
    def heat_capacity_fit(self) -> SparsePolynomial:
        """cp over R. With the `enthalpy_fit` f and the coldness c, that is f + (1 − c)·∂f/∂c."""
        terms = defaultdict[Powers, float](float)
        for (pressure, coldness, *mixture), factor in self.enthalpy_fit.terms:
            terms[pressure, coldness, *mixture] += (1 - coldness) * factor
            terms[pressure, max(coldness - 1, 0), *mixture] += coldness * factor
        return SparsePolynomial(tuple((powers, factor) for powers, factor in terms.items() if factor))

    @cached_property
    def _origins(self) -> list[tuple[float, float]]:
        """Each tracer's value in the network's gas, and how far the other gases are from that at most."""
        spans = np.abs(self.table - self.table[0]).max(axis=0)
        return list(zip(self.table[0].tolist(), spans.tolist(), strict=True))

    @cached_property
    def _terms(self) -> list[Powers]:
        """The first two tracers say most about z and the enthalpy. The others get linear terms."""
        count = len(self.tracers)
        curved = powers_up_to([4, 2][:count] + [0] * (count - 2), 4)
        linear = [tuple(row) for row in np.eye(count, dtype=int)[2:].tolist()]
        states = powers_up_to([4, 4 if self._temperatures else 0], 6)
        return [(*state, *mixture) for state in states for mixture in curved + linear]

    @cached_property
    def _shares(self) -> Value:
        """Mixtures × gases: each gas alone, the network's blended with the most extreme ones, and some at random."""
        pure = np.eye(len(self.gases))
        extreme = np.unique([self.table.argmin(axis=0), self.table.argmax(axis=0)])
        blended = [(1 - share) * pure[0] + share * pure[gas] for gas in extreme[extreme > 0] for share in _STEPS]
        count = RANDOM_MIXTURES if len(self.gases) > 2 else 0
        return np.vstack([pure, *blended, np.random.default_rng(0).dirichlet(np.full(len(pure), 1 / len(pure)), count)])

    @cached_property
    def _sampled_pressures(self) -> list[float]:
        return (self._top * np.array([0.02, 0.15, 0.35, 0.55, 0.72, 0.88, 1.0])).tolist()

    @cached_property
    def _sampled_temperatures(self) -> list[float]:
        if self._temperatures is None:
            return [self.gas.temperature]
        low, high = self.temperature_range
        usual = self._temperatures[0]
        return [low, (low + usual) / 2, usual - CHILL_AT_TOP, *np.linspace(usual + CHILL_AT_TOP, high, 4).tolist()]

    def _reach_at(self, temperature: float) -> float:
        """Return the highest pressure at which gas can be this cold."""
        if self._temperatures is None or temperature >= self._temperatures[0] - CHILL_AT_TOP:
            return math.inf
        return self._top * (0.4 + 0.6 * (temperature - self.temperature_range[0]) / (COLDER - CHILL_AT_TOP))

    def _states(self) -> list[tuple[Value, float, list[float]]]:
        """Return the mixtures and temperatures to sample, each with its pressures."""
        return [
            (shares, temperature, [bar for bar in self._sampled_pressures if bar <= self._reach_at(temperature)])
            for shares, temperature in itertools.product(self._shares, self._sampled_temperatures)
        ]

    def _arrays(self, samples: list[tuple[Value, float, float, float]]) -> tuple[Value, Value]:
        """Return the `coordinates` and the values of the samples in which the gas has not condensed."""
        shares, pressures, temperatures, values = map(np.array, zip(*samples, strict=True))
        points = np.column_stack(self.coordinates(list((shares @ self.table).T), pressures, temperatures))
        return points[np.isfinite(values)], values[np.isfinite(values)]

    def _mixture(self, shares: Value) -> Mixture:
        fractions: dict[str, float] = {}
        for share, entry in zip(shares.tolist(), self.gases, strict=True):
            for name, fraction in entry.gas.mixture.items() if share > 1e-9 else ():
                fractions[name] = fractions.get(name, 0.0) + share * fraction
        return Mixture(fractions)

    def _mixed(self, shares: Value, temperature: float) -> Gas:
        """Return a mixture with what its law for z needs. The pseudocritical point follows Kay's rule."""
        molar_mass = float(shares @ [entry.molar_mass for entry in self.gases])
        keys: dict[str, Value] = {"gas_constant": UNIVERSAL_GAS_CONSTANT / molar_mass, "temperature": temperature}
        if self.gas.z_law == "gerg2008":
            keys["composition"] = self._mixture(shares)
        if self.gas.z_law == "papay":
            for key in ("pseudocritical_pressure", "pseudocritical_temperature"):
                keys[key] = float(shares @ [getattr(entry.gas, key) for entry in self.gases])
        return replace(self.gas, **keys)


_STEPS = 0.06, 0.15, 0.3, 0.5, 0.75  # of the way from the network's gas to another
blends_of = lru_cache(maxsize=32)(Blends)


class Blend:
    """One mixture. The values of its tracers may be numbers, arrays or Pyomo expressions."""

    def __init__(self, blends: Blends, tracers: Sequence[Value]) -> None:
        self._blends = blends
        self.tracers = tracers

    @property
    def hydrogen(self) -> Value:
        """The mole fraction."""
        return self._value("hydrogen")

    @property
    def molar_mass(self) -> Value:
        """In kg/kmol."""
        return self._value("molar_mass")

    @property
    def calorific_value(self) -> Value:
        """The higher one, in MJ/m³ at 0 °C and 1.01325 bar."""
        return self._value("calorific_value") / _normal_z(self.hydrogen)

    @property
    def relative_density(self) -> Value:
        """Its density over that of air, at those conditions."""
        return self._value("relative_density") / _normal_z(self.hydrogen)

    @property
    def wobbe(self) -> Value:
        """The higher Wobbe index, in MJ/m³."""
        return self.calorific_value / self.relative_density**0.5

    @property
    def heating_value(self) -> Value:
        """The lower one, in MJ/kg."""
        return self._value("heat") / self.molar_mass

    @property
    def emission(self) -> Value:
        """The kg of CO₂ for each MJ of the lower heating value."""
        return self._value("carbon_dioxide") / self._value("heat")

    @property
    def exponent(self) -> Value:
        """The m = 1 − 1/κ of isentropic compression."""
        return 1 / (1 + self._value("heat_capacity"))

    def lightness(self, pressure: Value, temperature: Value) -> Value:
        """Return how many times as much room it takes as the network's gas, at the same pressure."""
        blends = self._blends
        own = blends.gas
        excess = blends.z_fit(blends.coordinates(self.tracers, pressure, temperature))
        return blends.gases[0].molar_mass / own.temperature * temperature * (1 + excess) / self.molar_mass

    def enthalpy(self, pressure: Value, temperature: Value) -> Value:
        """Return the enthalpy in kJ/kg."""
        blends = self._blends
        coordinates = blends.coordinates(self.tracers, pressure, temperature)
        fit = blends.enthalpy_fit
        if isinstance(temperature, float):  # such as the soil's, whose formulas would be most of a model
            fit = fit.with_value(1, coordinates[1])
        reduced = fit(coordinates)
        return UNIVERSAL_GAS_CONSTANT / 1000 * temperature * reduced / self.molar_mass

    def heat_capacity(self, pressure: Value, temperature: Value) -> Value:
        """Return cp in kJ/(kg K): the slope of `enthalpy`."""
        blends = self._blends
        coordinates = blends.coordinates(self.tracers, pressure, temperature)
        return UNIVERSAL_GAS_CONSTANT / 1000 * blends.heat_capacity_fit(coordinates) / self.molar_mass

    def carried(self, gas: Gas, temperature: Value) -> CarriedGas:
        """Return it at a temperature, for the formulas of an arc in a network with this gas."""
        return CarriedGas(gas, lambda pressure: self.lightness(pressure, temperature), self.exponent, temperature)

    def _value(self, name: str) -> Value:
        return self._blends.value_of(name, self.tracers)


def _leniency(points: Value) -> Value:
    """Return a factor on the aim of a fit. It is larger in the corners, which little gas reaches."""
    pressure, coldness = points[:, :2].T
    return 1 + 2 * pressure**4 + 100 * coldness.clip(max=0) ** 2 + 20 * coldness.clip(min=0) ** 2


def _normal_z(hydrogen: Value) -> Value:
    """Return z at 0 °C and 1.01325 bar over that of natural gas alone. Hydrogen's volume does not simply add to it."""
    return 1 + hydrogen * (0.0059 - 0.0026 * hydrogen)


def _independent(columns: dict[str, Value]) -> tuple[str, ...]:
    """Return the first properties from which all follow to within their tolerances."""
    tracers: list[str] = []
    for name, column in columns.items():
        table = np.array([columns[tracer] for tracer in tracers]).reshape(-1, len(column)).T
        constant, *slopes = _line_through(table, column)
        size, tolerance = PROPERTIES[name]
        if np.abs(constant + table @ slopes - column).max() > size * tolerance:
            tracers.append(name)
    return tuple(tracers)


def _line_through(table: Value, column: Value) -> list[float]:
    """Return the constant and the slopes that give a column best from those of a table, and its first row exactly."""
    slopes = np.linalg.lstsq(table - table[0], column - column[0], rcond=None)[0] if table.size else np.zeros(0)
    return [float(column[0] - table[0] @ slopes), *slopes.tolist()]
