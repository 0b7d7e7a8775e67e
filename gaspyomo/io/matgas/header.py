"""The single values of a matgas file: its gas and its units."""

import math
from typing import NamedTuple

from gaspyomo.base import units
from gaspyomo.base.errors import InputError
from gaspyomo.base.fields import brief, parse
from gaspyomo.io.matgas.schema import to_number
from gaspyomo.io.matgas.syntax import Script
from gaspyomo.io.notes import left_out, note, remark, typed
from gaspyomo.network.prices import HOUR
from gaspyomo.physics.gas import Gas

MOLAR_GAS_CONSTANT, AIR = 8.314, 0.02896  # J/(mol K) and kg/mol, as GasModels rounds them
WORK_CONSTANT = 286.76  # J/(kg K): GasModels' gas constant of air, in the work of a compressor
READ = "gas_specific_gravity specific_heat_capacity_ratio temperature compressibility_factor sound_speed r units"
KNOWN = f"{READ} gas_molar_mass is_per_unit per_unit base_pressure base_length base_flow base_time name year version"
KNOWN += " economic_weighting"
NAMELESS = (  # the single values of such a file
    "gas_specific_gravity specific_heat_capacity_ratio temperature compressibility_factor units gas_molar_mass r "
    "sound_speed base_pressure base_length is_per_unit"
)


class Factors(NamedTuple):
    """From the file's numbers to bar, kg/s, m, kW and kg."""

    pressure: float
    flow: float
    length: float
    diameter: float
    power: float
    mass: float


def read_gas(script: Script) -> Gas:
    """Return the gas whose z·R·T is the square of the sound speed, since that is what GasModels' pipes use."""
    for name in script.scalars:
        if name[:4] != "mgc." or name[4:] not in KNOWN.split():
            left_out("values that are not read", name)
    temperature, z = _value(script, "temperature"), _value(script, "compressibility_factor")
    constant = _value(script, "r", MOLAR_GAS_CONSTANT) / _molar_mass(script)
    speed = _value(script, "sound_speed", math.sqrt(constant * temperature))
    implied = speed**2 / (constant * temperature)
    if abs(implied / z - 1) > 5e-3:
        remark(f"the sound speed of {speed:.5g} m/s sets z to {implied:.3f}; compressibility_factor {z:g} is not used")
    values = {"gas_constant": constant, "temperature": temperature, "compressibility": implied}
    return parse(Gas, values | {"isentropic_exponent": _value(script, "specific_heat_capacity_ratio")})


def work_factor(gas: Gas, gravity: float) -> float:
    """Return our ideal power over GasModels', which leaves z out."""
    return gas.zrt / (WORK_CONSTANT / gravity * gas.temperature)


def read_work_factor(script: Script, gas: Gas) -> float:
    """Return the factor on a file's power limits. Files of ours without a name have them with z already."""
    if " ".join(name.removeprefix("mgc.") for name in script.scalars) == NAMELESS:
        return 1.0
    return work_factor(gas, _gravity(script))


def read_energy_price(script: Script, work: float) -> float:
    """Return the price of a kWh of ideal power that weighs it as GasModels does. `work` is the `work_factor`.

    GasModels minimises w·(price·kg/s) + (1 − w)·W, with w the `economic_weighting`.
    """
    if not 0 < (weight := to_number("mgc.economic_weighting", script.scalars.get("mgc.economic_weighting", "1"))) <= 1:
        raise InputError(f"mgc.economic_weighting should be above 0 and at most 1 for money (found {weight:g})")
    if price := (1 - weight) / weight * 1000 * HOUR / work:
        remark(
            f"economic_weighting {weight:g} makes a kWh cost {price:,.6g}, as in GasModels; energy_price sets another"
        )
    return price


def read_factors(script: Script, gas: Gas) -> Factors:
    """Return the factors for SI or US units, each of which may be per unit."""
    system = script.scalars.get("mgc.units", "").strip().lower()
    if system not in ("si", "usc"):
        raise InputError(f"mgc.units should be 'si' or 'usc' (found {brief(script.scalars.get('mgc.units'))})")
    factors = si = Factors(1e-5, 1.0, 1.0, 1.0, 1e-3, 1.0)
    if system == "usc":
        flow = read_mmscfd(script, gas)
        factors = Factors(units.PSI, flow, units.MILE, units.INCH, units.HORSEPOWER, 24 * HOUR * flow)
        typed({"bar": "psia", "kg/s": "MMSCFD"})
    flags = (to_number(name, script.scalars.get(name, "0")) for name in ("mgc.is_per_unit", "mgc.per_unit"))
    if not any(flags):
        return factors
    if system == "usc" and _value(script, "base_pressure") > 1e5:
        note("the base values are too large for US units, and were read as SI")
        factors = si
    pressure, length = (
        _value(script, "base_pressure") * factors.pressure,
        _value(script, "base_length") * factors.length,
    )
    flow = _value(script, "base_flow", 1e5 * pressure / math.sqrt(gas.zrt) / factors.flow) * factors.flow
    seconds = _value(script, "base_time", length / math.sqrt(gas.zrt))
    return Factors(pressure, flow, length, 1.0, 1e-3 * flow, flow * seconds)


def read_mmscfd(script: Script, gas: Gas) -> float:
    """Return the kg/s in an MMSCFD. GasModels' standard cubic foot is at the network's own temperature."""
    molar_mass = AIR * _gravity(script)
    density = 1e5 * units.ATMOSPHERE * molar_mass / (_value(script, "r", MOLAR_GAS_CONSTANT) * gas.temperature)
    return units.MMCFD * density


def _gravity(script: Script) -> float:
    return _value(script, "gas_specific_gravity", _molar_mass(script) / AIR)


def _molar_mass(script: Script) -> float:
    if "mgc.gas_molar_mass" in script.scalars:
        return _value(script, "gas_molar_mass")
    return AIR * _value(script, "gas_specific_gravity")


def _value(script: Script, name: str, default: float | None = None) -> float:
    if (text := script.scalars.get(name := f"mgc.{name}")) is None:
        if default is None:
            raise InputError(f"{name} is missing")
        return default
    if not 1e-9 < (value := to_number(name, text)) < 1e12:
        raise InputError(f"{name} must be positive and of a physical size (found {value:g})")
    return value
