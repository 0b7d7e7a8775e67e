"""Several gas networks in one model."""

import math

import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from tests.cases import GAS, LINE_COST, PLAIN, arc, network, power, state
from tests.solvers.adapter.edits import add


def joined(*networks, weights=None):
    model = pyo.ConcreteModel()
    model.period = pyo.Block(range(len(networks)))
    for block, case in zip(model.period.values(), networks, strict=True):
        block.transfer_attributes_from(gp.build_model(case))
        block.cost.deactivate()
    pairs = zip(weights or [1] * len(networks), model.period.values(), strict=True)
    model.total = pyo.Objective(expr=sum(weight * block.cost.expr for weight, block in pairs))
    return model, *model.period.values()


def line_cost(flow):
    return power(flow, math.sqrt((2500 + 0.11 * flow**2) / (2500 - 0.09 * flow**2)))


def test_networks_without_ties_cost_what_each_does_whatever_their_gas():
    cases = gp.example("A"), network(gas=GAS | {"gas_constant": 900.0}), gp.generate(3, 1, seed=2, modes=True)
    model, *blocks = joined(*cases)
    alone, result = [gp.solve(case).objective for case in cases], gp.solve(model)
    assert [gp.result_of(block).objective for block in blocks] == pytest.approx(alone, rel=1e-5)
    assert result.objective == gp.result_of(model).objective == pytest.approx(sum(alone), rel=1e-5)
    assert result.stations.cost["period[1].cs"] == pytest.approx(1.8 * LINE_COST)


def test_a_store_evens_out_two_periods():
    model, day, night = joined(network(), network())
    model.level = pyo.Var(bounds=(0, 1e9))  # kg
    for block in (day, night):
        block.supply.unfix()
        block.supply["in"].fix(0), block.supply["out"].fix(0)
    add(model, model.level == 43200 * (-night.supply["t"] - 60), -day.supply["t"] + model.level / 43200 == 100)
    assert gp.solve(model).objective == pytest.approx(2 * line_cost(80))
    assert model.level.value == pytest.approx(20 * 43200, rel=1e-4)


def test_one_grid_feeds_another():
    model, upper, lower = joined(network(), network(), weights=[1, 3])
    lower.pressure["s"].setub(80)
    add(model, upper.pressure["t"] == lower.pressure["s"])

    def total(bar):
        return power(100, math.sqrt(bar**2 + 1100) / 40) + 3 * power(100, max(60 / math.sqrt(bar**2 - 900), 1))

    assert gp.solve(model).objective == pytest.approx(min(total(50 + n / 1000) for n in range(22000)), rel=1e-4)


def same_units(model, day, night):
    add(model, *(day.units[name] == night.units[name] for name in day.stations))


def no_starts_or_stops(model, day, night):
    add(model, *(way * (day.units[name] - night.units[name]) <= 0 for name in day.stations for way in (1, -1)))


def dear_starts(model, day, night):
    model.total.expr += 60 * sum(abs(day.units[name] - night.units[name]) for name in day.stations)


def shared_cap(model, day, night):
    add(model, day.station_cost["cs1"] + night.station_cost["cs1"] <= 0.97 * model.cap)


def one_crew(model, day, night):
    add(model, sum(day.units.values()) + sum(night.units.values()) <= model.crew - 2)


@pytest.mark.parametrize(
    ("tie", "demand"),
    [
        (same_units, 0.9),
        (no_starts_or_stops, 0.9),
        *((tie, 0.8) for tie in (same_units, dear_starts, shared_cap, one_crew)),
    ],
)
def test_tied_periods_are_no_costlier_than_with_bonmin(tie, demand):
    cases = gp.example("A"), gp.example("A").with_demand(demand)
    alone, (model, *blocks) = [gp.solve(case) for case in cases], joined(*cases)
    model.cap, model.crew = sum(r.stations.cost["cs1"] for r in alone), int(sum(r.stations.units.sum() for r in alone))
    tie(model, *blocks)
    table = gp.compare(model, ["nbh", "bonmin"], time_limit=10)
    assert table.gap["nbh"] <= 1e-4
    assert table.objective["nbh"] > (1 + 1e-5) * sum(r.objective for r in alone), "the tie should matter"


def test_modes_that_are_tied_suit_the_harder_period():
    stations = [arc("in", "out", id=name, type="plain", modes=["active", "closed"]) for name in "abc"]
    case = network(stations=stations, compressor_types=[PLAIN | {"power_max": 0.6 * LINE_COST}])
    model, *blocks = joined(case.with_demand(0.5), case, case.with_demand(0.6))
    add(model, *(b.station_mode[key] == blocks[0].station_mode[key] for b in blocks[1:] for key in b.station_mode))
    model.total.expr += 100 * sum(block.units[name] for block in blocks for name in "abc")
    assert gp.solve(model).objective == pytest.approx(line_cost(50) + LINE_COST + line_cost(60) + 600)


def test_a_network_without_a_point_is_named_and_diagnosed():
    model, _, night = joined(network(), network())
    night.pressure["t"].setlb(79)
    before, result = state(model), gp.solve(model)
    assert (result.status, result.diagnosis.reason[:10]) == ("infeasible", "period[1]:")
    assert result.diagnosis.remedies and state(model) == before


def test_ties_that_cannot_be_met_prove_nothing():
    model, day, night = joined(network(), network())
    add(model, day.cost.expr + night.cost.expr <= 1.9 * LINE_COST)
    result = gp.solve(model)
    assert gp.diagnose(joined(network(), network())[0]).status == "feasible"
    assert result.status == "unknown" and "rows outside them" in result.diagnosis.reason


def test_a_start_multipliers_and_marginal_costs_reach_each_network(caplog):
    model, day, night = joined(network(), network().with_demand(0.5), weights=[2, 1])
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    add(model, night.pressure["t"] >= day.pressure["t"] + 1)
    first = gp.solve(model, bound=True)
    assert first.bound is None and "no bound" in caplog.text
    assert model.dual[model.added[0]] != 0
    assert gp.marginal_costs(night).demand["t"] > 0
    for start in (first, {"period[0].cs": 100, "period[1].cs": 50}):
        assert gp.solve(model, start=start).objective == pytest.approx(first.objective)
    assert gp.solve(model, time_limit=1e-9).objective == pytest.approx(first.objective)
    with pytest.raises(gp.InputError, match=r"found 2: period\[0\], period\[1\]"):
        gp.solve(model, "nbh-paper")
