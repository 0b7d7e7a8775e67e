import json

import numpy as np
import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from gaspyomo.solvers.check import check
from gaspyomo.solvers.elastic import with_elastic_limits
from tests.cases import arc, network, node
from tests.mixing.networks import EXPECTED, HEAT, HYDROGEN, MOLAR_MASS, case, of_methane, pipe, two_ends, two_routes

BLEND_MASS = 0.8 * MOLAR_MASS["methane"] + 0.2 * MOLAR_MASS["hydrogen"]


def hydrogen_in(blend, methane):
    """The mole fraction where so many kg/s of the blend and of methane meet."""
    return 0.2 * (blend / BLEND_MASS) / (blend / BLEND_MASS + methane / MOLAR_MASS["methane"])


@pytest.mark.parametrize("name", EXPECTED)
def test_each_case_agrees_with_an_independent_simulator(name):
    expected = EXPECTED[name]
    result = getattr(gp, expected["command"])(case(name))
    assert result.status == "feasible"
    allowed = {"pressure": {"abs": 0.15}, "temperature": {"abs": 1.0}, "hydrogen": {"abs": 1e-3}}
    allowed |= {"calorific_value": {"rel": 3e-3}, "wobbe": {"rel": 3e-3}, "supply": {"rel": 3e-3, "abs": 1e-6}}
    for key, tolerance in allowed.items():
        wanted = {name: row[key] for name, row in expected["nodes"].items()}
        assert result.nodes[key].to_dict() == pytest.approx(wanted, **tolerance), key
    powers = {name: row["power"] for name, row in expected["stations"].items()}
    assert result.stations.power.to_dict() == pytest.approx(powers, rel=0.02)
    assert check(result.network, result)[0] == []


def test_a_pipe_carries_the_gas_of_whichever_end_it_flows_from():
    eastward, westward = (gp.solve(two_ends(*supplies)) for supplies in ((60.0, 20.0), (20.0, 60.0)))
    assert (eastward.pipes.flow["a-b"], westward.pipes.flow["a-b"]) == pytest.approx((20, -20))
    assert eastward.nodes.hydrogen[["a", "b"]].tolist() == pytest.approx([0, hydrogen_in(20, 20)], abs=1e-5)
    assert westward.nodes.hydrogen[["a", "b"]].tolist() == pytest.approx([hydrogen_in(20, 20), 0.2], abs=1e-5)
    assert westward.shares.loc["a"].to_dict() == pytest.approx(
        {"west": 1 - hydrogen_in(20, 20) / 0.2, "east": hydrogen_in(20, 20) / 0.2}, abs=1e-5
    )


@pytest.mark.parametrize(("west", "gas"), [(60.0, {"methane": 1.0}), (20.0, {"methane": 0.8, "hydrogen": 0.2})])
def test_a_pipe_loses_what_it_would_in_a_network_of_its_gas_alone(west, gas):
    mixed = gp.solve(two_ends(west, 80 - west)).nodes.pressure
    high, low = sorted(mixed[["a", "b"]], reverse=True)
    nodes = [node("in", 20.0, p_min=high, p_max=high), node("out", -20.0, p_min=1.0)]
    alone = of_methane(nodes, [pipe("in", "out")], gas={"composition": gas, "temperature": 288.15})
    assert high - low == pytest.approx(high - gp.solve(alone).nodes.pressure["out"], rel=3e-3)


def test_a_node_with_no_flow_has_the_gas_beside_it():
    result = gp.solve(two_ends(20.0, 60.0))
    assert result.pipes.flow["b-stub"] == pytest.approx(0, abs=1e-6)
    assert result.nodes.hydrogen["stub"] == pytest.approx(result.nodes.hydrogen["b"], abs=1e-6)


def test_a_pipe_with_no_flow_at_the_front_keeps_the_two_gases_apart():
    result = gp.solve(two_ends(40.0, 40.0))
    assert result.status == "feasible"
    assert result.nodes.hydrogen[["a", "b"]].tolist() == pytest.approx([0, 0.2], abs=1e-4)


def test_a_part_that_is_cut_off_gets_no_share_and_no_fault():
    closed = two_routes().with_changes("v", modes="closed").with_changes("blend", supply_min=0, supply_max=0)
    result = gp.solve(closed)
    assert result.status == "feasible"
    assert np.isfinite(result.nodes.wobbe).all()
    assert result.shares.loc["plant", "clean"] == pytest.approx(1)


def test_a_demand_in_energy_is_met_in_energy():
    nodes = [
        node("well", supply_min=0.0, supply_max=100.0),
        node("electrolyser", 1.0, composition=HYDROGEN),
        {"id": "city", "p_min": 20.0, "p_max": 80.0, "energy": -1000.0},
    ]
    result = gp.solve(of_methane(nodes, [pipe("well", "electrolyser"), pipe("electrolyser", "city")]))
    methane = (1000 - HEAT["hydrogen"] / MOLAR_MASS["hydrogen"]) / (HEAT["methane"] / MOLAR_MASS["methane"])
    assert result.nodes.supply.tolist() == pytest.approx([methane, 1, -methane - 1], rel=3e-4)
    assert result.nodes.energy["city"] == pytest.approx(-1000)


def test_one_gas_keeps_its_model_and_its_tables():
    model = gp.build_model(network())
    assert not hasattr(model, "quality")
    assert not hasattr(model, "temperature")
    result = gp.solve(model)
    assert list(result.nodes.columns) == ["pressure", "supply"]
    assert result.shares.empty


def test_hydrogen_at_one_entry_keeps_each_nodes_energy():
    plain = two_ends(60.0, 20.0).with_changes("east", composition={"methane": 1.0}, supply=20.0)
    result = gp.solve(plain.with_hydrogen(0.1, at="east"))
    assert result.nodes.hydrogen[["west", "east"]].tolist() == pytest.approx([0, 0.1], abs=1e-6)
    per_kg = HEAT["methane"] / MOLAR_MASS["methane"]
    assert (result.nodes.energy / per_kg).tolist() == pytest.approx([60, -40, -40, 20, 0], rel=3e-4)
    with pytest.raises(gp.InputError, match="no gas enters at node 'a'"):
        plain.with_hydrogen(0.1, at="a")


@pytest.mark.parametrize("allowed", [0.0, 0.05, 0.15])
def test_the_search_runs_a_station_to_keep_a_limit_on_hydrogen(allowed):
    assert gp.solve(two_routes()).objective == pytest.approx(0, abs=1e-3)
    result = gp.solve(two_routes(hydrogen_max=allowed))
    assert result.nodes.hydrogen["plant"] == pytest.approx(allowed, abs=2e-5)
    blend = result.nodes.supply["blend"]
    assert hydrogen_in(blend, 50 - blend) == pytest.approx(allowed, abs=2e-5)
    assert result.stations["mode"]["cs"] == "active"
    assert result.nodes.binding["plant"] == "hydrogen_max"
    assert "hydrogen_max at 'plant'" in result.summary()


def test_a_search_with_elastic_limits_leaves_the_model_as_it_was():
    model = gp.build_model(case("most-hydrogen").with_changes("electrolyser", energy=300))
    before = [(part.name, part.active) for part in model.component_data_objects((pyo.Constraint, pyo.Objective))]
    with with_elastic_limits(model):
        assert gp.solve(model).nodes.hydrogen["plant"] == pytest.approx(0.182, abs=1e-3)
    assert gp.solve(model, diagnose=False).status == "unknown"
    assert [
        (part.name, part.active) for part in model.component_data_objects((pyo.Constraint, pyo.Objective))
    ] == before


def test_scip_finds_nothing_cheaper_under_a_limit_on_the_wobbe_index():
    pytest.importorskip("pyscipopt")
    limited = two_routes(wobbe_min=52.5)
    ours = gp.solve(limited)
    assert ours.nodes.wobbe["plant"] == pytest.approx(52.5, abs=1e-4)
    assert ours.objective <= gp.solve(limited, "scip", time_limit=4).objective * (1 + 1e-4)


def test_a_users_own_row_on_the_quality_holds():
    model = gp.build_model(two_routes())
    model.sensitive = pyo.Constraint(expr=model.hydrogen["plant"] <= 0.05)
    assert gp.solve(model).objective == pytest.approx(gp.solve(two_routes(hydrogen_max=0.05)).objective, rel=1e-5)


@pytest.mark.parametrize("is_rigid", [False, True])
def test_capacity_at_an_entry_is_the_hydrogen_that_the_limit_allows(is_rigid):
    line = case("most-hydrogen")
    if is_rigid:
        line = line.with_changes({"terminal": {"energy": 6400}, "electrolyser": {"energy": 100}})
    result = gp.capacity(line, at="electrolyser")
    assert result.capacity.is_injection
    assert result.capacity.delivery == pytest.approx(
        EXPECTED["most-hydrogen"]["nodes"]["electrolyser"]["supply"], rel=1e-3
    )
    assert result.capacity.limits.limit.to_dict() == {"plant": "hydrogen_max"}
    assert result.nodes.energy[["town", "plant", "city"]].tolist() == pytest.approx([-1500, -1500, -3500])
    scf_a_day = result.capacity.delivery / MOLAR_MASS["hydrogen"] * 836.62 * 86400  # 836.62 scf in a kmol
    assert f"{scf_a_day / 1e6:.1f}" in result.summary("us")


def test_an_injection_with_no_limit_ends_where_the_other_sources_give_nothing():
    result = gp.capacity(two_ends(60.0, 20.0), at="east")
    assert result.capacity.delivery == pytest.approx(80, rel=1e-4)


def test_the_diagnosis_names_the_limit_and_the_entry():
    diagnosis = gp.diagnose(case("most-hydrogen").with_changes("electrolyser", energy=300))
    assert diagnosis.status == "unknown"
    remedies = {remedy.kind: remedy for remedy in diagnosis.remedies}
    hydrogen = 300 / HEAT["hydrogen"]
    natural_gas = (5000 - 300) / 841.5  # MJ/kmol
    assert remedies["quality"].result.nodes.hydrogen["plant"] == pytest.approx(
        hydrogen / (hydrogen + natural_gas), abs=2e-3
    )
    assert "'plant' gets 18.2 % hydrogen, where hydrogen_max allows 10 %" in str(remedies["quality"])
    assert "'electrolyser' gives" in str(remedies["supplies"])


def test_a_simulation_reports_a_limit_on_the_quality_that_it_breaks():
    line = case("hydrogen-line").with_changes("city", hydrogen_max=0.01)
    result = gp.simulate(line)
    assert result.status == "violated"
    assert result.violations.loc["city", "value"] == pytest.approx(
        EXPECTED["hydrogen-line"]["nodes"]["city"]["hydrogen"], abs=1e-3
    )


def test_a_result_keeps_its_gas_in_its_file_and_check_sees_a_false_one(tmp_path):
    line = two_ends(20.0, 60.0)
    result = gp.solve(line)
    result.save(path := tmp_path / "result.json")
    read = gp.read_result(path, line)
    assert read.nodes.equals(result.nodes)
    assert read.shares.equals(result.shares)
    data = json.loads(path.read_text())
    data["nodes"]["a"]["hydrogen"] = 0.0
    path.write_text(json.dumps(data))
    assert "node 'a': the result says that its hydrogen is" in check(line, gp.read_result(path, line))[0][0]


def test_a_point_of_the_mean_gas_is_rejected_where_gases_differ():
    line = two_ends(20.0, 60.0)
    assert check(line, gp.solve(line.with_changes(mixing=False)))[0]


def test_a_price_is_the_slope_of_the_cost_where_gases_mix():
    def priced(demand):
        changes = {"clean": {"price": 0.4}, "blend": {"price": 0.3}, "plant": {"supply": -demand}}
        return (
            two_routes(hydrogen_max=0.05).with_changes(changes).with_changes(prices={"energy": 0.1}, objective="money")
        )

    slope = (gp.solve(priced(50.1)).objective - gp.solve(priced(49.9)).objective) / 0.2 / 3600
    assert gp.solve(priced(50.0)).nodes.price["plant"] == pytest.approx(slope, rel=1e-3)


def test_a_marginal_cost_counts_the_gas_of_the_source_that_feeds_it():
    def line(more):
        nodes = [
            node("s", 60.0 + more, p_max=45.0, composition={"methane": 0.7, "hydrogen": 0.3}),
            node("in", 20.0),
            node("out"),
            node("t", -80.0 - more, p_min=55.0),
        ]
        return of_methane(
            nodes, [pipe("s", "in"), pipe("out", "t")], stations=[arc("in", "out", id="cs", type="plain")]
        )

    gp.solve(model := gp.build_model(line(0.0)))
    slope = (gp.solve(line(0.1)).objective - gp.solve(line(-0.1)).objective) / 0.2
    costs = gp.marginal_costs(model)
    assert (costs.source["t"], costs.demand["t"]) == ("s", pytest.approx(slope, rel=1e-3))


def test_a_drive_pays_for_the_carbon_in_its_own_fuel():
    def money(hydrogen):
        turbine = {"id": "plain", "kind": "ratio", "ratio_max": 2.0, "efficiency": 0.8, "drive_efficiency": 0.33}
        gas = {"methane": 1 - hydrogen, "hydrogen": hydrogen}
        nodes = [node("s", supply_min=0.0, supply_max=99.0, p_max=40.0, composition=gas), node("t", -20.0, p_min=60.0)]
        stations = [arc("s", "t", id="cs", type="plain", set_p_out=70.0)]
        prices = {"fuel": 0.0, "co2": 100.0}
        line = of_methane(nodes, [], stations=stations, compressor_types=[turbine], prices=prices, objective="money")
        return gp.solve(line.with_changes("s", set_pressure=40.0))

    result = money(0.5)
    kmol_an_hour = 3600 * result.stations.fuel_gas["cs"] / (0.5 * MOLAR_MASS["methane"] + 0.5 * MOLAR_MASS["hydrogen"])
    co2 = 0.5 * 44.0095 * kmol_an_hour
    assert result.objective == pytest.approx(co2 / 10, rel=1e-3)
    assert result.saving.totals.best[["CO2", "money"]].tolist() == pytest.approx([co2, co2 / 10], rel=1e-3)
