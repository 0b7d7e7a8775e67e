"""Units that files come in, as multiples of ours."""

ATMOSPHERE, PSI = 1.01325, 0.0689475729317  # bar
MILE, FOOT, INCH = 1609.344, 0.3048, 0.0254  # m
HORSEPOWER = 0.745699872  # kW
POUND = 0.45359237  # kg
MMBTU = 293.07107  # kWh
MMCFD = 1e6 * FOOT**3 / 86400  # m³/s
ZERO_CELSIUS = 273.15  # K
GRAVITY = 9.80665  # m/s²
UNIVERSAL_GAS_CONSTANT = 8314.462618  # J/(kmol K)


def standard_density(gas_constant: float, temperature: float = ZERO_CELSIUS) -> float:
    """Return the density of an ideal gas at one atmosphere, in kg/m³."""
    return 1e5 * ATMOSPHERE / (gas_constant * temperature)
