"""A pandapipes fluid as a gas, and back."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from gaspyomo.base.errors import InputError
from gaspyomo.base.units import UNIVERSAL_GAS_CONSTANT, ZERO_CELSIUS, standard_density
from gaspyomo.io.pandapipes.library import pandapipes
from gaspyomo.io.pipes import tidy
from gaspyomo.physics.gas import Gas

MOST_DEGREE, CLOSE = 5, 1e-5  # of the polynomial for a fluid's z; its own are straight lines
KWH = 3.6  # MJ


def gas_of(fluid: Any, temperature: float, pressures: tuple[float, float], constant: float | None) -> dict[str, Any]:
    """Return the keys of a gas. `pressures` are the one at which z₀ is taken, and the highest."""
    try:
        keys: dict[str, Any] = {"gas_constant": standard_density(float(fluid.get_density(ZERO_CELSIUS)))}
        grid = np.linspace(1.0, max(pressures[1], 2.0), 17)
        z = np.broadcast_to(fluid.get_compressibility(grid, np.full(len(grid), temperature)), grid.shape).astype(float)
        keys["viscosity"] = float(
            np.ravel(fluid.get_viscosity(np.array([temperature]), p_bar=np.array(pressures[:1])))[0]
        )
        fits = (Polynomial.fit(grid, z, degree).convert() for degree in range(MOST_DEGREE + 1))
        fit = min(fits, key=lambda each: max(np.abs(each(grid) - z).max(), CLOSE))
    except Exception as error:  # a fluid is the user's own code
        raise InputError(f"its fluid gives no density, compressibility or viscosity ({type(error).__name__})") from None
    with contextlib.suppress(Exception):  # not every fluid burns
        keys["heating_value"] = tidy(KWH * float(np.ravel(fluid.get_property("lhv"))[0])) or None
    keys |= {"temperature": temperature, "compressibility": constant or tidy(float(fit(pressures[0])), 12)}
    if constant is None and fit.degree():
        keys |= {"z_law": "polynomial", "z_coefficients": [tidy(each, 12) for each in fit.coef.tolist()]}
    return keys


def fluid_of(gas: Gas, pressures: Sequence[float]) -> Any:
    """Return a gas as a fluid, whose z follows the gas's law over these pressures."""
    library = pandapipes()
    properties = {
        "density": standard_density(gas.gas_constant),
        "compressibility": gas.compressibility,
        "der_compressibility": 0.0,
        "molar_mass": UNIVERSAL_GAS_CONSTANT / gas.gas_constant,
        "heat_capacity": gas.gas_constant / gas.exponent,
        "viscosity": gas.dynamic_viscosity,
    }
    fluid = library.create_constant_fluid("gaspyomo", "gas", **properties)
    if gas.real:
        grid = np.linspace(0.0, 1.05 * max(pressures), 65)
        z = gas.compressibility / gas.packing(grid)
        slope = np.interp(np.mean(pressures), grid, np.gradient(z, grid))
        fluid.add_property("compressibility", library.FluidPropertyInterExtra(grid, z), warn_on_duplicates=False)
        fluid.add_property("der_compressibility", library.FluidPropertyConstant(slope), warn_on_duplicates=False)
    return fluid
