"""GERG-2008 for a gas of given mole fractions. It is teqp's, or CoolProp's on platforms for which teqp has no wheel.

CoolProp has wheels for all, but takes seconds to load. Densities are in mol/m³.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from importlib.util import find_spec

import numpy as np

MOLAR_GAS_CONSTANT = 8.314472  # J/(mol K), as the standard has it
MAX_ITERATIONS = 100
MAX_STEP = 0.3  # of the density's logarithm, so that Newton's method does not jump to the liquid
ALKANES = "butane", "pentane", "hexane", "heptane", "octane", "nonane", "decane"


class Equation(ABC):
    """The equation of state of one gas at a temperature in K. Pressures are in bar."""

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

    def _heat_capacity_ratio(self, density: float) -> float:
        z, _ = self._z_and_slope(density)
        return math.nan if math.isnan(z) else float(self._state.cpmolar() / self._state.cvmolar())


def equation(fractions: Mapping[str, float], temperature: float) -> Equation:
    """Return it for these mole fractions by component, from the library that is installed."""
    library = Teqp if find_spec("teqp") else CoolProp
    return library(fractions, temperature)


def _library_name(component: str) -> str:
    name = component.removeprefix("n_")
    return f"n-{name}" if name in ALKANES else name.replace("_", "")
