"""Each kind of edit to the model, against a closed form or SCIP's proven optimum."""

import math

import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from gaspyomo.nlp.cache import compiled
from gaspyomo.solvers.adapter.columns import ColumnMap
from gaspyomo.solvers.adapter.edits import Edits
from gaspyomo.solvers.adapter.objective import ObjectiveTerms
from tests.cases import LINE_COST, PLAIN, arc, network, power, scale_demand, state
from tests.solvers.adapter.edits import add, aim


def demand_by_param(m):
    m.demand = pyo.Param(initialize=100, mutable=True)
    m.supply["s"].unfix()
    m.supply["t"].unfix()
    add(m, m.supply["t"] == -m.demand)
    m.demand = 50


def most_delivered(m):
    m.supply["s"].unfix()
    m.supply["t"].unfix()
    aim(m, -m.supply["t"], pyo.maximize)


def shortfall_with_a_fine(m):
    m.short = pyo.Var(bounds=(0, 2))
    m.pressure["t"].setlb(None)
    add(m, m.pressure["t"] + m.short >= 50)
    aim(m, m.cost + 10 * m.short)


def bonus_for_55_bar(bonus):
    def edit(m):
        m.earned = pyo.Var(domain=pyo.Binary)
        add(m, m.pressure["t"] >= 55 * m.earned)
        aim(m, m.cost.expr - bonus * m.earned)

    return edit


def outlet_in_steps_of_7_bar(m):
    m.steps = pyo.Var(domain=pyo.NonNegativeIntegers)
    add(m, m.pressure["out"] == 7 * m.steps)


def at(bar):
    """The line's cost when its sink is at this pressure."""
    return power(100, math.sqrt(bar**2 + 1100) / 40)


CLOSED_FORMS = {
    "a bound": (lambda m: m.pressure["t"].setlb(52), at(52)),
    "a wider bound": (lambda m: m.pressure["s"].setub(60), power(100, 60 / math.sqrt(2700))),
    "no bound": (lambda m: m.pressure["s"].setub(None), 0),
    "a bound on a helper": (lambda m: m.head["cs"].setlb(70), 100 * 70 / 0.8),
    "a fixed pressure": (lambda m: m.pressure["out"].fix(64), power(100, 1.6)),
    "a pipe's Param": (lambda m: m.pipe_k["s-in"].set_value(0.0475), power(100, 60 / 45)),
    "fixed supplies": (lambda m: scale_demand(m, 0.5), power(50, math.sqrt(2775 / 2275))),
    "a demand's Param": (demand_by_param, power(50, math.sqrt(2775 / 2275))),
    "an added constraint": (lambda m: add(m, m.pressure["out"] >= 1.7 * m.pressure["in"]), power(100, 1.7)),
    "a deactivated pipe": (lambda m: (m.pipe_loss["out-t"].deactivate(), m.pressure["out"].setlb(44)), power(100, 1.1)),
    "a deactivated balance": (lambda m: (m.balance["s"].deactivate(), m.supply["s"].fix(0)), LINE_COST),
    "a rewritten pipe": (
        lambda m: m.pipe_loss["out-t"].set_value(m.pressure["out"] == m.pressure["t"] + 2),
        power(100, 1.3),
    ),
    "a shifted objective": (lambda m: m.cost.set_value(m.cost.expr - 1e5), LINE_COST - 1e5),
    "a rewritten station cost": (lambda m: m.station_cost["cs"].set_value(-m.pressure["out"]), -80),
    "a maximised cost": (lambda m: m.cost.set_sense(pyo.maximize), power(100, 2)),
    "the most delivered": (most_delivered, math.sqrt(7500 / 0.47)),  # at a ratio of 2
    "an added variable": (shortfall_with_a_fine, at(48) + 20),
    "a binary worth taking": (bonus_for_55_bar(2000), at(55) - 2000),
    "a binary not worth taking": (bonus_for_55_bar(1000), LINE_COST),
    "an added integer": (outlet_in_steps_of_7_bar, power(100, 63 / 40)),
    "no objective": (lambda m: m.cost.deactivate(), 0),
}


@pytest.mark.parametrize("solved_before", [False, True])
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_an_edit_gives_the_closed_form(name, solved_before):
    model, (edit, expected) = gp.build_model(network()), CLOSED_FORMS[name]
    if solved_before:
        gp.solve(model)
    edit(model)
    before = state(model, with_values=False)
    assert gp.solve(model).objective == pytest.approx(expected, abs=1e-2)
    assert state(model, with_values=False) == before


def test_a_deactivated_limit_no_longer_holds():
    stations = [arc("in", "out", id="cs", type="plain", p_out_max=55)]
    model = gp.build_model(network(stations=stations, compressor_types=[PLAIN | {"power_max": 1000}]))
    assert gp.solve(model).status == "infeasible"
    model.station_p_out_max.deactivate()
    assert gp.solve(model).status == "unknown", "a proof for the network does not hold for a model that allows more"
    model.station_power.deactivate()
    assert gp.solve(model).objective == pytest.approx(LINE_COST)


def test_a_model_with_its_own_pipe_law_and_objective_can_still_be_cloned(caplog):
    model = gp.build_model(network())
    for name in ("pipe_loss", "pipe_k", "cost", "station_cost"):
        model.del_component(name)
    add(model, model.pressure["s"] - model.pressure["in"] == 5, model.pressure["out"] - model.pressure["t"] == 4)
    model.aim = pyo.Objective(expr=model.head["cs"] * 100 / 0.8)
    assert gp.solve(model.clone()).objective == pytest.approx(power(100, 54 / 45))
    assert "Built" not in caplog.text


def test_a_huge_bound_on_the_units_is_no_obstacle():
    model = gp.build_model(gp.example("A"))
    model.units.setub(200)
    assert gp.solve(model).objective <= gp.solve(gp.example("A")).objective * (1 + 1e-6)


def side_by_side(count, **station):
    """Stations that each carry at most 40 kg/s of the line's 100."""
    stations = [
        arc("in", "out", id=f"cs{i}", type="plain", modes=["active", "closed"], **station) for i in range(count)
    ]
    return gp.build_model(network(stations=stations, compressor_types=[PLAIN | {"power_max": 0.4 * LINE_COST}]))


def test_prices_send_the_flow_to_the_cheapest_stations():
    model = side_by_side(5)
    aim(model, sum(price * model.station_cost[f"cs{i}"] for i, price in enumerate([5, 1, 4, 2, 3])))
    assert gp.solve(model).objective == pytest.approx((0.4 * 1 + 0.4 * 2 + 0.2 * 3) * LINE_COST)


def test_a_rule_on_modes_is_kept_at_the_least_cost():
    model = side_by_side(5)
    aim(model, sum(price * model.station_cost[f"cs{i}"] for i, price in enumerate([5, 1, 4, 2, 3])))
    add(model, model.station_mode["cs1", "active"] + model.station_mode["cs3", "active"] <= 1)
    assert gp.solve(model).objective == pytest.approx((0.4 * 1 + 0.4 * 3 + 0.2 * 4) * LINE_COST)


def test_a_fixed_mode_and_a_fixed_flow_are_kept():
    model = side_by_side(5)
    aim(model, sum(price * model.station_cost[f"cs{i}"] for i, price in enumerate([5, 1, 4, 2, 3])))
    model.station_mode["cs1", "closed"].fix(1)
    model.station_flow["cs0"].fix(30)
    assert gp.solve(model).objective == pytest.approx((0.3 * 5 + 0.4 * 2 + 0.3 * 3) * LINE_COST)


def test_the_fewest_units_are_found():
    model = side_by_side(3, units=4)
    aim(model, sum(model.units.values()))
    assert gp.solve(model).objective == 3


def embedded(gas):
    outer = pyo.ConcreteModel()
    outer.plant = pyo.Block()
    outer.plant.gas = gas
    return outer, outer.plant.gas


def transferred(gas):
    outer = pyo.ConcreteModel()
    outer.gas = pyo.Block(["winter"])
    outer.gas["winter"].transfer_attributes_from(gas)
    return outer, outer.gas["winter"]


@pytest.mark.parametrize("embed", [embedded, transferred])
def test_the_gas_model_may_be_a_block_in_a_larger_one(embed):
    outer, gas = embed(gp.build_model(network()))
    gas.cost.deactivate()
    outer.wind, outer.grid = pyo.Var(bounds=(0, 3000)), pyo.Var(within=pyo.NonNegativeReals)
    outer.drives = pyo.Constraint(expr=outer.wind + outer.grid >= gas.cost)
    outer.contract = pyo.Constraint(expr=gas.pressure["t"] >= 52)
    outer.bill = pyo.Objective(expr=0.02 * outer.wind + 0.1 * outer.grid)
    assert pyo.check_optimal_termination(pyo.SolverFactory("nbh").solve(outer))
    assert pyo.value(outer.bill) == pytest.approx(60 + 0.1 * (at(52) - 3000))
    assert gp.solve(outer).nodes.pressure["t"] == pytest.approx(52)


def dearest(free):
    return free.stations.cost.idxmax()


def least_peak(m, free):
    m.peak = pyo.Var(bounds=(0, 1e5))
    add(m, *(cost <= m.peak for cost in m.station_cost.values()))
    aim(m, m.peak)


def relaxed_units(m, free):
    m.units.domain = pyo.Reals


ON_MAPS = {
    "a fixed count": lambda m, free: m.units[dearest(free)].fix(free.stations.units[dearest(free)] - 1),
    "a count as a constraint": lambda m, free: add(m, m.units[dearest(free)] <= free.stations.units[dearest(free)] - 1),
    "a total of units": lambda m, free: add(m, sum(m.units.values()) == int(free.stations.units.sum()) - 1),
    "a price on units": lambda m, free: aim(m, m.cost.expr + 800 * sum(m.units.values())),
    "a least speed": lambda m, free: [speed.setlb(1.1 * speed.lb) for speed in m.speed.values()],
    "a surge margin": lambda m, free: [load.setlb(0.5 * load.ub) for load in m.unit_load.values()],
    "a cap on a station": lambda m, free: add(m, m.station_cost[dearest(free)] <= 0.9 * free.stations.cost.max()),
    "a flow limit": lambda m, free: m.station_flow[dearest(free)].setub(0.8 * free.stations.flow[dearest(free)]),
    "the least peak": least_peak,
    "relaxed counts": relaxed_units,
}


@pytest.mark.parametrize("name", ON_MAPS)
def test_an_edit_on_compressor_maps_gives_the_optimum_of_scip(name):
    pytest.importorskip("pyscipopt")
    case = gp.generate(3, 1, seed=1)
    free, ours, theirs = gp.solve(case), gp.build_model(case), gp.build_model(case)
    for model in (ours, theirs):
        ON_MAPS[name](model, free)
    proven = gp.solve(theirs, "scip", time_limit=120)
    assert proven.status == "optimal"
    assert proven.objective != pytest.approx(free.objective, rel=3e-4), "the edit should matter"
    assert gp.solve(ours).objective == pytest.approx(proven.objective, rel=2e-4)


def view(model):
    column_map = ColumnMap(model)
    return Edits(column_map, compiled(model, column_map.variables).nlp).problem(ObjectiveTerms(model, column_map))


def test_the_dp_sees_limits_prices_and_rules():
    model = gp.build_model(gp.example("A")).clone()
    plain = view(model)
    assert (plain.partial, plain.tariff, plain.rules) == (False, None, None)

    add(model, 2 * model.pressure["n2"] >= 90, model.units["cs1"] <= 2.5)
    aim(model, model.cost + 2 * model.station_cost["cs2"])
    seen = view(model)
    assert (seen.partial, seen.p_min[1], seen.units_max[0]) == (False, 45, 2)
    assert seen.tariff.weight / seen.tariff.weight[0] == pytest.approx([1, 3, 1, 1, 1, 1])

    model.rule = pyo.Constraint(expr=2 * model.units["cs1"] + 4 * model.units["cs3"] <= 12)
    model.speed["cs2"].setub(7000)
    seen = view(model)
    assert (seen.rules.matrix.toarray()[0, :3].tolist(), seen.rules.high.tolist()) == ([0.5, 0, 1], [3])
    assert seen.network.compressor(seen.network.stations[1]).speed_max == 7000
