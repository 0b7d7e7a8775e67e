"""A limit that is declared once reaches every place. The least flow of a running unit shows it."""

import random

import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from tests.cases import PLAIN, arc, network, power
from tests.io.typed.houses import MMSCFD, line

WORN = PLAIN | {"id": "worn", "efficiency": 0.6}


def two_stations(**worn):
    """The line with a worn station beside the good one. Both have to run, and share 100 kg/s."""
    stations = [arc("in", "out", id="good", type="plain"), arc("in", "out", id="worn", type="worn") | worn]
    return network(compressor_types=[PLAIN, WORN], stations=stations)


def shared_cost(worn_flow):
    return power(100 - worn_flow, 1.5) + power(worn_flow, 1.5) * 0.8 / 0.6


@pytest.mark.parametrize("solver", ["nbh", "ipopt", "scip"])
def test_the_worn_station_carries_its_least_flow_and_that_binds(solver):
    result = gp.solve(two_stations(units=3, unit_flow_min=30), solver, time_limit=20)
    worn = result.stations.loc["worn"]
    assert result.objective == pytest.approx(shared_cost(30), rel=1e-4)
    assert (worn.units, worn.binding) == (1, "unit_flow_min")


def test_it_holds_for_each_running_unit():
    model = gp.build_model(two_stations(units=3, unit_flow_min=30))
    model.units["worn"].fix(2)
    assert gp.solve(model).objective == pytest.approx(shared_cost(60))


def test_it_does_not_hold_for_a_closed_station():
    result = gp.solve(two_stations(unit_flow_min=30, modes=["active", "closed"]))
    assert result.objective == pytest.approx(shared_cost(0))


def test_it_holds_for_each_machine_of_a_configuration():
    station = arc("in", "out", id="cs", configurations={"both": [["plain", "worn"]]}, unit_flow_min=30)
    result = gp.solve(network(compressor_types=[PLAIN, WORN], stations=[station]))
    assert result.objective == pytest.approx(shared_cost(30))


def test_the_dp_runs_no_more_units_than_the_flow_allows():
    """Small units are the better ones here, so the DP alone would run all that there are."""
    thrifty = PLAIN | {"fuel": [0, 2, 1e-4]}
    station = arc("in", "out", id="cs", type="plain", units=6, unit_flow_min=30)
    model = gp.build_model(network(cost="fuel", compressor_types=[thrifty], stations=[station]))
    pyo.SolverFactory("gas_dp").solve(model)
    assert model.units["cs"].value == 3


def test_a_simulation_lists_it_as_broken_in_the_units_that_are_asked_for():
    case = network().with_changes("cs", units=4, unit_flow_min=30)
    state = gp.simulate(case, {"s": {"pressure": 50}, "cs": {"p_out": 61, "units": 4}})
    broken = state.violations.loc["cs"]
    assert (broken.limit, broken.value, broken.allowed, broken.unit) == ("unit_flow_min", pytest.approx(25), 30, "kg/s")
    assert state.table("broken limits", "t/h")["allowed"].tolist() == pytest.approx([108])


def test_a_remedy_lowers_it_to_the_flow_that_there_is():
    case = network().with_changes("cs", unit_flow_min=120)
    (remedy,) = [remedy for remedy in gp.diagnose(case).remedies if remedy.kind == "compressors"]
    assert remedy.apply(case).stations[0].unit_flow_min == pytest.approx(100, rel=0.01)


def test_it_limits_the_capacity_that_a_second_route_adds():
    stations = [
        arc("in", "out", id="good", type="plain", flow_max=60),
        arc("in", "out", id="worn", type="worn", flow_max=25, unit_flow_min=30, modes=["active", "closed"]),
    ]
    result = gp.capacity(network(compressor_types=[PLAIN, WORN], stations=stations))
    assert result.capacity.delivery == pytest.approx(60, rel=1e-4)


@pytest.mark.parametrize(
    "heading", ["Minimum flow per running unit", "Min. flow each unit", "Minimum unit flow", "unit_flow_min"]
)
def test_a_workbook_gives_it_in_its_own_units(heading, tmp_path):
    tables = line(tmp_path, stations=("units", f"units,{heading} (MMSCFD)", "T,2", "T,2,80"))
    assert gp.read(tables).stations[0].unit_flow_min == pytest.approx(80 * MMSCFD)


@pytest.mark.parametrize("name", ["case.json", "case.xlsx", "case.m"])
def test_every_format_keeps_it(name, tmp_path):
    gp.write(two_stations(unit_flow_min=30), tmp_path / name)
    assert gp.read(tmp_path / name).stations[1].unit_flow_min == pytest.approx(30)


def test_a_profile_may_change_it_over_time():
    case = two_stations(unit_flow_min=10)
    plan = gp.plan(case, {"time [h]": [0, 2], "worn unit_flow_min [kg/s]": [10, 30]}, step=60)
    assert plan.stations["flow"]["worn"].tolist() == pytest.approx([10, 20, 30], rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_nbh_is_as_cheap_as_bonmin_where_it_cuts_off_the_best_point(seed):
    free = gp.generate(6, 1, seed=seed)
    stations = gp.solve(free).stations
    name = random.Random(seed).choice(list(stations.index[stations.units > 1]))
    least = 1.05 * stations.flow[name] / stations.units[name]
    case = free.with_changes(name, unit_flow_min=least)
    ours = gp.solve(case, diagnose=False)
    theirs = gp.solve(case, "bonmin", time_limit=20, diagnose=False)
    assert ours.objective <= theirs.objective * 1.0001
    assert ours.stations.flow[name] / ours.stations.units[name] >= least * (1 - 1e-5)
