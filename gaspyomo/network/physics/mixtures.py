"""A gas as mole fractions, and what follows from them: molar mass, heating value, viscosity, and z by GERG-2008.

GERG-2008 is teqp's. CoolProp stands in on platforms for which teqp has no wheel; it takes seconds to load.
"""

import math
import numbers
import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from importlib.util import find_spec
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import PlainValidator

from gaspyomo.core.errors import InputError, brief, suggestion
from gaspyomo.core.units import ATMOSPHERE, UNIVERSAL_GAS_CONSTANT, ZERO_CELSIUS

MOLAR_GAS_CONSTANT = 8.314472  # J/(mol K), as the standard has it
MAX_ITERATIONS = 100
MAX_STEP = 0.3  # of the density's logarithm, so that Newton's method does not jump to the liquid
ALKANES = "butane", "pentane", "hexane", "heptane", "octane", "nonane", "decane"


class Equation(ABC):
    """GERG-2008 for one gas at a temperature in K. Pressures are in bar, and densities in mol/m³."""

    def __init__(self, fractions: Mapping[str, float], temperature: float) -> None:
        self._names = [_library_name(name) for name in fractions]
        self._fractions = np.array(list(fractions.values()))
        self._temperature = temperature

    def compressibility(self, pressure: float) -> float:
        """Return z, or NaN where the gas has condensed."""
        return self._ideal_density(pressure) / self._density(pressure) if pressure else 1.0

    def heat_capacity_ratio(self, pressure: float) -> float:
        """Return cp/cv."""
        return self._heat_capacity_ratio(self._density(pressure))

    def enthalpy(self, pressure: float) -> float:
        """Return the molar enthalpy over RT, or NaN where the gas has condensed."""
        density = self._density(pressure)
        return math.nan if math.isnan(density) else self._enthalpy(density)

    @abstractmethod
    def _enthalpy(self, density: float) -> float: ...

    @abstractmethod
    def _z_and_slope(self, density: float) -> tuple[float, float]:
        """Return z, and the pressure's derivative by the density over RT."""

    @abstractmethod
    def _heat_capacity_ratio(self, density: float) -> float: ...

    def _ideal_density(self, pressure: float) -> float:
        return 1e5 * pressure / (MOLAR_GAS_CONSTANT * self._temperature)

    def _density(self, pressure: float) -> float:
        """Newton's method from the ideal gas."""
        ideal = density = self._ideal_density(pressure)
        for _ in range(MAX_ITERATIONS):
            z, slope = self._z_and_slope(density)
            if not slope > 0:
                break
            step = (ideal / density - z) / slope
            density *= math.exp(min(max(step, -MAX_STEP), MAX_STEP))
            if abs(step) < 1e-10:
                return density
        return math.nan


class Teqp(Equation):
    """teqp gives the derivatives of the Helmholtz energy: `Arxy` is the x-th by 1/T and the y-th by the density."""

    def __init__(self, fractions: Mapping[str, float], temperature: float) -> None:
        import teqp

        super().__init__(fractions, temperature)
        self._residual = teqp.make_model({"kind": "GERG2008resid", "model": {"names": self._names}})
        self._ideal = teqp.make_model({"kind": "GERG2008idealgas", "model": {"names": self._names}})

    def _z_and_slope(self, density: float) -> tuple[float, float]:
        _, first, second = self._residual.get_Ar02n(self._temperature, density, self._fractions).tolist()
        return 1 + first, 1 + 2 * first + second

    def _enthalpy(self, density: float) -> float:
        state = self._temperature, density, self._fractions
        return float(self._ideal.get_Ar10(*state) + self._residual.get_Ar10(*state) + self._z_and_slope(density)[0])

    def _heat_capacity_ratio(self, density: float) -> float:
        state = self._temperature, density, self._fractions
        z, slope = self._z_and_slope(density)
        cv = -self._ideal.get_Ar20(*state) - self._residual.get_Ar20(*state)
        return float(1 + (z - self._residual.get_Ar11(*state)) ** 2 / slope / cv)


class CoolProp(Equation):
    """Its own search for the density fails at some high pressures, so it is only asked at a given one."""

    def __init__(self, fractions: Mapping[str, float], temperature: float) -> None:
        from CoolProp import CoolProp as library

        super().__init__(fractions, temperature)
        self._library = library
        self._state = library.AbstractState("GERG2008", "&".join(self._names))
        self._state.set_mole_fractions(self._fractions.tolist())
        self._state.specify_phase(library.iphase_gas)

    def _z_and_slope(self, density: float) -> tuple[float, float]:
        library = self._library
        try:
            self._state.update(library.DmolarT_INPUTS, density, self._temperature)
        except ValueError:
            return math.nan, math.nan
        slope = self._state.first_partial_deriv(library.iP, library.iDmolar, library.iT)
        return self._state.compressibility_factor(), slope / (MOLAR_GAS_CONSTANT * self._temperature)

    def _enthalpy(self, density: float) -> float:
        z, _ = self._z_and_slope(density)
        return math.nan if math.isnan(z) else float(self._state.hmolar() / (MOLAR_GAS_CONSTANT * self._temperature))

    def _heat_capacity_ratio(self, density: float) -> float:
        z, _ = self._z_and_slope(density)
        return math.nan if math.isnan(z) else float(self._state.cpmolar() / self._state.cvmolar())


def equation(fractions: Mapping[str, float], temperature: float) -> Equation:
    """Return GERG-2008 for these mole fractions by component, from the library that is installed."""
    library = Teqp if find_spec("teqp") else CoolProp
    return library(fractions, temperature)


def _library_name(component: str) -> str:
    name = component.removeprefix("n_")
    return f"n-{name}" if name in ALKANES else name.replace("_", "")


ROUNDING = 0.005  # by how much an analysis may miss its whole
HEAVIEST = 24.0  # kg/kmol; a heavier gas is no natural gas
NATURAL_GAS_VISCOSITY, HYDROGEN_VISCOSITY = 1.1e-5, 0.87e-5  # Pa s


class Component(NamedTuple):
    """One component of a natural gas."""

    molar_mass: float  # kg/kmol
    heat: float  # the lower heating value at 25 °C, in MJ/kmol
    critical_temperature: float  # K
    critical_pressure: float  # bar
    names: str  # other than its own


COMPONENTS = {
    "methane": Component(16.04246, 802.6, 190.56, 45.99, "ch4 c1"),
    "ethane": Component(30.06904, 1428.6, 305.32, 48.72, "c2h6 c2"),
    "propane": Component(44.09562, 2043.3, 369.89, 42.51, "c3h8 c3"),
    "isobutane": Component(58.1222, 2647.6, 407.81, 36.29, "ic4h10 ic4 ibutane"),
    "n_butane": Component(58.1222, 2657.1, 425.13, 37.96, "nc4h10 c4h10 nc4 c4 butane"),
    "isopentane": Component(72.14878, 3264.7, 460.35, 33.78, "ic5h12 ic5 ipentane"),
    "n_pentane": Component(72.14878, 3271.4, 469.7, 33.68, "nc5h12 c5h12 nc5 c5 pentane"),
    "hexane": Component(86.17536, 3886.6, 507.82, 30.44, "nc6h14 c6h14 nc6 c6 c6+ nhexane hexanes hexanes+"),
    "heptane": Component(100.20194, 4501.5, 540.2, 27.36, "nc7h16 c7h16 nc7 c7 nheptane"),
    "octane": Component(114.22852, 5115.9, 568.74, 24.84, "nc8h18 c8h18 nc8 c8 noctane"),
    "nonane": Component(128.2551, 5731.2, 594.55, 22.81, "nc9h20 c9h20 nc9 c9 nnonane"),
    "decane": Component(142.28168, 6345.2, 617.7, 21.03, "nc10h22 c10h22 nc10 c10 ndecane"),
    "nitrogen": Component(28.0134, 0.0, 126.19, 33.96, "n2"),
    "carbon_dioxide": Component(44.0095, 0.0, 304.13, 73.77, "co2"),
    "hydrogen": Component(2.01588, 241.8, 33.15, 12.96, "h2"),
    "oxygen": Component(31.9988, 0.0, 154.58, 50.43, "o2"),
    "carbon_monoxide": Component(28.0101, 282.9, 132.86, 34.94, "co"),
    "water": Component(18.01528, 0.0, 647.1, 220.64, "h2o"),
    "hydrogen_sulfide": Component(34.08088, 518.0, 373.1, 90.0, "h2s hydrogensulphide"),
    "helium": Component(4.002602, 0.0, 5.195, 2.283, "he"),
    "argon": Component(39.948, 0.0, 150.69, 48.63, "ar"),
}
CARBONS = {"methane": 1, "ethane": 2, "propane": 3, "isobutane": 4, "n_butane": 4, "isopentane": 5, "n_pentane": 5}
CARBONS |= {
    "hexane": 6,
    "heptane": 7,
    "octane": 8,
    "nonane": 9,
    "decane": 10,
    "carbon_dioxide": 1,
    "carbon_monoxide": 1,
}
WATERS = {name: count + 1 for name, count in CARBONS.items() if not name.startswith("carbon")}  # moles, when burnt
WATERS |= {"hydrogen": 1, "hydrogen_sulfide": 1}
CONDENSATION = 44.0  # MJ/kmol of water at 25 °C
_NAMES = {
    word: name for name, component in COMPONENTS.items() for word in (name.replace("_", ""), *component.names.split())
}
_RICH = {"ethane": 0.65, "propane": 0.13, "carbon_dioxide": 0.22}  # what a natural gas has beside methane and nitrogen
_WET = {"ethane": 0.8, "propane": 0.2}  # the same, in one with no inert part
_LEAN_SHARE = 0.3  # of what makes a usual one heavier than methane, that is nitrogen
_SHARE = r"-?\d*[.,]?\d+(?:[eE]-?\d+)?\s*(?:mol\s*)?%?"
_PARTS = (  # of a text: the name first, or the share
    rf"(?P<name>[^\W\d_][\w +-]*?)\s*(?:[=:]|\s)\s*(?P<share>{_SHARE})",
    rf"(?P<share>{_SHARE})\s*(?P<name>[^\W\d_][\w+-]*(?: [^\W\d_]+)?)",
)


class Mixture(dict[str, float]):
    """Mole fractions that add up to 1, by the names in COMPONENTS. It is part of a frozen record: do not change it."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    @classmethod
    def of(cls, given: Any) -> "Mixture":
        """Read fractions or percentages by name or formula, from a mapping or a text such as "CH4 90, H2 10"."""
        shares: dict[str, float] = {}
        is_per_cent = False
        for word, value in _pairs(given):
            name = component_named(str(word))
            if name is None:
                raise InputError(f"has the unknown component {brief(word)}; {suggestion(str(word), COMPONENTS)}")
            if name in shares:
                raise InputError(f"names {name} twice")
            shares[name] = _share(word, value)
            is_per_cent = is_per_cent or "%" in str(value)
        total = math.fsum(shares.values())
        expected = 100 if is_per_cent or total > 10 else 1
        if abs(total / expected - 1) > ROUNDING * (1 + 1e-9):
            raise InputError(f"adds up to {total:.6g}, where the sum should be {'100 %' if expected > 1 else '1'}")
        total = 1.0 if abs(total - 1) < 1e-12 else total
        return cls({name: float(f"{share / total:.14g}") for name, share in shares.items() if share})

    @classmethod
    def usual(
        cls, gas_constant: float, critical_temperature: float | None = None, heating_value: float | None = None
    ) -> "Mixture":
        """Return a natural gas with this gas constant, in J/(kg K). One that is lighter than methane holds hydrogen.

        Its inert share comes as near as it can to the pseudocritical temperature (K), or else to the lower heating
        value (MJ/kg).
        """
        molar_mass = UNIVERSAL_GAS_CONSTANT / gas_constant
        methane = cls(methane=1.0)
        if not 0.99 * COMPONENTS["hydrogen"].molar_mass <= molar_mass <= HEAVIEST:
            raise InputError(f"the key 'composition' is missing, and {molar_mass:.4g} kg/kmol fits no natural gas")

        def as_heavy(other: Mixture) -> Mixture:
            share = (molar_mass - methane.molar_mass) / (other.molar_mass - methane.molar_mass)
            return methane.blended(other, min(share, 1))

        if molar_mass < methane.molar_mass:
            return as_heavy(cls(hydrogen=1.0))
        if molar_mass <= methane.molar_mass * (1 + 1e-6):
            return methane
        rich = as_heavy(cls(_RICH))
        lean = as_heavy(cls(nitrogen=1.0))
        if critical_temperature is not None:
            ends = rich.pseudocritical_point[1], lean.pseudocritical_point[1]
            return rich.blended(lean, _share_between(critical_temperature, *ends))
        if heating_value is not None:
            other = lean if heating_value < rich.heating_value else as_heavy(cls(_WET))
            return rich.blended(other, _share_between(heating_value, rich.heating_value, other.heating_value))
        return rich.blended(lean, _LEAN_SHARE)

    def blended(self, other: Mapping[str, float], share: float) -> "Mixture":
        """Return the mixture of which this share of the moles is the other."""
        shares = {name: (1 - share) * self.get(name, 0.0) + share * other.get(name, 0.0) for name in {**self, **other}}
        return Mixture.of({name: fraction for name, fraction in shares.items() if fraction > 1e-14})

    def __str__(self) -> str:
        return ", ".join(f"{name} {100 * share:.14g} %" for name, share in self.items())

    @property
    def molar_mass(self) -> float:
        """The molar mass in kg/kmol."""
        return self._mean("molar_mass")

    @property
    def heating_value(self) -> float:
        """The lower heating value in MJ/kg."""
        return self._mean("heat") / self.molar_mass

    @property
    def gross_heating_value(self) -> float:
        """The higher heating value in MJ/kg, with the heat of the water that condenses."""
        water = math.fsum(share * WATERS.get(name, 0) for name, share in self.items())
        return self.heating_value + CONDENSATION * water / self.molar_mass

    @property
    def carbon_dioxide(self) -> float:
        """The kg of CO₂ that a kg leaves when it is burnt."""
        atoms = math.fsum(share * CARBONS.get(name, 0) for name, share in self.items())
        return atoms * COMPONENTS["carbon_dioxide"].molar_mass / self.molar_mass

    @property
    def pseudocritical_point(self) -> tuple[float, float]:
        """The pressure (bar) and the temperature (K), by Kay's rule."""
        return self._mean("critical_pressure"), self._mean("critical_temperature")

    @property
    def viscosity(self) -> float:
        """The viscosity in Pa s, by Herning and Zipperer's rule for hydrogen in a natural gas."""
        hydrogen = self.get("hydrogen", 0.0)
        mass = hydrogen * COMPONENTS["hydrogen"].molar_mass
        light = math.sqrt(hydrogen * mass)
        heavy = math.sqrt(max((1 - hydrogen) * (self.molar_mass - mass), 0.0))
        return (light * HYDROGEN_VISCOSITY + heavy * NATURAL_GAS_VISCOSITY) / (light + heavy)

    @property
    def normal_compressibility(self) -> float:
        """The z at 0 °C and 1.01325 bar."""
        return self.compressibility(ZERO_CELSIUS)(ATMOSPHERE)

    def isentropic_exponent(self, temperature: float) -> float:
        """Return the ideal gas's cp/cv."""
        return equation(self, temperature).heat_capacity_ratio(0.01)

    def compressibility(self, temperature: float) -> Callable[[float], float]:
        """Return z by the pressure in bar. It is NaN where GERG-2008 finds no density."""
        return equation(self, temperature).compressibility

    def _mean(self, quantity: str) -> float:
        return math.fsum(share * getattr(COMPONENTS[name], quantity) for name, share in self.items())


def component_named(word: str) -> str | None:
    """Return the component that a name or a formula stands for."""
    return _NAMES.get(re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", word).lower()))


def _share_between(value: float, first: float, last: float) -> float:
    """Return how far a value lies from the first towards the last, from 0 to 1."""
    return min(max((value - first) / (last - first), 0.0), 1.0)


def _pairs(given: Any) -> Iterator[tuple[Any, Any]]:
    if hasattr(given, "items"):  # a dict or a pandas Series
        yield from given.items()
        return
    if isinstance(given, str) and len(given) < 2000:
        for pattern in _PARTS:
            if not re.sub(pattern, "", given).strip(" \t\n,;+"):
                yield from ((match["name"], match["share"]) for match in re.finditer(pattern, given))
                return
        if re.fullmatch(r"[^\W\d_][\w-]*", given.strip()):
            yield given, 1.0
            return
    raise InputError('should give each component\'s share, such as {"CH4": 0.9, "H2": 0.1} or "CH4 90, H2 10"')


def _share(word: Any, value: Any) -> float:
    if isinstance(value, str) and re.fullmatch(_SHARE, value.strip()):
        value = float(re.sub(r"mol|[%\s]", "", value).replace(",", "."))
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) < 1e6:
        raise InputError(f"should have a share of 0 or more for {brief(word)}")
    return float(value)


Composition = Annotated[Mixture, PlainValidator(Mixture.of)]
