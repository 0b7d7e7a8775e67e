import json
import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from gaspyomo.network.rows import to_row
from gaspyomo.solvers.check import check
from tests import tiny
from tests.cases import LINE_COST, PLAIN, SHARED, arc, gaslib_582, line, needs_shared, network, node, power, state

SOURCE = {"s": {"pressure": 50}}
ALL_MODES = ["active", "bypass", "closed"]


def broken(result):
    return {(name, row.limit): (row.value, row.allowed) for name, row in result.violations.iterrows()}


def assert_same_state(simulated, result):
    assert simulated.status == "feasible", simulated.violations
    assert simulated.nodes.pressure.tolist() == pytest.approx(result.nodes.pressure.tolist(), abs=1e-4)
    assert simulated.objective == pytest.approx(result.objective, rel=1e-5, abs=1e-2)


@pytest.mark.parametrize("target", [{"p_out": 60}, {"ratio": 1.5}])
def test_a_line_has_the_closed_forms_state(target):
    result = gp.simulate(network(), SOURCE | {"cs": target})
    assert result.status == "feasible" and result.violations.empty
    assert result.nodes.pressure.tolist() == pytest.approx([50, 40, 60, 50])
    assert result.objective == pytest.approx(LINE_COST)


def test_a_station_without_a_set_point_may_be_steered_by_a_pressure_behind_it():
    assert gp.simulate(network(), SOURCE | {"t": {"pressure": 50}}).stations.p_out["cs"] == pytest.approx(60)


def test_a_broken_limit_is_listed_with_the_whole_state(tmp_path):
    result = gp.simulate(network(), SOURCE | {"cs": {"p_out": 55}})
    assert result.status == "violated" and result.objective == pytest.approx(power(100, 55 / 40))
    assert broken(result) == {("t", "p_min"): (pytest.approx(math.sqrt(55**2 - 1100)), 50)}
    result.save(tmp_path / "result.json")
    (saved,) = json.loads((tmp_path / "result.json").read_text())["violations"]
    assert (saved["element"], saved["limit"], saved["allowed"]) == ("t", "p_min", 50)
    assert gp.read_result(tmp_path / "result.json") == result


@pytest.mark.parametrize(
    ("keys", "unit", "limit", "value", "allowed"),
    [
        ({}, {"ratio_max": 1.4}, "ratio_max", 1.5, 1.4),
        ({}, {"ratio_min": 1.6}, "ratio_min", 1.5, 1.6),
        ({}, {"power_max": 5000}, "power_max", LINE_COST, 5000),
        ({"units": 2}, {"power_min": 5000}, "power_min", LINE_COST / 2, 5000),
        ({"p_in_min": 42}, {}, "p_in_min", 40, 42),
        ({"p_out_max": 58}, {}, "p_out_max", 60, 58),
        ({"flow_max": 90}, {}, "flow_max", 100, 90),
        ({"temperature_max": 310}, {}, "temperature_max", 290 * (1 + (1.5 ** (0.3 / 1.3) - 1) / 0.8), 310),
    ],
)
def test_each_limit_of_a_station_is_named_in_its_own_unit(keys, unit, limit, value, allowed):
    case = network(compressor_types=[PLAIN | unit], stations=[arc("in", "out", id="cs", type="plain", **keys)])
    result = gp.simulate(case, SOURCE | {"cs": {"p_out": 60, "units": keys.get("units", 1)}})
    assert broken(result) == {("cs", limit): (pytest.approx(value), pytest.approx(allowed))}


def test_a_station_that_is_set_below_its_suction_does_no_work():
    result = gp.simulate(network(), SOURCE | {"cs": {"p_out": 38}})
    assert broken(result)["cs", "ratio_min"] == (pytest.approx(0.95), 1) and result.objective == 0


def test_off_its_map_a_station_has_the_speed_that_the_fan_laws_ask_for():
    example = gp.example("gun-barrel")
    best, name = gp.solve(example), example.stations[0].id
    unit = example.compressor(example.stations[0])
    slower = example.with_changes(unit.id, speed_min=1000, speed_max=0.9 * best.stations.speed[name])
    result = gp.simulate(slower, best)
    assert broken(result)[name, "speed_max"][0] == pytest.approx(best.stations.speed[name], rel=1e-6)
    assert result.stations.speed[name] == pytest.approx(best.stations.speed[name], rel=1e-6)


def test_surge_names_the_flow_that_would_mend_it():
    unit = to_row(gp.example("A").compressor_types[0]) | {"id": "plain"}
    small = network(nodes=[node("in", 1.0), node("out", -1.0)], pipes=[], compressor_types=[unit])
    points = {"in": {"pressure": 50}, "cs": {"ratio": 1.25}}
    value, allowed = broken(gp.simulate(small, points))["cs", "surge"]
    assert value == pytest.approx(1)
    assert ("cs", "surge") in broken(gp.simulate(small.with_demand(0.999 * allowed / value), points))
    assert ("cs", "surge") not in broken(gp.simulate(small.with_demand(1.001 * allowed / value), points))


def test_a_mode_that_the_case_does_not_have_is_simulated_and_listed():
    result = gp.simulate(network(), SOURCE | {"cs": {"mode": "bypass"}})
    assert result.nodes.pressure["t"] == pytest.approx(math.sqrt(2500 - 2000))
    assert broken(result)["cs", "modes"] == ("bypass", "active")


def test_with_no_state_the_pipe_is_named_in_which_the_pressure_falls_to_zero():
    pipes = [arc("s", "in", k=0.09), arc("out", "t", k=0.32, length_km=80)]
    result = gp.simulate(network(pipes=pipes), SOURCE | {"cs": {"ratio": 1}})
    assert (result.status, result.objective) == ("unknown", None)
    place = "after 40.0 of its 80 km from node 'out'"  # 1600/3200
    assert f"falls to zero in pipe 'out-t', {place}" in result.diagnosis.reason
    assert "no change of limits" not in str(result.diagnosis)


def test_a_demand_that_is_shut_off_is_named():
    case = network(stations=[arc("in", "out", id="cs", type="plain", modes=ALL_MODES)])
    reason = gp.simulate(case, SOURCE | {"cs": {"mode": "closed"}}).diagnosis.reason
    assert "falls to zero at the node 't'" in reason and "100 kg/s" in reason


PARALLEL = [arc("in", "out", id=name, type="plain") for name in ("cs", "twin")]


@pytest.mark.parametrize(
    ("stations", "points", "words"),
    [
        (None, {"cs": {"p_out": 60}}, ["too few", "'s', 'in'", "nothing fixes its pressure"]),
        (None, SOURCE, ["too few", "'out', 't'", "give station 'cs'"]),
        (None, SOURCE | {"cs": {"p_out": 60}, "t": {"pressure": 50}}, ["too many", "station 'cs'", "node 't'"]),
        (None, SOURCE | {"cs": {"p_out": 60, "ratio": 1.5}}, ["too many", "'cs'", "p_out and ratio"]),
        (None, SOURCE | {"cs": {"flow": 100}}, ["too many", "follows from the supplies", "too few", "'out', 't'"]),
        (PARALLEL, SOURCE | {"cs": {"p_out": 60}, "twin": {"p_out": 60}}, ["too many", "how its flow divides"]),
        (None, SOURCE | {"cs": {"speed": 5000}}, ["'cs'", "no map"]),
        (None, SOURCE | {"cs": {"p_out": 60, "units": 2}}, ["'cs'", "it has 1 unit"]),
        (None, SOURCE | {"cs": {"mode": "bypass", "units": 1}}, ["'cs'", "but it runs 1 unit"]),
        (None, {"s": {"pressure": 50, "supply": 80}, "cs": {"p_out": 60}}, ["node 's'", "fixes it at 100"]),
    ],
)
def test_too_many_or_too_few_set_points_name_the_part(stations, points, words):
    with pytest.raises(gp.InputError) as refusal:
        gp.simulate(network(**({"stations": stations} if stations else {})), points)
    assert [word for word in words if word not in str(refusal.value)] == []


def test_parallel_stations_share_as_one_flow_says():
    result = gp.simulate(network(stations=PARALLEL), SOURCE | {"cs": {"p_out": 60}, "twin": {"flow": 30}})
    assert result.stations.flow.tolist() == pytest.approx([70, 30])


def test_a_limit_with_one_value_serves_as_a_set_point_only_where_one_is_missing():
    nodes = [node("s", 100.0, 50.0, 50.0), node("in"), node("out"), node("t", -100.0, 50.0, 50.0)]
    assert gp.simulate(network(nodes=nodes)).stations.p_out["cs"] == pytest.approx(60)
    result = gp.simulate(network(nodes=nodes), {"cs": {"p_out": 61}})
    assert broken(result) == {("t", "p_max"): (pytest.approx(math.sqrt(61**2 - 1100)), 50)}


def test_two_sources_with_set_pressures_share_the_demand_by_the_closed_form():
    flexible = {"supply_min": 0, "supply_max": 200}
    nodes = [node("a", **flexible), node("b", **flexible), node("t", -100.0)]
    case = network(nodes=nodes, pipes=[arc("a", "t", k=0.25), arc("b", "t", k=0.0625)], stations=[])
    result = gp.simulate(case, {"a": {"pressure": 60}, "b": {"pressure": 60}})
    assert result.nodes.supply.tolist() == pytest.approx([100 / 3, 200 / 3, -100])


def test_units_that_are_not_set_are_the_cheapest_that_fit(caplog):
    types, stations = (
        [PLAIN | {"power_max": 3000, "fuel": [500, 3]}],
        [arc("in", "out", id="cs", type="plain", units=5)],
    )
    result = gp.simulate(
        network(cost="fuel", compressor_types=types, stations=stations), SOURCE | {"cs": {"p_out": 60}}
    )
    assert (result.status, result.stations.units["cs"]) == ("feasible", math.ceil(LINE_COST / 3000))
    assert "the cheapest that fit (cs)" in caplog.text


@pytest.mark.parametrize(("inlet", "mode", "outlet"), [(50, "active", 30), (25, "bypass", 25)])
def test_a_regulator_with_its_own_set_point_opens_fully_below_it(inlet, mode, outlet):
    regulators = [arc("s", "t", p_set=30, modes=ALL_MODES)]
    case = network(nodes=[node("s", 10.0), node("t", -10.0)], pipes=[], stations=[], regulators=regulators)
    result = gp.simulate(case, {"s": {"pressure": inlet}})
    assert (result.status, result.regulators["mode"]["s-t"]) == ("feasible", mode)
    assert result.nodes.pressure["t"] == pytest.approx(outlet)


def test_what_no_set_point_decides_is_chosen_within_the_limits():
    nodes = [node("s", 100.0), node("t", -100.0), node("shut", p_min=10.0, p_max=45.0)]
    valves = [arc("s", "t", id="small", flow_max=10), arc("s", "t", id="large"), arc("t", "shut", dp_max=7)]
    case = network(nodes=nodes, pipes=[], stations=[], valves=valves)
    result = gp.simulate(case, SOURCE | {"t-shut": {"mode": "closed"}})
    assert result.status == "feasible" and 43 <= result.nodes.pressure["shut"] <= 45


def test_a_models_own_limits_count_and_it_is_left_as_it_is():
    model = gp.build_model(network())
    model.pressure["in"].setlb(41)
    model.header = pyo.Constraint(expr=model.pressure["out"] - model.pressure["in"] <= 15)
    before, result = state(model), gp.simulate(model, SOURCE | {"cs": {"p_out": 60}})
    assert broken(result) == {("in", "p_min"): (pytest.approx(40), 41), ("header", "upper"): (pytest.approx(20), 15)}
    assert state(model) == before
    model.pipe_loss["s-in"].deactivate()
    with pytest.raises(gp.InputError, match=r"pipe_loss\[s-in\] was taken out"):
        gp.simulate(model, SOURCE | {"cs": {"p_out": 60}})


@pytest.mark.parametrize("key", ["ratio", "speed"])
@pytest.mark.parametrize("name", ["gun-barrel", "A", "B", "C"])
def test_an_optimum_comes_back_from_its_ratios_or_its_speeds(name, key):
    best = gp.solve(example := gp.example(name))
    source = best.nodes.supply.idxmax()
    points = pd.concat([best.stations[["mode", "units", key]], best.nodes.loc[[source], ["pressure"]]])
    assert_same_state(gp.simulate(example, points), best)


@pytest.mark.slow
@pytest.mark.parametrize("make", [tiny.varied, tiny.real, tiny.rough])
def test_awkward_optima_come_back_and_other_demands_break_only_limits_with_a_name(make):
    solved = 0
    for seed in range(40):
        if (best := gp.solve(case := make(seed), diagnose=False)).objective is None:
            continue
        solved += 1
        assert_same_state(gp.simulate(case, best), best)
        for factor in (0.8, 1.2):
            result = gp.simulate(other := case.with_demand(factor), best)
            assert "model" not in result.violations.kind.tolist(), seed
            assert result.objective is None or (check(other, result)[0] == []) or result.status == "violated", seed
    assert solved >= 10


def test_an_earlier_result_holds_its_outlet_pressures_at_another_demand():
    best = gp.solve(example := gp.example("tree"))
    result = gp.simulate(example.with_demand(1.02), best)
    holds = {key: np.isclose(result.stations[key], best.stations[key]) for key in ("p_out", "ratio")}
    assert (holds["p_out"] | holds["ratio"]).all() and holds["p_out"].sum() > holds["ratio"].sum()
    assert result.stations.flow.tolist() == pytest.approx((1.02 * best.stations.flow).tolist())


def test_pandapipes_finds_the_same_pressures():
    pandapipes = pytest.importorskip("pandapipes")
    case = network(**line() | {"pipes": [*line()["pipes"], arc("s", "in", id="loop", k=0.2)]})
    result = gp.simulate(case, SOURCE | {"cs": {"ratio": 1.4}})
    pandapipes.pipeflow(net := gp.to_pandapipes(result), max_iter_hyd=100)
    assert (net.res_junction.p_bar + 1.01325).tolist() == pytest.approx(result.nodes.pressure.tolist(), abs=0.05)


@needs_shared
@pytest.mark.parametrize(
    "name",
    [
        *(f"cases/simulated/{name}" for name in ("eight-node", "gaslib-40-three-slacks")),
        *(f"real-gas/{name}-cnga" for name in ("eight-node", "gaslib-40-three-slacks")),
    ],
)
def test_the_published_pressures_are_met(name):
    path = SHARED / f"{name}.json"
    published = json.loads(path.with_name("expected.json").read_text())[path.stem]["pressure"]
    assert gp.simulate(gp.read(path)).nodes.pressure.to_dict() == pytest.approx(published, abs=0.002)


@pytest.mark.slow
@needs_shared
def test_an_optimum_of_a_national_grid_comes_back_with_a_real_gas_and_its_fuel():
    grid = gaslib_582("warm15").with_gas(z_law="papay")
    grid = grid.with_changes({each.id: {"fuel_from": each.from_node} for each in grid.stations if not each.drive})
    best = gp.solve(grid)
    assert_same_state(gp.simulate(grid, best), best)
