"""GERG-2008 for a gas of given mole fractions. It is teqp's, or CoolProp's on platforms for which teqp has no wheel.

CoolProp has wheels for all, but takes seconds to load.
"""

import math
from collections.abc import Mapping
from importlib.util import find_spec
from typing import Protocol

import numpy as np

PASCALS = 1e5  # in a bar
MAX_ITERATIONS = 100
MAX_STEP = 0.3  # of the density's logarithm, so that Newton's method does not jump to the liquid
ALKANES = "butane", "pentane", "hexane", "heptane", "octane", "nonane", "decane"


class Equation(Protocol):
    """The equation of state of one gas at one temperature. Pressures are in bar; NaN means that it is no gas there."""

    def compressibility(self, pressure: float) -> float:
        """Return z."""

    def heat_capacity_ratio(self, pressure: float) -> float:
        """Return cp/cv."""


def equation(fractions: Mapping[str, float], temperature: float) -> Equation:
    """Return it for these mole fractions by component, at a temperature in K."""
    library = Teqp if find_spec("teqp") else CoolProp
    return library(fractions, temperature)


def _library_name(component: str) -> str:
    name = component.removeprefix("n_")
    return f"n-{name}" if name in ALKANES else name.replace("_", "")


class Teqp:
    """teqp gives the derivatives of the Helmholtz energy: `Arxy` is the x-th by 1/T and the y-th by the density."""

    def __init__(self, fractions: Mapping[str, float], temperature: float) -> None:
        import teqp

        components = {"names": [_library_name(name) for name in fractions]}
        self._residual = teqp.make_model({"kind": "GERG2008resid", "model": components})
        self._ideal = teqp.make_model({"kind": "GERG2008idealgas", "model": components})
        self._fractions = np.array(list(fractions.values()))
        self._temperature = temperature
        self._rt = self._residual.get_R(self._fractions) * temperature

    def compressibility(self, pressure: float) -> float:
        return float(PASCALS * pressure / (self._density(pressure) * self._rt))

    def heat_capacity_ratio(self, pressure: float) -> float:
        state = self._temperature, self._density(pressure), self._fractions
        _, first, second = self._residual.get_Ar02n(*state)
        cv = -self._ideal.get_Ar20(*state) - self._residual.get_Ar20(*state)
        cp = cv + (1 + first - self._residual.get_Ar11(*state)) ** 2 / (1 + 2 * first + second)
        return float(cp / cv)

    def _density(self, pressure: float) -> float:
        """Return the molar density, by Newton's method from that of the ideal gas."""
        ideal = density = PASCALS * pressure / self._rt
        for _ in range(MAX_ITERATIONS):
            _, first, second = self._residual.get_Ar02n(self._temperature, density, self._fractions)
            slope = 1 + 2 * first + second
            if not slope > 0:  # it condenses
                break
            step = (ideal / density - 1 - first) / slope
            density *= math.exp(min(max(step, -MAX_STEP), MAX_STEP))
            if abs(step) < 1e-10:
                return density
        return math.nan


class CoolProp:
    """The same equation, with the library's own search for the density."""

    def __init__(self, fractions: Mapping[str, float], temperature: float) -> None:
        from CoolProp import CoolProp as library

        self._state = library.AbstractState("GERG2008", "&".join(map(_library_name, fractions)))
        self._state.set_mole_fractions(list(fractions.values()))
        self._state.specify_phase(library.iphase_gas)
        self._inputs = library.PT_INPUTS
        self._temperature = temperature

    def compressibility(self, pressure: float) -> float:
        return float(self._state.compressibility_factor()) if self._is_gas_at(pressure) else math.nan

    def heat_capacity_ratio(self, pressure: float) -> float:
        return float(self._state.cpmolar() / self._state.cvmolar()) if self._is_gas_at(pressure) else math.nan

    def _is_gas_at(self, pressure: float) -> bool:
        try:
            self._state.update(self._inputs, PASCALS * pressure, self._temperature)
        except ValueError:
            return False
        return True
