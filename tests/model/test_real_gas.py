"""A real gas, fuel gas and the limits on velocity and temperature, against closed forms and the checker."""

import json
import math

import pyomo.environ as pyo
import pytest
from scipy.optimize import brentq

import gaspyomo as gp
from gaspyomo.cli import main
from gaspyomo.solvers.check import check
from tests.cases import (
    GAS,
    PLAIN,
    SHARED,
    ZRT,
    M,
    arc,
    assert_checker_accepts,
    gaslib_582,
    line,
    needs_shared,
    network,
    node,
    power,
    save,
)
from tests.tiny import LAWS, real, rough

BURNING = {"gas": GAS | {"heating_value": 40}, "compressor_types": [PLAIN | {"fuel": [2000, 3]}]}
PIPE = {"length_km": 20, "diameter_mm": 600, "roughness_mm": 0.02}


def burning(**changes):
    return network(**BURNING, stations=[arc("in", "out", id="cs", type="plain", fuel_from="in")], **changes)


@needs_shared
@pytest.mark.parametrize("name", ["eight-node-cnga", "gaslib-40-three-slacks-cnga"])
def test_the_published_pressures_are_met(name):
    expected = json.loads((SHARED / "real-gas/expected.json").read_text())[name]
    result = gp.solve(gp.read(SHARED / f"real-gas/{name}.json"))
    assert result.nodes.pressure.to_dict() == pytest.approx(expected["pressure"], abs=0.002)
    assert result.objective == pytest.approx(expected["objective"], rel=1e-4)


@pytest.mark.slow
@needs_shared
def test_the_checker_accepts_random_networks_under_every_law(tmp_path):
    laws = set()
    for case in map(real, range(30)):
        if (result := gp.solve(case, diagnose=False, time_limit=3)).objective is not None:
            gp.write(case, tmp_path / "case.json")
            assert_checker_accepts(tmp_path / "case.json", result, tmp_path)
            assert check(case, result)[0] == []
            laws.add(case.gas.z_law)
    assert laws == {"papay", "cnga", "gerg2008"}


@pytest.mark.slow
@needs_shared
def test_the_checker_accepts_gaslib_582_with_a_real_gas_and_fuel(tmp_path):
    case = gaslib_582("cold17").with_gas(z_law="gerg2008")
    case = case.with_changes({station.id: {"fuel_from": station.from_node} for station in case.stations})
    gp.write(case, tmp_path / "case.json")
    result = gp.solve(case)
    assert result.stations.fuel_gas.sum() > 0.1
    assert_checker_accepts(tmp_path / "case.json", result, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("make", [real, rough])
def test_no_peer_finds_a_cheaper_point(make):
    pairs = [
        [gp.solve(make(s), name, diagnose=False, time_limit=3).objective for name in ("nbh", "bonmin")]
        for s in range(12)
    ]
    pairs = [(ours, theirs) for ours, theirs in pairs if theirs is not None]
    assert len(pairs) >= 3 and all(ours <= theirs * 1.0001 + 0.01 for ours, theirs in pairs)


def test_a_station_lifts_with_the_z_at_its_suction():
    result = gp.solve(case := network(gas=GAS | LAWS[0]))
    station = result.stations.loc["cs"]
    assert station.cost == pytest.approx(power(100, station.ratio) * case.gas.law()(station.p_in) / 0.9, rel=1e-4)
    assert station.discharge_temperature == pytest.approx(290 * (1 + (station.ratio**M - 1) / 0.8))


@pytest.mark.parametrize("solver", ["nbh", "nbh-paper", "ipopt", "bonmin", "scip"])
def test_the_source_grows_by_the_fuel_that_it_takes_to_lift(solver):
    def cost(fuel):
        return power(100, 60 / math.sqrt(2500 - 0.09 * (100 + fuel) ** 2))

    fuel = brentq(lambda fuel: (2000 + 3 * cost(fuel)) / 40e3 - fuel, 0, 5)
    result = gp.solve(burning(), solver, time_limit=20)
    assert (result.objective, result.stations.fuel_gas["cs"]) == pytest.approx((cost(fuel), fuel), rel=2e-4)
    assert result.nodes.supply.tolist() == pytest.approx([100 + fuel, 0, 0, -100], rel=1e-5)
    assert check(burning(), result)[0] == [] and check(network(), result)[0]


def test_a_flexible_source_covers_the_fuel_alone():
    nodes = [node("s", supply_min=0, supply_max=200, p_max=50.0), node("in", 30.0), *line()["nodes"][2:]]
    result = gp.solve(burning(nodes=nodes))
    assert result.nodes.supply[["s", "in"]].tolist() == pytest.approx([70 + result.stations.fuel_gas["cs"], 30])


def test_a_case_that_only_the_fuel_breaks_is_not_called_feasible_and_gets_a_share():
    case = burning().with_changes("in", p_min=39.95)
    assert gp.solve(case.with_changes("cs", fuel_from=None)).status == "feasible"
    result = gp.solve(case)
    remedy = next(each for each in result.diagnosis.remedies if each.kind == "nomination")
    assert result.objective is None and 0 < remedy.size < 0.01
    assert check(remedy.result.network, remedy.result)[0] == []


def test_marginal_costs_count_the_fuel():
    def cost(more):
        return gp.solve(burning().with_changes({"s": {"supply": 100 + more}, "t": {"supply": -100 - more}})).objective

    gp.solve(model := gp.build_model(burning()))
    assert gp.marginal_costs(model).demand["t"] == pytest.approx((cost(0.1) - cost(-0.1)) / 0.2, rel=1e-3)


def test_fuel_is_settled_on_a_network_that_is_polished_in_parts():
    plain = gp.generate(60, 8, seed=3, cost="fuel")
    case = plain.with_gas(heating_value=45).with_changes({s.id: {"fuel_from": s.from_node} for s in plain.stations})
    result = gp.solve(case)
    assert result.nodes.supply.sum() == pytest.approx(result.objective / 45e3)
    assert result.objective <= gp.solve(case, "ipopt").objective * 1.0001


def test_a_limit_on_the_velocity_raises_the_pressure_and_is_named_where_it_cannot_hold():
    case = network(pipes=[arc("s", "in", k=0.09), arc("out", "t", **PIPE, velocity_max=8)])
    result = gp.solve(case, bound=True)
    assert result.nodes.pressure["t"] == pytest.approx(100 / (8 * math.pi * 0.09) * ZRT / 1e5)
    assert (result.status, result.pipes.velocity["out-t"]) == ("optimal", pytest.approx(8))
    diagnosis = gp.solve(case.with_changes("out-t", velocity_max=5)).diagnosis
    assert diagnosis.status == "infeasible" and "cannot carry 100 kg/s within 5 m/s" in diagnosis.reason
    assert any("velocity_max" in str(remedy) for remedy in diagnosis.remedies)


@pytest.mark.parametrize("gas", [{}, LAWS[1]])
def test_a_limit_on_the_discharge_temperature_calls_for_two_stages(gas):
    stations = [arc("in", "out", id="cs", configurations={"one": [["good"]], "two": [["plain"], ["plain"]]})]
    case = network(
        gas=GAS | gas, compressor_types=[PLAIN, PLAIN | {"id": "good", "efficiency": 0.9}], stations=stations
    )
    assert gp.solve(case).stations.configuration["cs"] == "one"
    station = gp.solve(case.with_changes("cs", temperature_max=315)).stations.loc["cs"]
    assert station.configuration == "two" and station.discharge_temperature < 315
    diagnosis = gp.solve(case.with_changes("cs", temperature_max=300)).diagnosis
    assert diagnosis.status == "infeasible" and any("temperature_max" in str(remedy) for remedy in diagnosis.remedies)


@pytest.mark.parametrize("law", LAWS[:3])
def test_the_bound_closes_and_a_proof_comes_near_under_each_law(law):
    case = gp.example("gun-barrel").with_gas(**law)
    assert gp.solve(case, gap=0.001).status == "optimal"
    nodes = [node("s", 100.0, p_max=70.0), node("t", -100.0, 1.0, height=600.0)]
    case = network(gas=GAS | law, nodes=nodes, pipes=[arc("s", "t", **PIPE, friction="colebrook")], stations=[])
    reached = gp.solve(case.with_changes("s", p_min=70)).nodes.pressure["t"]
    statuses = [gp.solve(case.with_changes("t", p_min=reached + more), diagnose=False).status for more in (-0.01, 0.01)]
    assert statuses == ["feasible", "infeasible"]


def test_a_constant_z_is_called_misleading_only_where_it_is(caplog, tmp_path):
    gp.solve(network())
    assert not caplog.text
    result = gp.solve(network(gas=GAS | {"compressibility": 1.0}))
    assert "the constant z of 1 is misleading" in caplog.text and "--set z_law=gerg2008" in caplog.text
    gp.write_report(result, tmp_path / "report.html")
    assert "misleading" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_what_a_network_does_not_tell_is_nan():
    result = gp.solve(network())
    assert all(map(math.isnan, [*result.pipes.velocity, *result.pipes.line_pack, *result.stations.fuel_gas]))


def test_a_study_says_so_too(tmp_path, capsys):
    gp.write(network(gas=GAS | {"compressibility": 1.0}), case := tmp_path / "case.json")
    (days := tmp_path / "days.csv").write_text("name,demand factor\na,1\nb,0.9\n")
    assert (
        main(["batch", str(case), "--scenarios", str(days), "--output", str(tmp_path / "study"), "--workers", "1"]) == 0
    )
    assert "on 2 of those with a point; on a: the constant z of 1 is misleading" in capsys.readouterr().out


def test_pressures_beyond_a_laws_range_are_named(caplog):
    nodes = [node("s", 100.0, 190.0, 200.0), node("t", -100.0, 20.0, 200.0)]
    case = network(nodes=nodes, pipes=[arc("s", "t", k=0.1)], stations=[]).with_gas(**LAWS[0])
    assert "p_max is beyond the range of the z_law 'papay', which ends at 150 bar" in caplog.text
    assert gp.solve(case).status == "feasible" and "the pressure reaches" in caplog.text


def test_no_proof_is_given_where_the_law_ends_below_the_limits(caplog):
    gas = {"composition": "CO2", "temperature": 288.15}
    nodes = [node("s", 100.0, 10.0, 90.0), node("t", -100.0, 10.0, 90.0)]
    case = network(gas=gas, nodes=nodes, pipes=[arc("s", "t", k=0.3)], stations=[]).with_gas(viscosity=1.5e-5)
    assert gp.solve(case, diagnose=False).status == "unknown"


def test_the_potential_is_only_to_be_read():
    model = gp.build_model(network(gas=GAS | LAWS[1]))
    assert gp.solve(model.clone()).objective == gp.solve(model.network).objective
    model.potential["s"] = model.pressure["s"] ** 2
    with pytest.raises(gp.InputError, match=r"potential\[s\] is only there to be read"):
        pyo.SolverFactory("nbh").solve(model)


def test_the_command_line_switches_the_law_and_checks_by_it(tmp_path, capsys):
    case, result = str(save(tmp_path / "case.json", line())), str(tmp_path / "result.json")
    assert main(["solve", case, "--set", "z_law=CNGA", "--output", result]) == 0
    assert main(["check", case, result, "--set", "z_law=cnga"]) == 0
    assert main(["check", case, result]) == 1
    assert main(["solve", case, "--set", "z_law=redlich"]) == 2
    assert "expected one of constant, papay, cnga, gerg2008" in capsys.readouterr().err
