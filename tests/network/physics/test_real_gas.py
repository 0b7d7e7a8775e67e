"""The laws for z and for friction, against the laws themselves, an integrator, and the library `fluids`."""

import math

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import gaspyomo as gp
from gaspyomo.network.gas_keys import to_gas
from gaspyomo.network.physics.mixtures import Mixture
from tests.cases import GAS, arc, network, node
from tests.tiny import LAWS

fluids = pytest.importorskip("fluids")


def one_pipe(gas, flow=100.0, rise=0.0, inlet=70.0, **pipe):
    nodes = [node("a", flow, inlet, inlet), node("b", -flow, 1, 1.3 * inlet, height=rise)]
    return network(gas=GAS | gas, nodes=nodes, pipes=[arc("a", "b", **pipe)], stations=[])


def outlet(case):
    return gp.solve(case).nodes.pressure["b"]


@pytest.mark.parametrize("highest", [5, 80, 280])
@pytest.mark.parametrize("law", LAWS)
def test_the_fit_follows_the_law_and_the_potential_is_its_integral(law, highest):
    gas = to_gas(GAS | law).up_to(highest)
    z, pressures = gas.law(), np.linspace(0.5, min(highest, gas.real.reach), 23)
    assert gas.real.reach >= min(highest, 200)
    assert gas.compressibility / gas.density_factor(pressures) == pytest.approx([z(p) for p in pressures], rel=3e-4)
    exact = [quad(lambda p: 2 * gas.compressibility * p / z(p), 1e-6, end)[0] for end in pressures]
    assert gas.potential(pressures) == pytest.approx(exact, rel=2e-4)
    for each in (pressures, *pressures.tolist(), 0.0, 5e3):
        assert gas.pressure_of(gas.potential(each)) == pytest.approx(each, rel=1e-9)


def test_a_curves_range_has_its_turning_points():
    curve, rng = to_gas(GAS | LAWS[2]).up_to(280).real.elasticity, np.random.default_rng(0)
    low, high = np.sort(rng.uniform(0, 250, (2, 50)), axis=0)
    sampled = curve(np.linspace(low, high, 4000))
    assert np.array(curve.between(low, high)) == pytest.approx(np.array([sampled.min(0), sampled.max(0)]), rel=1e-6)
    assert (sampled.max(0) > sampled[[0, -1]].max(0)).any()
    assert curve.between(0.0, 250.0)[1] == pytest.approx(curve(np.linspace(0, 250, 4000)).max())


@pytest.mark.parametrize(("rise", "k"), [(0, 0.3), (100, 0.3), (1500, 0.25), (-1500, 0.35), (1500, 0), (-700, 0)])
@pytest.mark.parametrize("law", LAWS)
def test_a_pipe_ends_where_an_integrator_does(law, rise, k):
    gas = (case := one_pipe(law, rise=rise, k=k)).gas
    z = gas.law()

    def slope(_, square):
        own = z(math.sqrt(square[0]))
        return -k * own / gas.compressibility * 1e4 - 2 * 9.80665 * rise * square / (own * gas.gas_constant * 290)

    assert outlet(case) == pytest.approx(math.sqrt(solve_ivp(slope, (0, 1), [4900.0], rtol=1e-10).y[0, -1]), abs=0.012)


def test_line_pack_and_velocity_are_those_of_the_integrated_pipe():
    case = one_pipe(LAWS[2], length_km=100, diameter_mm=700, roughness_mm=0.02, friction="nikuradse")
    z, k, area = case.gas.law(), case.pipes[0].k, math.pi * 0.35**2

    def density(square):
        return 1e5 * math.sqrt(square) / (z(math.sqrt(square)) * 500 * 290)

    def slopes(_, state):
        return -k * z(math.sqrt(state[0])) / 0.9 * 1e4, density(state[0]) * area * 1e5

    square, mass = solve_ivp(slopes, (0, 1), [4900.0, 0.0], rtol=1e-10).y[:, -1]
    pipe = gp.solve(case).pipes.iloc[0]
    assert (pipe.line_pack, pipe.velocity) == pytest.approx((mass, 100 / area / density(square)), rel=3e-4)


@pytest.mark.parametrize("flow", [2.0, 30.0, 100.0])
@pytest.mark.parametrize("name", ["Weymouth", "Panhandle_A", "Panhandle_B"])
def test_the_flow_equations_are_those_of_the_library(name, flow):
    case = one_pipe({}, flow, length_km=80, diameter_mm=700, friction=name, efficiency=0.92)
    volume = flow * 500 * 288.15 / 101325
    known = {"SG": case.gas.specific_gravity, "Tavg": 290, "L": 80e3, "D": 0.7, "P1": 70e5, "Zavg": 0.9, "E": 0.92}
    theirs = getattr(fluids, name)(**known, Q=volume, Ts=288.15, Ps=101325) / 1e5
    assert 70 - outlet(case) == pytest.approx(70 - theirs, rel=2e-3)


@pytest.mark.parametrize("roughness", [0.0015, 0.05, 2.0])
@pytest.mark.parametrize("reynolds", [50, 2e4, 1e5, 3e6, 1e8])
def test_colebrook_is_that_of_the_library_and_laminar_at_a_trickle(reynolds, roughness):
    case = one_pipe({"viscosity": 1.2e-5}, length_km=10, diameter_mm=500, roughness_mm=roughness, friction="colebrook")
    flow, pipe = reynolds * math.pi * 0.5 * 1.2e-5 / 4, case.pipes[0]
    ours = pipe.k * pipe.friction_in(case.gas).size(flow) / flow / case.gas.pipe_k(1e4, 0.5, 1.0)
    theirs = 64 / reynolds if reynolds < 1000 else fluids.Colebrook(reynolds, roughness / 500 * 3.7 / 3.71)
    assert ours == pytest.approx(theirs, rel=0.06 if reynolds < 1000 else 1e-3)


def test_a_given_friction_factor_is_darcys():
    k = 0.011 * 50e3 / 0.6 * 0.9 * 500 * 290 / (math.pi * 0.3**2) ** 2 / 1e10
    case = one_pipe({}, length_km=50, diameter_mm=600, friction_factor=0.011, efficiency=0.95)
    assert outlet(case) == pytest.approx(math.sqrt(4900 - k * (100 / 0.95) ** 2))


@pytest.mark.parametrize(
    ("composition", "expected"),  # R, κ, the lower heating value, and z at 50 bar and 15 °C, from property tables
    [("methane", (518.3, 1.31, 50.0, 0.905)), ({"H2": 100}, (4124.5, 1.407, 120.0, 1.031))],
)
def test_a_pure_gas_has_its_known_properties(composition, expected):
    gas = to_gas({"composition": composition, "temperature": 288.15})
    found = gas.gas_constant, gas.isentropic_exponent, gas.heating_value, gas.compressibility
    assert gas.z_law == "gerg2008" and found == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize(
    "given",
    [
        {"methane": 0.895, "carbon_dioxide": 0.005, "hydrogen": 0.1},
        {"CH4": 89.5, "co2": 0.5, "H₂": 10, "N2": 0},
        {"C1": "89.5%", "Carbon dioxide": "0.5 %", "Hydrogen": "10 mol%"},
        "CH4 89.5, CO2 0.5, H2 10",
        "CH4=0.895,CO2=0.005,H2=0.1",
        "methane: 89,5 %; carbon dioxide: 0,5 %; hydrogen: 10 %",
        "89.5 % CH4 + 0.5 % carbon dioxide + 10 % H2",
    ],
)
def test_a_composition_is_read_as_it_is_typed(given):
    assert Mixture.of(given) == pytest.approx({"methane": 0.895, "carbon_dioxide": 0.005, "hydrogen": 0.1})


@pytest.mark.parametrize(
    ("gas", "words"),
    [
        ({"composition": {"CH4": 0.8, "H2": 0.1}}, "'composition' adds up to 0.9, where the sum should be 1"),
        ({"composition": "CH4 95 %, H2 10 %"}, "adds up to 105, where the sum should be 100 %"),
        ({"composition": {"methan": 1}}, "unknown component 'methan'; did you mean 'methane'"),
        ({"composition": {"CH4": 1.1, "H2": -0.1}}, "a share of 0 or more for 'H2'"),
        ({"composition": {"CH4": 0.5, "methane": 0.5}}, "names methane twice"),
        ({"composition": [0.9, 0.1]}, "should give each component's share"),
        ({"z_law": "papay"}, "'papay' needs the key 'pseudocritical_pressure'"),
        ({"z_law": "GERG-2008", "gas_constant": 189}, "'composition' is missing, and 43.99 kg/kmol"),
        ({"z_law": "papy"}, "did you mean 'papay'"),
        ({"heating_value": 48e6}, "it is in MJ/kg"),
        ({"viscosity": 0.011}, "it is in Pa s"),
        ({"z_law": "polynomial", "z_coefficients": [-1]}, "gives no gas"),
        ({"z_law": "gerg2008", "composition": "CO2"}, "node 'a': p_min 70 is out of range.*condenses"),
    ],
)
def test_a_bad_gas_is_refused_with_its_cause(gas, words):
    with pytest.raises(gp.InputError, match=words):
        one_pipe(gas, k=0.1)
