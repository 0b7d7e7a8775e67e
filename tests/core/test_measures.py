"""Our conversions against Pint's."""

import pint
import pytest

from gaspyomo.core.errors import InputError
from gaspyomo.core.units import DIFFERENCE, EXAMPLES, HEAT, HEAT_RATE, Meter, Metering, is_unit_of, scale_of
from gaspyomo.network.unit_systems import Units

Q = pint.UnitRegistry().Quantity
GAS = Meter(gas_constant=480.0, heating_value=47.0)
OURS = {DIFFERENCE: "bar", HEAT: "kW", HEAT_RATE: "", "J/(kg K)": "J/kg/K", "Pa s": "Pa*s", "kN m": "kN*m"}
PLAIN = [
    ("bar", "psia", "psi"),
    ("bar", "MPa abs", "MPa"),
    ("bar", "kg/cm²", "kgf/cm**2"),
    (DIFFERENCE, "psi", "psi"),
    ("kg/s", "t/h", "t/hour"),
    ("kg/s", "lb/hr", "lb/hour"),
    ("kg/s", "tpd", "t/day"),
    ("kW", "bhp", "hp"),
    ("MW", "GWh/d", "GWh/day"),
    ("MW", "Dth/d", "1e6*Btu_it/day"),
    ("MW", "therms per day", "1e5*Btu_it/day"),
    (HEAT, "MMBtu/hr", "1e6*Btu_it/hour"),
    (HEAT_RATE, "Btu/hp·h", "Btu_it/hp/hour"),
    (HEAT_RATE, "BTU/BHP-HR", "Btu_it/hp/hour"),
    (HEAT_RATE, "kJ/kWh", "kJ/kWh"),
    (HEAT_RATE, "kcal/kWh", "kcal_it/kWh"),
    ("km", "miles", "mile"),
    ("m", "ft", "ft"),
    ("mm", '"', "inch"),
    ("mm", "µm", "micron"),
    ("mm", "mils", "thou"),
    ("m/s", "ft/s", "ft/s"),
    ("m³/s", "ACFM", "ft**3/min"),
    ("m³/s", "Am3/h", "m**3/hour"),
    ("kJ/kg", "ft·lbf/lbm", "ft*lbf/lb"),
    ("kJ/kg", "m", "m*gravity"),
    ("MJ/kg", "Btu/lb", "Btu_it/lb"),
    ("J/(kg K)", "ft-lbf/lbm-R", "ft*lbf/lb/degR"),
    ("J/(kg K)", "Btu/(lb °F)", "Btu_it/lb/degR"),
    ("J/(kg K)", "kJ/kg/K", "kJ/kg/K"),
    ("Pa s", "lb/(ft s)", "lb/ft/s"),
    ("kN m", "ft-lbf", "ft*lbf"),
    ("kg/kWh", "lb/MMBtu", "lb/(1e6*Btu_it)"),
]


@pytest.mark.parametrize(("quantity", "typed", "theirs"), PLAIN)
def test_a_unit_is_worth_what_pint_says(quantity, typed, theirs):
    wanted = (1 * Q(theirs)).to(OURS.get(quantity, quantity)).magnitude
    by_lower = GAS._replace(stated=Metering(energy_basis="lower"))
    assert scale_of(quantity, typed, by_lower)[:2] == pytest.approx((wanted, 0), rel=1e-8)


@pytest.mark.parametrize(("typed", "theirs"), [("°R", "degR"), ("deg F", "degF"), ("ºC", "degC"), ("Kelvin", "K")])
def test_temperatures(typed, theirs):
    size, offset, *_ = scale_of("K", typed, GAS)
    assert 77 * size + offset == pytest.approx(Q(77, theirs).to("K").magnitude)


@pytest.mark.parametrize(
    ("typed", "volume", "celsius", "bar"),
    [
        ("MMSCFD", "1e6*ft**3/day", 140 / 9, 1.01325),
        ("Mcf/d", "1e3*ft**3/day", 140 / 9, 1.01325),
        ("Bcf per day", "1e9*ft**3/day", 140 / 9, 1.01325),
        ("SCFM", "ft**3/min", 140 / 9, 1.01325),
        ("MMscf/d @ 14.73 psia, 60 °F", "1e6*ft**3/day", 140 / 9, 14.73 * 0.06894757),
        ("Sm3/s", "m**3/s", 15, 1.01325),
        ("MSm3/d", "1e6*m**3/day", 15, 1.01325),
        ("MMSCMD", "1e6*m**3/day", 15, 1.01325),
        ("e3m3/d", "1e3*m**3/day", 15, 1.01325),
        ("10^3 m³(n)/h", "1e3*m**3/hour", 0, 1.01325),
        ("kNm3/h", "1e3*m**3/hour", 0, 1.01325),
        ("Mio. m³/d", "1e6*m**3/day", 0, 1.01325),
        ("m3/h at 20 °C", "m**3/hour", 20, 1.01325),
        ("bcma", "1e9*m**3/common_year", 15, 1.01325),
    ],
)
def test_a_standard_volume_is_an_ideal_gas_at_its_base_conditions(typed, volume, celsius, bar):
    wanted = (Q(volume) * Q(bar, "bar") / Q(480, "J/kg/K") / Q(celsius + 273.15, "K")).to("kg/s").magnitude
    assert scale_of("kg/s", typed, GAS).size == pytest.approx(wanted, rel=1e-6)


def test_stated_conditions_hold_for_standard_volumes_but_not_for_normal_ones():
    stated = GAS._replace(stated=Metering(base_temperature=293.15, base_pressure=1.0, norm_density=0.8, atmosphere=0.9))
    assert scale_of("kg/s", "Sm³/s", stated).size == pytest.approx(0.8 * 273.15 / 293.15 / 1.01325)
    assert scale_of("kg/s", "Nm³/s", stated).size == pytest.approx(0.8)
    assert scale_of("bar", "kPag", stated)[:2] == (0.01, 0.9)


def test_energy_counts_at_the_higher_heating_value_unless_its_unit_says_otherwise():
    gross = GAS._replace(stated=Metering(gross_heating_value=52.0))
    sizes = [scale_of("kg/s", unit, gas).size for gas in (GAS, gross) for unit in ("MW", "GJ/s", "MW (LHV)")]
    assert sizes == pytest.approx([0.902 / 47, 902 / 47, 1 / 47, 1 / 52, 1e3 / 52, 1 / 47])
    with pytest.raises(InputError, match="heating_value"):
        scale_of("kg/s", "Dth/d", Meter())


def test_each_example_in_a_message_is_read_and_other_words_are_not():
    assert all(is_unit_of(quantity, unit) for quantity, units in EXAMPLES.items() for unit in units.split(", "))
    assert not any(is_unit_of("kg/s", unit) for unit in ("cm/s", "m3", "ACFM", "hp", "N m/s", "furlongs", ""))


def test_a_sentence_gets_other_units_but_its_names_stay():
    text = "today's pipe '5 km' cannot carry 10 kg/s from between 42.38 and 69.96 bar at \"a's 7 bar\" for 16.09 km"
    worded = Units.named("us, t/h", {}, GAS).reworded(text)
    assert (
        worded == "today's pipe '5 km' cannot carry 36 t/h from between 600 and 1,000 psig at \"a's 7 bar\" for 10 mi"
    )
