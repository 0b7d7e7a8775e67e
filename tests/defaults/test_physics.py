"""What a case leaves unsaid gets the best law that its data allow."""

import json

import pytest

import gaspyomo as gp
from tests.cases import NATIONAL, PLAIN_PHYSICS, SHARED, assert_checker_accepts, needs_shared
from tests.defaults.books import BTU, FLEET, GAS, HP, NODES, PIPES, HandGas, psig, read
from tests.io.samples import CS, gaslib

SHARES = {"methane": 0.93, "ethane": 0.04, "propane": 0.01, "nitrogen": 0.012, "carbon_dioxide": 0.008}
ANALYSIS = "Setting,Value | Temperature (F),55 | Composition,CH4 93; C2H6 4; C3H8 1; N2 1.2; CO2 0.8"
TRUNK = {
    "nodes": f"{NODES},Elevation (ft),Current pressure (psig) | Plant,Receipt,balance,,1200,100,900"
    " | A in,,,400,1200,600, | A out,,,,1200,600, | Town,Delivery,150,400,1200,400,"
    " | B in,,,400,1200,1500, | B out,,,,1200,1500, | City,Delivery,550,500,1200,200,",
    "pipes": f"{PIPES} | P1,Plant,A in,55,29.25,0.0007 | P2,A out,Town,30,29.25,0.0007"
    " | P3,Town,B in,45,23.25,0.0007 | P4,B out,City,70,23.25,0.0007",
    "stations": "Station,From,To,Current discharge (psig) | A,A in,A out,1100 | B,B in,B out,1150",
    "fleet": f"{FLEET} | A,1,Titan,Gas turbine,30000,7000,,84,2 | B,1,Mars,Gas turbine,30000,7500,,82,2",
}


def by_hand():
    """March down the trunk, again and again, until the fuel settles."""
    gas, fuel_a, fuel_b = HandGas((55 + 459.67) / 1.8, **SHARES), 0.0, 0.0
    town, city = (flow * 1e6 * gas.kg_per_scf / 86400 for flow in (150, 550))
    lower_value = (0.93 * 802.6 + 0.04 * 1428.6 + 0.01 * 2043.3) * gas.constant / 8314.462618  # MJ/kg
    for _ in range(6):
        a_in = gas.outlet(psig(900), town + city + fuel_a + fuel_b, 55, 29.25, 0.0007, 500 * 0.3048)
        at_town = gas.outlet(psig(1100), town + city + fuel_b, 30, 29.25, 0.0007, -200 * 0.3048)
        b_in = gas.outlet(at_town, city + fuel_b, 45, 23.25, 0.0007, 1100 * 0.3048)
        powers = gas.power(town + city + fuel_b, a_in, psig(1100), 0.84), gas.power(city, b_in, psig(1150), 0.82)
        fuel_a, fuel_b = (
            power / HP * rate * BTU / 3600 / 1e6 / lower_value for power, rate in zip(powers, (7000, 7500), strict=True)
        )
    at_city = gas.outlet(psig(1150), city, 70, 23.25, 0.0007, -1300 * 0.3048)
    pressures = {"A in": a_in, "Town": at_town, "B in": b_in, "City": at_city}
    return pressures, powers, town + city + fuel_a + fuel_b


@pytest.mark.parametrize(
    "gas", [ANALYSIS, "Setting,Value | Temperature (F),55 | Specific gravity,0.5959 | HHV (Btu/scf),1034"]
)
def test_a_workbook_with_no_option_agrees_with_a_hand_calculation(gas, tmp_path):
    state, (pressures, powers, receipt) = gp.simulate(read(tmp_path, gas=gas, **TRUNK)), by_hand()
    assert state.nodes.pressure[list(pressures)].tolist() == pytest.approx(list(pressures.values()), abs=0.1)
    assert state.stations.power.tolist() == pytest.approx(powers, rel=0.01)
    assert state.nodes.supply["Plant"] == pytest.approx(receipt, rel=5e-4)


@pytest.mark.parametrize(
    "shares",
    [
        SHARES,
        {"methane": 0.98, "ethane": 0.008, "propane": 0.002, "nitrogen": 0.009, "carbon_dioxide": 0.001},
        {"methane": 0.813, "ethane": 0.029, "propane": 0.004, "n_butane": 0.002, "nitrogen": 0.143}
        | {"carbon_dioxide": 0.009},
        {"methane": 0.9, "ethane": 0.07, "propane": 0.02, "n_butane": 0.005, "nitrogen": 0.005},
    ],
    ids=["pipeline", "dry", "low-calorific", "regasified"],
)
def test_gravity_and_heating_value_give_z_within_a_hundredth_of_gerg(shares):
    known = _one_node({"composition": shares, "temperature": 283.15}).gas
    keys = {key: getattr(known, key) for key in ("gas_constant", "heating_value", "temperature")}
    law, truth = _one_node(keys).gas.law(), HandGas(283.15, **shares)
    pressures = 5, 20, 50, 80, 110, 150
    assert list(map(law, pressures)) == pytest.approx(list(map(truth.z, pressures)), rel=0.01)


def test_what_is_stated_holds(tmp_path):
    network = read(tmp_path, gas=GAS + " | Z,0.87 | Friction,Weymouth | Fuel gas,no")
    assert (network.gas.z_law, network.pipes[0].friction, network.stations[0].fuel_from) == (
        "constant",
        "weymouth",
        None,
    )
    assert read(tmp_path).with_gas(compressibility=0.87).gas.real is None


def test_a_gas_that_is_no_natural_one_is_asked_for_its_z():
    with pytest.raises(gp.InputError, match="'composition' is missing"):
        _one_node({"gas_constant": 189})
    assert _one_node({"gas_constant": 189, "compressibility": 0.8}).gas.real is None


def _one_node(gas):
    builder = gp.NetworkBuilder(gas=gas)
    builder.add_node("a", p_min=1, p_max=30)
    return builder.build()


def test_the_fuel_leaves_at_the_suction_or_at_its_stated_node(tmp_path):
    for stations, node in ("Station,From,To | CS,In,Out", "In"), ("Station,From,To,Fuel from | CS,In,Out,Out", "Out"):
        result = gp.solve(read(tmp_path, stations=stations))
        fuel, through = result.stations.fuel_gas["CS"], result.stations.flow["CS"]
        assert result.nodes.supply.sum() == pytest.approx(fuel) and fuel > 0.05
        assert through + result.nodes.supply["City"] == pytest.approx(fuel * (node == "Out"), abs=1e-6)


def test_a_station_that_is_made_electric_takes_no_more_fuel(tmp_path):
    assert gp.solve(read(tmp_path).with_changes("CS", drive="electric")).nodes.supply.sum() == pytest.approx(
        0, abs=1e-6
    )


@needs_shared
def test_the_checker_accepts_a_case_file_whose_gas_was_guessed(tmp_path):
    gp.write(network := read(tmp_path, gas="Setting,Value | Specific gravity,0.6"), tmp_path / "case.json")
    assert_checker_accepts(tmp_path / "case.json", gp.solve(network), tmp_path)


def test_gaslib_has_papay_colebrook_and_its_higher_calorific_value(tmp_path):
    network = gp.read(gaslib(tmp_path, cs=CS))
    assert (network.gas.z_law, network.pipes[0].friction) == ("papay", "colebrook")
    assert [unit.burns_gas for unit in network.compressors(network.stations[0])] == [False, True]


@needs_shared
def test_gaslibs_calorific_value_is_the_higher_one():
    gas = gp.read(SHARED / "gaslib/GasLib-40.zip").gas
    assert gas.heating_value == pytest.approx(0.902 * 36.4543670654 / 0.785)


@pytest.mark.slow
@needs_shared
def test_a_real_day_that_a_constant_z_rules_out_has_a_point(tmp_path):
    days = gp.scenarios(NATIONAL / "GasLib-582.zip", NATIONAL / "GasLib-582-days.zip", conventions={"mixing": False})
    network = days[next(name for name in days if name.endswith("cold_95_236"))]
    gp.write(network, tmp_path / "case.json")
    assert_checker_accepts(tmp_path / "case.json", gp.solve(network), tmp_path)


@pytest.mark.parametrize(
    ("unit", "amount"), [("GWh/d", 100), ("MW", 1e5 / 24), ("TJ/d", 360), ("Dth/d", 341214.16), ("GWh/d LHV", 90.12)]
)
def test_a_flow_by_energy_counts_at_the_higher_heating_value(unit, amount, tmp_path):
    nodes = f"Name,Supply ({unit}),Max pressure (psig) | In,{amount},700 | Out,,1000 | City,-{amount},1000"
    network = read(tmp_path, gas="Setting,Value | Composition,CH4 100", nodes=nodes)
    assert network.nodes[0].supply == pytest.approx(360e6 / 86400 / 55.52, rel=5e-4)


def test_a_setting_gives_the_lower_basis(tmp_path):
    nodes = "Name,Supply (TJ/d),Max pressure (psig) | In,360,700 | Out,,1000 | City,-360,1000"
    network = read(tmp_path, {"energy_basis": "lower"}, gas="Setting,Value | Composition,CH4 100", nodes=nodes)
    assert network.nodes[0].supply == pytest.approx(360e6 / 86400 / 50.03, rel=5e-4)


@pytest.mark.parametrize("name", ["case.json", "case.m"])
@pytest.mark.parametrize("gas", [ANALYSIS, GAS])
def test_a_composition_that_is_edited_in_a_saved_case_is_followed(gas, name, tmp_path):
    gp.write(network := read(tmp_path, gas=gas), path := tmp_path / name)
    assert gp.read(path).gas == network.gas
    blend = {"methane": 0.8, "hydrogen": 0.2}
    if name.endswith(".json"):
        case = json.loads(path.read_text())
        path.write_text(json.dumps(case | {"gas": case["gas"] | {"composition": blend}}))
    else:
        lines = [line for line in path.read_text().splitlines() if not line.startswith("'gas'\t'0'\t'composition'")]
        at = next(number for number, line in enumerate(lines) if line.startswith("'gas'"))
        path.write_text("\n".join([*lines[:at], "'gas' '0' 'composition' '\"CH4 80, H2 20\"'", *lines[at:]]))
    edited = gp.read(path)
    assert edited.gas.gas_constant == pytest.approx(HandGas(288, **blend).constant, rel=1e-5)
    assert gp.solve(edited).objective == pytest.approx(
        gp.solve(network.with_gas(composition=blend)).objective, rel=1e-3
    )


def test_another_edit_of_a_saved_gas_holds(tmp_path):
    gp.write(read(tmp_path, gas=ANALYSIS), path := tmp_path / "case.json")
    case = json.loads(path.read_text())
    path.write_text(json.dumps(case | {"gas": case["gas"] | {"heating_value": 45, "temperature": 300}}))
    gas = gp.read(path).gas
    assert (gas.heating_value, gas.temperature) == (45, 300) and gas.compressibility > case["gas"]["compressibility"]


@pytest.mark.parametrize("name", [None, "case.json", "case.xlsx", "case.m"])
def test_hydrogen_keeps_what_was_given_as_energy_and_no_other_limit(name, tmp_path):
    nodes = f"{NODES},Price (EUR/MWh) | In,Receipt,400,600,700,30 | Out,,,,1000, | City,Delivery,400,700,1000,"
    network = read(
        tmp_path,
        gas=ANALYSIS + " | Objective,money",
        nodes=nodes,
        pipes=f"{PIPES},Capacity (GWh/d) | P1,Out,City,60,29.25,0.0007,150",
        stations="Station,From,To,Capacity (kg/s) | CS,In,Out,200",
    )
    if name:
        gp.write(network, tmp_path / name)
        network = gp.read(tmp_path / name)
    blend = network.with_hydrogen(0.3)
    share = blend.nodes[0].supply / network.nodes[0].supply
    assert share == pytest.approx(network.gas.heating_value / blend.gas.heating_value) and share < 0.95
    assert blend.pipes[0].flow_max == pytest.approx(share * network.pipes[0].flow_max)
    assert blend.nodes[0].price == pytest.approx(network.nodes[0].price / share)
    assert blend.stations[0].flow_max == 200
    assert network.with_changes("P1", flow_max=120).with_hydrogen(0.3).pipes[0].flow_max == 120


@pytest.mark.parametrize("heading", ["ISO rating (hp)", "Rated HP (ISO)", "Power at ISO (hp)"])
def test_a_turbine_at_iso_conditions_is_derated_and_a_motor_is_not(heading, tmp_path):
    fleet = f"Station,Unit,Driver,{heading} | CS,T,Gas turbine,10000 | CS,M,Electric,10000"
    stations = "Station,From,To,Elevation (ft),Ambient temperature (F) | CS,In,Out,5000,95"
    network = read(tmp_path, fleet=fleet, stations=stations, gas=GAS + " | Height (ft),4000")
    turbine, motor = sorted(network.compressors(network.stations[0]), key=lambda unit: unit.drive, reverse=True)
    assert turbine.power_max / HP == pytest.approx(10000 * 0.832 * (1 - 0.007 * 20), rel=1e-3)  # 12.23 of 14.70 psia
    assert motor.power_max / HP == pytest.approx(10000)


def test_the_capacity_follows_the_air_and_a_site_rating_holds(tmp_path):
    fleet = "Station,Unit,Driver,ISO rating (hp),Efficiency (%) | CS,T,Gas turbine,5000,80"
    network = read(tmp_path, fleet=fleet, gas=GAS + " | Ambient temperature (F),104")
    powers = [
        gp.capacity(each).stations.power["CS"]
        for each in (network, network.with_changes("CS", table="stations", ambient_temperature=270))
    ]
    assert powers == pytest.approx([5000 * HP * (1 - 0.007 * 25), 5000 * HP], rel=1e-3)
    rated = read(tmp_path, {"ambient_temperature": 313}, fleet=fleet.replace("(%)", "(%),Site rating (hp)") + ",4800")
    assert rated.compressor(rated.stations[0]).power_max == pytest.approx(4800 * HP)


def test_three_options_give_the_laws_of_version_1(tmp_path):
    network = read(tmp_path, PLAIN_PHYSICS)
    assert (network.gas.real, network.gas.compressibility, network.gas.isentropic_exponent) == (None, 0.9, 1.296)
    assert (network.pipes[0].friction, network.stations[0].fuel_from) == ("nikuradse", None)
