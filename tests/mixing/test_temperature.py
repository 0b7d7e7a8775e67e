import math

import pytest

import gaspyomo as gp
from gaspyomo.solvers.answer import SolveOptions
from gaspyomo.solvers.job import Job
from tests.cases import arc, node
from tests.mixing.networks import METHANE, case, of_methane, pipe

SOIL = METHANE | {"soil_temperature": 278.15}


def methane(wanted, **state):
    """A property by CoolProp's own equation for methane, in SI units."""
    (first, one), (second, other) = state.items()
    return pytest.importorskip("CoolProp.CoolProp").PropsSI(wanted, first, one, second, other, "Methane")


def let_down(**keys):
    nodes = [node("high", 10.0, p_min=70.0, p_max=70.0), node("low", -10.0, p_min=16.0, p_max=16.0)]
    return of_methane(nodes, [], gas=SOIL, regulators=[arc("high", "low", id="r", **keys)])


def test_a_regulator_keeps_the_enthalpy_and_tells_its_preheating():
    enthalpy = methane("H", P=70e5, T=288.15)
    row = gp.solve(let_down()).regulators.loc["r"]
    assert row.outlet_temperature == pytest.approx(methane("T", P=16e5, H=enthalpy), abs=0.5)
    assert row.preheating == pytest.approx(10 * (methane("H", P=16e5, T=273.15) - enthalpy) / 1e3, rel=0.04)


def test_a_preheater_holds_its_temperature():
    result = gp.solve(let_down(preheater_temperature=278.15))
    assert result.nodes.temperature["low"] == pytest.approx(278.15, abs=0.05)
    heat = methane("H", P=16e5, T=278.15) - methane("H", P=70e5, T=288.15)
    assert result.regulators.preheating["r"] == pytest.approx(10 * heat / 1e3, rel=0.03)


def test_a_cooler_takes_the_heat_above_its_temperature():
    row = gp.simulate(case("hot-line").with_gas(composition="methane")).stations.loc["first"]
    heat = methane("H", P=75e5, T=row.discharge_temperature) - methane("H", P=75e5, T=318.15)
    assert row.outlet_temperature == pytest.approx(318.15, abs=0.05)
    assert row.cooler_duty == pytest.approx(row.flow * heat / 1e3, rel=0.02)


def test_gas_that_hardly_expands_nears_the_soil_as_shukhov_has_it():
    nodes = [node("in", 5.0, p_min=50.0, p_max=50.0, temperature=320.0), node("out", -5.0)]
    result = gp.solve(of_methane(nodes, [pipe("in", "out", km=2, mm=800, heat_transfer=3.0)], gas=SOIL))
    decay = math.exp(-3.0 * math.pi * 0.8 * 2000 / (5 * methane("C", P=50e5, T=300.0)))
    assert result.nodes.temperature["out"] == pytest.approx(278.15 + (320 - 278.15) * decay, abs=0.3)


def test_a_node_mixes_enthalpies_and_a_dead_end_has_the_soils_temperature():
    nodes = [node("warm", 30.0, temperature=320.0), node("cold", 10.0, temperature=280.0), node("stub")]
    nodes.append(node("town", -40.0, p_min=50.0, p_max=50.0))
    pipes = [arc("warm", "town", k=0.0), arc("town", "cold", k=0.0), pipe("town", "stub")]
    temperature = gp.solve(of_methane(nodes, pipes, gas=SOIL)).nodes.temperature
    enthalpy = (3 * methane("H", P=50e5, T=320.0) + methane("H", P=50e5, T=280.0)) / 4
    assert temperature["town"] == pytest.approx(methane("T", P=50e5, H=enthalpy), abs=0.2)
    assert temperature["stub"] == pytest.approx(278.15, abs=0.2)


def test_a_least_temperature_limits_the_drop_over_a_regulator():
    station = let_down().with_changes("low", p_max=70.0, temperature_min=278.15)
    model = gp.build_model(station)
    model.cost.expr = model.pressure["low"]
    result = gp.solve(model)
    assert result.nodes.binding["low"] == "temperature_min"
    assert methane("T", P=1e5 * result.objective, H=methane("H", P=70e5, T=288.15)) == pytest.approx(278.15, abs=0.4)


def test_the_diagnosis_says_how_cold_the_gas_gets():
    diagnosis = gp.diagnose(let_down().with_changes("low", temperature_min=273.15))
    remedy = next(remedy for remedy in diagnosis.remedies if remedy.kind == "temperature")
    coldest = methane("T", P=16e5, H=methane("H", P=70e5, T=288.15))
    assert remedy.result.network.nodes[1].temperature_min == pytest.approx(coldest, abs=0.6)


def test_no_proof_and_no_bound_is_given_where_temperatures_vary():
    too_far = of_methane([node("s", 900.0), node("t", -900.0)], [pipe("s", "t")], gas=SOIL)
    assert gp.solve(too_far, diagnose=False).status == "unknown"
    assert gp.solve(too_far.with_changes(mixing=False), diagnose=False).status == "infeasible"
    assert gp.solve(case("hot-line"), bound=True).bound in (None, 0.0)


def test_the_search_takes_a_model_with_temperatures_for_an_unedited_one():
    assert not Job(gp.build_model(case("hot-line")), SolveOptions(0.0)).problem.partial


def test_a_saving_compares_two_warm_states():
    result = gp.saving(case("hot-line"))
    assert result.saving.today.nodes.temperature["km0"] == pytest.approx(318.15, abs=0.05)
    assert result.objective == pytest.approx(gp.solve(case("hot-line"), "bonmin").objective, rel=1e-4)
