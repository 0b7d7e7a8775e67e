"""Deadlines, interrupts and memory. The clock is simulated, so nothing here depends on the machine's speed."""

import itertools
import math
import random
import time
import tracemalloc

import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from gaspyomo.cli import main
from gaspyomo.nbh.arrays import points
from gaspyomo.nbh.dp import pressures, tables
from gaspyomo.nbh.state import Search
from gaspyomo.solvers.check import check
from gaspyomo.studies.diagnosis import remedies
from tests.cases import PLAIN, network, state


def dense(size):
    """Every piece of pipe feeds every later one through a station."""
    rng, builder = random.Random(0), gp.NetworkBuilder(p_min=30, p_max=80)
    builder.add_compressor("plain", ratio_max=1.6, efficiency=0.8)
    for i in range(size):
        builder.add_node(f"a{i}", supply=0 if i else 10 * size, p_max=80 if i else 50)
        builder.add_node(f"b{i}", supply=-10, p_min=40 + 20 * i / size)
        builder.add_pipe(f"p{i}", f"a{i}", f"b{i}", k=rng.uniform(2, 10) / size**2)
        for j in range(i):
            builder.add_station(f"s{j}-{i}", f"b{j}", f"a{i}", type="plain", units=3)
    return builder.build()


def tick_at_each_look(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(time, "perf_counter", lambda: next(ticks) / 100)


@pytest.mark.parametrize("limit", [0.1, 0.5, 2, 7])
@pytest.mark.parametrize("case", [dense(9), gp.example("modes"), gp.example("C").with_demand(1.3)], ids=repr)
def test_every_step_looks_at_the_clock_and_stops(case, limit, monkeypatch):
    tick_at_each_look(monkeypatch)
    result = gp.solve(case, time_limit=limit)
    assert result.seconds <= limit + 0.25
    assert check(case, result)[0] == [] if result.objective else result.diagnosis.status != "feasible"


def test_the_dp_stops_inside_a_call(monkeypatch):
    calls = []

    def solve(self, *arguments, original=pressures.PressureDp.solve):
        calls.append("begun")
        with points.deadline_at(0.0):
            original(self, *arguments)
        calls.append("ended")

    monkeypatch.setattr(pressures.PressureDp, "solve", solve)
    assert (gp.solve(dense(5), diagnose=False).status, calls) == ("unknown", ["begun"])


def test_a_dense_mesh_is_searched_within_the_memory_cap(monkeypatch):
    whole = gp.solve(dense(7)).objective
    for module, name in (pressures, "MAX_ENTRIES"), (pressures, "MAX_KEPT"), (tables, "ENTRIES_PER_CHECK"):
        monkeypatch.setattr(module, name, getattr(module, name) // 256)
    peaks = []

    def solve(self, *arguments, original=pressures.PressureDp.solve):
        tracemalloc.start()
        try:
            return original(self, *arguments)
        finally:
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()

    monkeypatch.setattr(pressures.PressureDp, "solve", solve)
    assert gp.solve(dense(7)).objective == pytest.approx(whole, rel=0.01)
    assert max(peaks) < 400e6 / 256


def interrupt(monkeypatch, owner, name, when):
    original = getattr(owner, name)

    def interrupted(*arguments):
        if when(*arguments):
            raise KeyboardInterrupt
        return original(*arguments)

    monkeypatch.setattr(owner, name, interrupted)


def test_an_interrupt_ends_the_search_with_its_best_verified_point(monkeypatch):
    interrupt(monkeypatch, Search, "spend", lambda search, work: search.best.feasible)
    result = gp.solve(case := gp.example("modes"))
    assert (result.status, len(result.history), check(case, result)[0]) == ("feasible", 1, [])


def test_an_interrupted_diagnosis_keeps_its_remedies_so_far(monkeypatch):
    interrupt(monkeypatch, remedies, "by_limits", lambda *arguments: True)
    diagnosis = gp.solve(network(compressor_types=[PLAIN | {"ratio_max": 1.4}])).diagnosis
    assert ([each.kind for each in diagnosis.remedies], diagnosis.finished) == (["nomination"], False)


def test_a_failed_solve_leaves_the_values_and_nothing_that_passes_for_a_new_result():
    gp.solve(model := gp.build_model(network()))
    model.pressure["t"].setlb(79)
    before, failed = state(model), gp.solve(model)
    assert state(model) == before
    assert (failed.objective, len(failed.nodes), len(failed.history)) == (None, 0, 0)
    with pytest.raises(gp.InputError, match="no feasible point"):
        gp.result_of(model)


def test_the_command_says_when_a_result_file_is_an_earlier_one(tmp_path, monkeypatch, capsys):
    command = ["solve", "A", "--output", str(path := tmp_path / "out.json")]
    assert main(command) == 0
    earlier = path.read_bytes()
    interrupt(monkeypatch, Search, "spend", lambda *arguments: True)
    assert (main(command), path.read_bytes()) == (130, earlier)
    assert "out.json is still that of an earlier run" in capsys.readouterr().err


@pytest.mark.parametrize(
    "edit",
    [
        lambda model: model.pressure["t"].fix(math.nan, skip_validation=True),
        lambda model: model.supply["t"].fix(-math.inf, skip_validation=True),
        lambda model: model.pressure["t"].setlb(pyo.Param(initialize=math.nan, mutable=True)),
        lambda model: model.pipe_k.store_values({"out-t": math.inf}),
    ],
)
def test_a_number_that_is_none_on_a_model_is_refused_by_name(edit):
    edit(model := gp.build_model(network()))
    with pytest.raises(gp.InputError, match=r"\[.*t'?\]"):
        gp.solve(model)
