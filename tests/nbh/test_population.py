import pickle
import time
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import gaspyomo as gp
from gaspyomo.core import processes
from gaspyomo.nbh import descent, population
from gaspyomo.nbh.arrays.bridges import bridges
from gaspyomo.nbh.arrays.points import Freedom
from gaspyomo.nbh.arrays.problem import BYPASS
from gaspyomo.nbh.starts import first_points
from gaspyomo.solvers.answer import SolveOptions
from gaspyomo.solvers.job import Job
from gaspyomo.studies.batch.executors import WORKER_VARIABLES


def begun(network):
    job = Job(gp.build_model(network), SolveOptions(time.perf_counter()))
    search = job.search(job.problem)
    first_points(search)
    return search


@pytest.mark.slow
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


@pytest.mark.parametrize("stop", [KeyboardInterrupt, population.OutOfTime])
def test_a_workers_gain_outlasts_an_interrupt_and_the_time_limit(stop):
    search = begun(gp.generate(6, 1))
    cheaper = replace(search.best, cost=search.best.cost - 1)

    def step(worker):
        worker.keep(cheaper, "kick")
        raise stop

    with pytest.raises(stop):
        population.side_by_side(search, [step], 0.0)
    assert search.best is cheaper


def test_the_passive_step_is_the_flow_that_the_pipes_give_when_a_cycle_is_bypassed():
    search = begun(gp.generate(3, 1, seed=2, modes=True))
    finder = search.cycles(search.supernodes)
    (cycle,) = finder.through(finder.arcs[:1], search.rng, 0.0)
    point = search.nlp(replace(search.best.switched(list(cycle.links), 0)), Freedom(units=np.ones(3, dtype=bool)))
    (step,) = descent.passive_steps(search, point, cycle, search.supernodes)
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
