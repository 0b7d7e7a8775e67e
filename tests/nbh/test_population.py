import pickle
import time
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import gaspyomo as gp
from gaspyomo.core import processes
from gaspyomo.nbh import descent as moves
from gaspyomo.nbh import perturbation
from gaspyomo.nbh import population as generations
from gaspyomo.nbh import population as lanes
from gaspyomo.nbh.arrays.bridges import bridges
from gaspyomo.nbh.arrays.points import Freedom
from gaspyomo.nbh.arrays.problem import BYPASS
from gaspyomo.nbh.population import cross
from gaspyomo.nbh.starts import balances, first_points
from gaspyomo.solvers.answer import SolveOptions
from gaspyomo.solvers.job import Job
from gaspyomo.studies.batch.executors import WORKER_VARIABLES


def begun(network):
    job = Job(gp.build_model(network), SolveOptions(time.perf_counter()))
    search = job.search(job.problem)
    first_points(search)
    return search


@pytest.mark.parametrize("case", [{"stations": 15, "cycles": 4, "modes": True}, {"stations": 125, "cycles": 12}])
def test_a_seed_gives_the_same_answer_on_any_number_of_cores(case, monkeypatch):
    network, found, spread = gp.generate(**case, seed=7), [], []
    monkeypatch.setattr(
        processes, "spread", lambda *a, _spread=processes.spread, **k: spread.append(1) or _spread(*a, **k)
    )
    for count, can_fork in ("1", False), ("3", processes.CAN_FORK), ("2", False):
        monkeypatch.setenv(processes.CORES_VARIABLE, count)
        monkeypatch.setattr(processes, "CAN_FORK", can_fork)
        result = gp.solve(network, seed=1)
        found.append((result.objective, result.history.cost.tolist(), result.nodes.pressure.tolist()))
    assert spread and found[0] == found[1] == found[2]


def test_a_worker_of_a_study_keeps_to_one_core():
    process = processes.Process.interpreter(WORKER_VARIABLES)
    try:
        assert process.run(pickle.dumps(processes.allowed_cores), 60) == 1
    finally:
        process.close()


@pytest.mark.parametrize("stop", [KeyboardInterrupt, lanes.OutOfTime])
def test_a_lanes_gain_outlasts_an_interrupt_and_the_time_limit(stop):
    search = begun(gp.generate(6, 1))
    cheaper = replace(search.best, cost=search.best.cost - 1)

    def step(lane):
        lane.keep(cheaper, "kick")
        raise stop

    with pytest.raises(stop):
        lanes.side_by_side(search, [step], 0.0)
    assert search.best is cheaper


@pytest.mark.parametrize("seed", range(3))
def test_the_cycles_between_two_points_lead_from_one_to_the_other(seed):
    search = begun(gp.generate(21, 6, seed=seed, modes=True))
    first, second = search.best, perturbation.scatter(search, search.best)
    flow, supply = first.flow[:, None].copy(), first.supply[:, None].copy()
    for cycle, amount in search.cycles(search.supernodes).between(first, second, 0.0):
        cycle.push(flow, supply, np.array([amount]))
        assert balances(search, replace(first, flow=flow[:, 0]))
    assert np.abs(first.flow - second.flow).max() > 1
    assert flow[:, 0] == pytest.approx(second.flow, abs=1e-6)


def test_a_crossover_can_beat_both_of_its_points():
    gains = []
    for seed in range(6):
        search = begun(gp.generate(40, 9, seed=seed, modes=True))
        points = [search.best]
        for _ in range(2):
            (gain,) = lanes.side_by_side(search, [lambda lane: generations._onward(lane, 25)], 0.0) or [points]
            points.append(gain[0])
        search.best, other = sorted(points[1:], key=lambda point: point.cost)
        before = search.best.cost
        cross(search, other)
        gains.append(1 - search.best.cost / before)
    assert min(gains) >= 0 and max(gains) > 1e-3


def test_the_passive_step_is_the_flow_that_the_pipes_give_when_a_cycle_is_bypassed():
    search = begun(gp.generate(3, 1, seed=2, modes=True))
    finder = search.cycles(search.supernodes)
    (cycle,) = finder.through(finder.arcs[:1], search.rng, 0.0)
    point = search.nlp(replace(search.best.switched(list(cycle.links), 0)), Freedom(units=np.ones(3, dtype=bool)))
    (step,) = moves.passive_steps(search, point, cycle, search.supernodes)
    joined = search.joining(point.switched(list(cycle.links), BYPASS).mode == BYPASS)
    flow = joined.hydraulics(point.supply[:, None], point.flow[:, None], point).flow[:, 0]
    assert step == pytest.approx((flow - point.flow)[cycle.links[0]] * cycle.signs[0], abs=0.02 * np.abs(flow).max())


@pytest.mark.parametrize("seed", range(20))
def test_the_bridges_are_those_of_networkx(seed):
    rng = np.random.default_rng(seed)
    ends, arcs = rng.integers(12, size=(2, 16)), rng.random(16) < 0.8
    known = set(map(frozenset, nx.bridges(nx.MultiGraph(ends.T[arcs].tolist()))))
    assert bridges(ends, arcs).tolist() == [
        own and frozenset(pair) in known for own, pair in zip(arcs, ends.T.tolist(), strict=True)
    ]
