"""Counts, modes, prices, storages and edits over time."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from gaspyomo.network.horizon import accumulated
from gaspyomo.studies.planning.clock import PlanClock
from gaspyomo.studies.planning.run import PlanRun
from gaspyomo.studies.planning.search import PlanSearch
from tests.cases import SAVED, node, state
from tests.studies.planning.lines import DAY, faults, mapped, pipe, trunk, waves

SWING = waves(45, 125)


def test_the_counts_follow_the_day():
    plan = gp.plan(network := mapped(), SWING, step=30, end="periodic")
    units = plan.stations["units"]["cs"]
    assert plan.status == "feasible" and not faults(network, plan, SWING)
    assert units[12.0] > units[0.0] and 2 <= len(plan.switches) <= 4


@pytest.mark.slow
def test_no_sequence_of_counts_is_cheaper():
    network, day = mapped(), {"time [h]": [0, 6, 12, 18], "city demand [kg/s]": [50, 110, 110, 50]}

    def cost(counts):
        model = gp.build_plan_model(network, day, step=360)
        for hour, count in zip(model.times, counts, strict=False):
            model.at[hour].units["cs"].fix(count)
        return pyo.value(model.cost) if gp.plan(model).times else np.inf

    costs = [cost(counts) for counts in itertools.product([1, 2], [1, 2, 3], [1, 2], [1, 2])]
    assert len({round(each) for each in costs if each < np.inf}) > 2
    assert cost([]) <= 1.002 * min(costs)


def test_dear_starts_are_avoided_and_cheap_ones_are_counted():
    day = waves(50, 110)
    free, cheap, costly = (gp.plan(mapped(start_cost=own), day, step=60, end="periodic") for own in (0, 20, 1e5))
    starts = np.diff(cheap.stations["units"]["cs"]).clip(min=0).sum()
    assert starts and cheap.start_cost == 20 * starts and cheap.objective == pytest.approx(free.objective, rel=1e-3)
    assert costly.switches.empty and not costly.start_cost and costly.objective > free.objective


PRICES = {"time [h]": [0, 16, 17, 20, 21, 24], "energy price [EUR/MWh]": [50, 50, 900, 900, 50, 50]}


def priced(**station):
    network = mapped(modes=["active", "closed"], units=1, **station).with_changes("city", supply=-40)
    return network.with_changes(objective="money", prices={"energy": 0.1, "currency": "EUR"})


def test_compression_moves_to_the_cheap_hours():
    plan = gp.plan(network := priced(), PRICES, step=60, end="periodic")
    power, price = plan.stations["cost"]["cs"], np.interp(plan.times, *PRICES.values()) / 1000
    assert plan.unit == "EUR" and not faults(network, plan, PRICES)
    assert plan.objective == pytest.approx(accumulated(np.array(plan.times), power.to_numpy() * price)[-1])
    assert (plan.stations["mode"]["cs"][17.0:20.0] == "closed").all() and power[12.0] > 0


@pytest.mark.parametrize(("key", "hours", "count"), [("up_time_min", 21, 1), ("down_time_min", 6, 0)])
def test_a_unit_keeps_its_least_up_and_down_times(key, hours, count):
    free, network = gp.plan(priced(), PRICES, step=60, end="periodic"), priced(**{key: hours})
    plan = gp.plan(network, PRICES, step=60, end="periodic")
    assert not faults(network, plan, PRICES) and f"breaks its {key}" in faults(network, free, PRICES)[0]
    began, ended = plan.switches.index[:: 1 - 2 * count]
    assert (ended - began) % 24 >= hours and plan.objective > free.objective


def test_a_market_sells_its_line_pack_however_dear_a_kwh_is():
    nodes = [node("well", None, 30, 60, supply_min=0, supply_max=80, price=1.0)]
    nodes.append(node("city", None, 40, 60, supply_min=-150, supply_max=0, price=2.0))
    nodes.append(node("spare", 0, 30, 75))
    idle = {"id": "cs", "from": "city", "to": "spare", "type": "plain"}
    network = trunk(nodes=nodes, pipes=[pipe("well", "city", "main", 80)], stations=[idle])
    cheap, costly = (
        gp.plan(network.with_changes(objective="money", prices={"energy": price}), 6, step=30, end="free")
        for price in (0.1, 1e5)
    )
    pack = costly.overview.line_pack
    assert costly.objective == pytest.approx(cheap.objective, rel=5e-3) and pack.iloc[-1] < 0.8 * pack.iloc[0]


def test_an_outage_holds_from_its_row_to_the_next():
    day = {"time [h]": [0, 6.1, 8, 12], "outage": [None, "cs", None, None]}
    plan = gp.plan(network := trunk().with_changes("city", supply=-70), day, step=30)
    modes = plan.stations["mode"]["cs"]
    assert (modes[6.1:7.9] != "active").all() and (modes[:6.0] == "active").all() and (modes[8.0:] == "active").all()
    assert not faults(network, plan, day)


def with_storage(**more):
    nodes = [node("well", None, 30, 50, supply_min=0, supply_max=60), node("in", 0, 30, 75), node("out", 0, 30, 75)]
    cavern = node("cavern", None, 30, 75, supply_min=-20, supply_max=45, working_volume=2e6, **more)
    pipes = [pipe("well", "in", "feeder", 20), pipe("out", "city", "main", 20), pipe("cavern", "city", "spur", 5)]
    return trunk(nodes=[*nodes, node("city", -90, 50, 75), cavern], pipes=pipes)


def test_a_storage_gives_no_more_than_its_rate_and_its_stock():
    plan = gp.plan(network := with_storage(stock=1.5e6), 10, step=60, end="total")
    given, stock = plan.nodes["supply"]["cavern"], plan.nodes["stock"]["cavern"]
    assert given.max() <= 45 + 1e-6 and stock.iloc[[0, -1]].tolist() == pytest.approx([1.5e6, 0], abs=50)
    assert 3600 * (given.sum() - given.iloc[[0, -1]].mean()) == pytest.approx(1.5e6, rel=1e-4)
    assert not faults(network, plan, 10) and "storage 'cavern' holds" in faults(with_storage(stock=1e6), plan, 10)[0]
    longer = gp.plan(network, 24, step=60, end="free")
    assert longer.status == "unknown" and "'cavern' is empty" in longer.failure.cause


def test_a_periodic_day_refills_its_storage():
    plan = gp.plan(with_storage(), waves(35, 75), step=60, end="periodic")
    assert plan.nodes["supply"]["cavern"].iloc[:-1].sum() == pytest.approx(0, abs=1e-4)
    assert np.ptp(plan.nodes["stock"]["cavern"]) > 1e4


def test_a_saved_steady_result_is_the_first_state(tmp_path):
    today = gp.solve((network := mapped()).with_changes("city", p_min=57))
    today.save(tmp_path / "today.json")
    for day in 6, waves(70, 110, 6):
        plan = gp.plan(network, day, step=30, start=tmp_path / "today.json", end="free")
        assert plan.nodes["pressure"].iloc[0].to_numpy() == pytest.approx(today.nodes.pressure.to_numpy(), abs=1e-3)
        assert plan.stations.iloc[0]["units", "cs"] == today.stations.units["cs"] and not faults(network, plan, day)
        assert plan.nodes["p_min"]["city"].tolist() == [55] * len(plan.times)
        assert plan.stations.iloc[0]["flow", "cs"] == pytest.approx(today.stations.flow["cs"], abs=0.01)


def test_configurations_and_decisions_are_planned_and_checked():
    for name in "case-1-configurations.json", "yard.json":
        plan = gp.plan(network := gp.read(SAVED / name), 2, step=60)
        assert plan.objective == pytest.approx(2 * gp.solve(network).objective, rel=1e-5)
        assert not faults(network, plan, 2)


def test_a_users_rows_variables_and_fixings_hold():
    model = gp.build_plan_model(mapped(), waves(40, 110), step=60, end="periodic")
    plain = gp.plan(model)
    model.reserve = pyo.Constraint(expr=model.at[6].line_pack["main"] / 1000 >= 4300)
    model.crew = pyo.Constraint(expr=sum(model.at[hour].units["cs"] for hour in (16, 17, 18)) <= 3)
    model.at[2].pressure["city"].setlb(57)
    plan = gp.plan(model)
    assert plan.status == "feasible" and plan.objective > plain.objective
    assert plan.pipes["line_pack"]["main"][6.0] >= 4.3e6 - 10 > plain.pipes["line_pack"]["main"][6.0]
    assert plan.stations["units"]["cs"][16.0:18.0].sum() == 3 < plain.stations["units"]["cs"][16.0:18.0].sum()
    assert model.at[2].pressure["city"].value == plan.nodes["pressure"]["city"][2.0] >= 57


def test_a_users_objective_with_an_integer_is_the_plans():
    model = gp.build_plan_model(trunk(), DAY, step=60, end="periodic")
    plain = gp.plan(model).stations["power"]["cs"].max()
    model.blocks = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, 50))
    model.peak = pyo.Constraint(model.times, rule=lambda m, t: m.at[t].station_cost["cs"] <= 500 * m.blocks)
    energy = model.cost.expr
    del model.cost
    model.bill = pyo.Objective(expr=0.1 * energy + 800 * model.blocks)
    plan = gp.plan(model)
    assert plan.unit == "" and plan.objective == pytest.approx(pyo.value(model.bill))
    assert plan.stations["power"]["cs"].max() <= 500 * model.blocks.value + 0.01 < plain


def test_a_model_without_a_plan_keeps_its_values():
    model = gp.build_plan_model(trunk(), DAY, step=120)
    model.reserve = pyo.Constraint(expr=model.at[12].line_pack["main"] >= 4.8e6)
    model.at[12].pressure["out"].setub(60)
    before, plan = state(model), gp.plan(model)
    assert plan.status == "unknown" and state(model) == before and "your row reserve binds" in plan.failure.cause


def test_the_same_seed_gives_the_same_plan():
    first, second = (gp.plan(mapped(), SWING, step=60, end="periodic") for _ in range(2))
    assert first.objective == second.objective and first.stations.equals(second.stations)


@pytest.mark.parametrize("during", [(PlanSearch, "_round"), (PlanRun, "_from")])
def test_an_interrupt_finishes_the_best_plan_so_far(during, monkeypatch, caplog):
    def interrupt(*given):
        raise KeyboardInterrupt

    monkeypatch.setattr(*during, interrupt)
    plan = gp.plan(network := mapped(), day := waves(80, 100), step=30)
    assert plan.status == "feasible" and not faults(network, plan, day) and "interrupted" in caplog.text


def test_a_time_limit_that_leaves_no_room_for_short_steps_gives_hourly_ones(monkeypatch):
    monkeypatch.setattr(PlanClock, "affords", lambda clock, horizon: len(horizon.hours) <= 25)
    plan = gp.plan(network := mapped(), day := waves(80, 100), time_limit=1000)
    assert len(plan.times) == 25 and "these are longer" in plan.notes[0] and not faults(network, plan, day)


def test_a_time_limit_that_leaves_no_plan_says_so():
    plan = gp.plan(mapped(), SWING, time_limit=1e-3)
    assert plan.status == "unknown" and "time limit" in plan.failure.cause
