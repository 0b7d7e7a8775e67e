import json

import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from benchmarks.questions import market
from gaspyomo.solvers.check import check
from tests.cases import LINE_COST, PLAIN, SHARED, arc, assert_checker_accepts, line, needs_shared, network, node, state

BURNING = {"gas": line()["gas"] | {"heating_value": 45}, "compressor_types": [PLAIN | {"fuel": [500, 3]}]}
HEAT = 500 + 3 * LINE_COST


def two_sources(**more):
    """The cheap source can send 100 kg/s: 60² − 0.2·100² = 40²."""
    cheap = node("cheap", p_max=60.0, supply_min=0, supply_max=500, price=0.2)
    nodes = [cheap, node("costly", supply_min=0, supply_max=500, price=0.3), node("t", -150.0, 40.0)]
    pipes = [arc("cheap", "t", k=0.2), arc("costly", "t", k=0.01)]
    return network(nodes=nodes, pipes=pipes, stations=[], objective="money", **more)


def test_a_bottleneck_sets_the_nodes_prices_apart():
    result = gp.solve(model := gp.build_model(two_sources(prices={"currency": "EUR"})))
    assert (result.unit, result.objective) == ("EUR/h", pytest.approx(3600 * (100 * 0.2 + 50 * 0.3)))
    assert result.nodes.price.tolist() == pytest.approx([0.2, 0.3, 0.3], rel=1e-5)
    assert result.table("nodes").columns[2] == "price [EUR/kg]"
    assert gp.marginal_costs(model).price.tolist() == pytest.approx(result.nodes.price.tolist(), rel=1e-5)


def test_a_nodes_price_is_what_one_more_kg_costs():
    case = market(gp.example("A"), 1)
    result = gp.solve(case)
    for name in [each.id for each in case.nodes if (each.supply or 0) < 0][:4]:
        more = gp.solve(case.with_changes(name, supply=result.nodes.supply[name] - 0.01))
        assert (more.objective - result.objective) / 36 == pytest.approx(result.nodes.price[name], rel=1e-4)


def test_with_fixed_supplies_a_price_is_the_sources_and_the_compression():
    case = network(objective="money", prices={"energy": 0.1}).with_changes("s", price=0.3)
    more = gp.solve(case.with_demand(1.0001)).objective - (result := gp.solve(case)).objective
    assert result.nodes.price["t"] == pytest.approx(more / 36, rel=1e-4)


@pytest.mark.parametrize("cost", ["power", "fuel", "ratio"])
@pytest.mark.parametrize(
    ("prices", "keys", "money"),
    [
        ({"fuel": 0.04}, {}, 0.04 * HEAT),
        ({"fuel": 0.04, "co2": 100, "energy": 9}, {}, (0.04 + 0.0202) * HEAT),
        ({"fuel": 0.04, "co2": 100, "fuel_co2": 0.3}, {}, 0.07 * HEAT),
        ({"fuel": 0.04, "electricity": 0.1, "co2": 100}, {"drive": "electric"}, 0.1 * LINE_COST),
        ({"electricity": 0.1}, {"electricity_price": 0.25}, 0.25 * LINE_COST),
    ],
)
def test_a_station_is_priced_by_what_its_drives_take(cost, prices, keys, money):
    stations = [arc("in", "out", id="cs", type="plain", a=700, alpha=0.22, **keys)]
    case = network(**BURNING, stations=stations, cost=cost, objective="money", prices=prices)
    result = gp.solve(case)
    assert result.objective == pytest.approx(money, rel=1e-6) and check(case, result) == ([], pytest.approx(money))


def test_the_station_with_the_cheaper_power_does_the_work():
    stations = [
        arc("in", "out", id=name, type="plain", electricity_price=price) for name, price in (("a", 0.2), ("b", 0.1))
    ]
    assert gp.solve(network(stations=stations, objective="money")).stations.flow["b"] == pytest.approx(100, abs=1e-3)


def test_the_price_of_the_gas_does_not_hide_what_the_stations_can_save():
    example = gp.example("B")
    priced = example.with_changes({each.id: {"price": 50.0} for each in example.nodes if (each.supply or 0) > 0})
    result = gp.solve(priced.with_changes(objective="money", prices={"energy": 0.001}))
    assert result.stations.cost.sum() == pytest.approx(gp.solve(example).objective, rel=1e-5)
    assert result.history.cost.iloc[-1] == pytest.approx(result.objective)


def test_stations_that_run_for_free_still_take_the_least_energy():
    case = network(objective="money").with_changes("s", price=0.3)
    before = state(model := gp.build_model(case), with_values=False)
    result = gp.solve(model)
    assert (result.objective, result.stations.cost.sum()) == pytest.approx((108_000, LINE_COST))
    assert state(model, with_values=False) == before and model.cost.active


@pytest.mark.parametrize(("stations", "cycles", "seed"), [(6, 1, 0), (6, 1, 1), (12, 2, 2), (12, 2, 3)])
def test_bonmin_finds_no_better_market(stations, cycles, seed):
    case = market(gp.generate(stations, cycles, seed=seed), seed)
    assert gp.solve(case).objective <= gp.solve(case, "bonmin", time_limit=20).objective + 0.05


def test_money_has_a_bound_where_no_supply_is_a_choice(caplog):
    result = gp.solve(network(**BURNING, objective="money", prices={"fuel": 0.04}), bound=True)
    assert result.status == "optimal" and result.bound <= 0.04 * HEAT + 1e-6
    assert gp.solve(two_sources(), bound=True).bound is None and "there is no bound" in caplog.text


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "it has no prices"),
        ({"prices": {"fuel": 0.04}}, "'cs' has no price.*compressor type a 'fuel'"),
        (BURNING | {"prices": {"co2": 80}}, "'cs' has no price.*one for fuel"),
    ],
)
def test_money_is_refused_where_a_station_would_run_for_free_by_oversight(changes, words):
    with pytest.raises(gp.InputError, match=words):
        gp.solve(network(objective="money", **changes))


def own_objective(rewrite):
    model = gp.build_model(network())
    if rewrite:
        model.station_cost["cs"] = 0.07 * model.station_cost["cs"].expr
    else:
        model.cost.deactivate()
        model.dollars = pyo.Objective(expr=0.07 * model.station_cost["cs"])
    return model


@pytest.mark.parametrize(
    ("model", "heading"),
    [
        (lambda: own_objective(rewrite=False), "objective"),
        (lambda: own_objective(rewrite=True), "objective"),
        (lambda: network(objective="money", prices={"energy": 1, "currency": "USD"}), "objective [USD/h]"),
        (network, "objective [kW]"),
    ],
)
def test_only_a_cost_in_kw_is_labelled_so(model, heading, tmp_path):
    gp.solve(model()).save(tmp_path / "result.json")
    (result := gp.read_result(tmp_path / "result.json")).to_csv(tmp_path)
    assert heading in (tmp_path / "summary.csv").read_text().splitlines()[0].split(",")
    is_kw = heading.endswith("[kW]")
    assert ("kW" in result.facts()[1][1]) == ("cost [kW]" in result.table("history")) == is_kw
    assert ("(kW)" in gp.plot.convergence(result).get_ylabel()) == is_kw
    assert (gp.compare(model(), ["nbh"]).attrs["units"].get("objective") == "kW") == is_kw


def short_of_gas(**keys):
    """The trunk carries 100 kg/s of the 140 that are asked for."""
    nodes = [node("s", 140.0, p_max=60.0), node("hub", p_min=40.0), node("homes", -80.0, **keys), node("works", -60.0)]
    pipes = [arc("s", "hub", k=0.2), arc("hub", "homes", k=1e-4), arc("hub", "works", k=1e-4)]
    return network(nodes=nodes, pipes=pipes, stations=[], objective="curtailment")


@pytest.mark.parametrize(("priority", "cuts", "objective"), [(10, [0, 40], 40), (0.5, [40, 0], 20)])
def test_the_demand_with_the_lower_priority_is_cut(priority, cuts, objective):
    result = gp.solve(case := short_of_gas(priority=priority))
    assert result.nodes.cut[["homes", "works"]].tolist() == pytest.approx(cuts, abs=1e-4)
    assert (result.unit, result.objective) == ("kg/s", pytest.approx(objective))
    assert check(case, result)[0] == []


def test_the_least_of_a_range_is_not_cut():
    case = short_of_gas(priority=10).with_changes("works", supply_min=-60, supply_max=-50)
    assert gp.solve(case).nodes.supply[["homes", "works"]].tolist() == pytest.approx([-50, -50], abs=1e-4)


def test_a_source_that_falls_short_is_no_error_under_curtailment():
    case = short_of_gas(priority=10).with_changes("s", supply=70)
    assert gp.solve(case).nodes.cut[["homes", "works"]].tolist() == pytest.approx([10, 60], abs=1e-4)
    with pytest.raises(gp.InputError, match="unbalanced"):
        case.with_changes(objective="energy")


@pytest.mark.parametrize("case", [gp.example("A"), network(**BURNING).with_changes("cs", fuel_from="in")])
def test_where_all_demand_can_be_met_the_point_is_the_cheapest(case):
    result = gp.solve(case.with_changes(objective="curtailment"))
    assert dict(result.facts())["cut"] == "nothing"
    assert result.stations.cost.sum() == pytest.approx(gp.solve(case).objective, rel=1e-4)


@needs_shared
def test_belgium_costs_what_was_published(tmp_path):
    result = gp.solve(gp.read(path := SHARED / "markets/belgium.json"))
    assert result.objective == pytest.approx(89085.84, abs=0.05)
    assert_checker_accepts(path, result, tmp_path)


def published(name):
    return json.loads((SHARED / "markets/expected.json").read_text())[name]


@needs_shared
@pytest.mark.parametrize(
    ("name", "weight"),
    [("case-6-no-power-limits.m", 1), ("../matgas/case-6.m", 0.95), ("../matgas/case-6-elevation.m", 0.95)],
)
def test_gasmodels_markets_have_their_published_values(name, weight, tmp_path):
    result = gp.solve(case := gp.read(SHARED / "markets" / name, objective="money"))
    assert result.nodes.supply["1"] == pytest.approx(published(name)["receipt_1"], abs=2e-3)
    assert weight * result.objective / 3600 == pytest.approx(published(name)["gasmodels_objective"], abs=1e-2)
    gp.write(case, tmp_path / "case.json")
    assert_checker_accepts(tmp_path / "case.json", result, tmp_path)


@needs_shared
@pytest.mark.parametrize("name", ["case-6-ls.m", "case-6-ls-priority.m", "gaslib-40-E-ls-priority.m"])
def test_gasmodels_load_shedding_has_its_published_values(name):
    result = gp.solve(case := gp.read(SHARED / "markets" / name, objective="curtailment"))
    served = sum(n.weight * (n.supply_range[1] - result.nodes.supply[n.id]) for n in case.nodes if n.is_sink)
    assert [served] == pytest.approx(list(published(name).values()), abs=0.01)
