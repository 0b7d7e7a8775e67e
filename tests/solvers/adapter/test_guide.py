"""What the DP learns from a local optimum of an edited model."""

import time

import numpy as np
import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from gaspyomo.nbh.arrays.points import Trials
from gaspyomo.nbh.settings import GRIDS
from gaspyomo.solvers.answer import SolveOptions
from gaspyomo.solvers.job import Job
from tests.cases import network, power
from tests.solvers.adapter.edits import add, aim


def guided(model):
    gp.solve(model)
    job = Job(model, SolveOptions(time.perf_counter()))
    search = job.search(job.problem)
    search.follow_model(point := job.polisher.polish(job.polisher.start))
    return search, point


def test_a_cap_on_a_station_weighs_its_cost_by_the_multiplier():
    model, free = gp.build_model(gp.example("A")), gp.solve(gp.example("A"))
    name = free.stations.cost.idxmax()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    add(model, 1e3 * model.station_cost[name] <= 1e3 * 0.9 * free.stations.cost.max())
    weights = guided(model)[0].problem.tariff.weight
    expected = np.where(free.stations.index == name, 1 - 1e3 * model.dual[model.added[0]], 1)
    assert expected.max() > 1.05
    assert weights / weights.min() == pytest.approx(expected, rel=1e-3)


def test_a_price_on_a_pressure_draws_the_dp_to_its_limit():
    model = gp.build_model(network())
    aim(model, model.cost.expr - 2000 * model.pressure["out"])
    search, point = guided(model)
    assert search.dp(point, Trials.of(search.problem, point), GRIDS.fixed_flows).point().pressure[2] == pytest.approx(
        80
    )
    assert point.cost == pytest.approx(power(100, 2) - 160000)


def test_a_pipe_with_another_law_gets_the_resistance_that_it_shows():
    model = gp.build_model(network())
    model.pipe_loss["out-t"].set_value(model.pressure["out"] == model.pressure["t"] + 2)
    problem = guided(model)[0].problem
    assert problem.pipe_k == pytest.approx([0.09, (52**2 - 50**2) / 100**2])
    assert problem.tariff is None, "its row is not priced as well"
