"""Every proof is forced to run on cases with a known point, which has to survive each of its steps."""

import json
import math
import time
import zipfile

import numpy as np
import pytest

import gaspyomo as gp
from gaspyomo.bounds.infeasibility import Refutation, require_cuts
from gaspyomo.bounds.propagation import limits_of
from gaspyomo.bounds.relaxation import CertifiedLp, Relaxation
from gaspyomo.bounds.targets import CostCutoff
from gaspyomo.nbh.arrays.highs import Highs, Milp
from gaspyomo.solvers.answer import SolveOptions
from gaspyomo.solvers.check import point_in
from gaspyomo.solvers.job import Job
from tests.cases import NATIONAL, PLAIN_PHYSICS, SHARED, gaslib_582, needs_shared
from tests.tiny import real, rough, tiny, varied
from tests.yards import ladder, ruled

CLOSE = 1e-4  # bar or kg/s: what the tolerance of a verified point can add up to


def holds(ranges, point):
    values = np.concatenate([point.pressure, point.pipe_flow, point.flow])
    (low, high), modes = np.transpose(ranges.pressure + ranges.flow), ranges.modes[len(point.pipe_flow) :]
    inside = ((low - CLOSE <= values) & (values <= high + CLOSE)).all()
    for group in ranges.decisions:
        ways = (group.direction * point.flow[group.links] > -CLOSE).all(axis=1)
        inside &= (ways & (group.breaches(point.mode) == 0)).any()
    return inside and all(mode in own for mode, own in zip(point.mode, modes, strict=True))


def assert_in_relaxation(ranges, point, extend):
    limits = limits_of(ranges)
    relaxation = Relaxation(limits, limits.contraction())
    frame, arcs = relaxation.linear, slice(len(ranges.flow))
    extend(relaxation, ranges)
    for quantity, values, close in (
        (frame.potential, ranges.arcs.gas.potential(point.pressure), 100 * CLOSE),
        (frame.flow.at(arcs), np.append(point.pipe_flow, point.flow), CLOSE),
    ):
        frame.rows(values - close, values + close, (quantity, 1.0))
    frame.milp.rows(1, 1, (frame.mode[np.arange(len(point.mode)), point.mode], 1))
    assert CertifiedLp(frame.milp).least(np.zeros(frame.milp.width), math.inf).x is not None


def assert_survives(network, result, parts, seconds=math.inf):
    job = Job(gp.build_model(network), SolveOptions(0.0))
    point, (tariff, _) = point_in(job.column_map, result), job.objective.exactly()
    (ranges := job.prover.fresh()).narrow()
    require_cuts(ranges)
    assert holds(ranges, point)
    costs = CostCutoff(job.problem, tariff, result.objective * (1 + 1e-5) + 1e-3)
    assert_in_relaxation(ranges.copy(), point, costs)
    for refutation in Refutation(ranges), Refutation(ranges, costs):
        deadline = time.perf_counter() + seconds
        for _ in range(parts):
            # Only the parts with the point are followed, so that the splits go deep where it matters.
            refutation._waiting = [part for part in refutation._waiting if holds(part, point)][:1]
            if refutation.is_stuck:
                break
            assert refutation._waiting
            assert_in_relaxation(refutation._waiting[0].copy(), point, costs)
            list(refutation.run(deadline, 1))
        assert not refutation.is_proven


@pytest.mark.slow
@pytest.mark.parametrize("make", [tiny, varied, ruled, real, rough])
def test_no_step_loses_a_point_of_a_tiny_network(make):
    solved = [(case, gp.solve(case, diagnose=False)) for case in map(make, range(100, 140))]
    solved = [pair for pair in solved if pair[1].objective is not None]
    assert len(solved) >= 8
    for case, result in solved:
        assert_survives(case, result, 10)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", [ladder(), *(gp.generate(6, 2, seed=seed, modes=seed > 1) for seed in range(4))], ids=lambda case: case.name
)
def test_no_step_loses_a_point_of_a_network_with_cycles(case):
    assert_survives(case, gp.solve(case), 25)


def listed(path):
    return json.loads(path.read_text()) if path.exists() else {}


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("name", listed(NATIONAL / "modes.json"))
def test_no_step_loses_a_point_of_gaslib_582(name):
    modes = {link: {"modes": mode} for link, mode in listed(NATIONAL / "modes.json")[name]["modes"].items()}
    assert_survives(network := gaslib_582(name), gp.solve(network.with_changes(modes)), 10)


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("is_held", [True, False])
def test_no_step_loses_the_point_of_gaslib_4197(is_held, tmp_path):
    zipfile.ZipFile(NATIONAL / "GasLib-4197-modes-held.zip").extractall(tmp_path)
    network = gp.read(tmp_path / "case.json" if is_held else NATIONAL / "GasLib-4197.zip", conventions=PLAIN_PHYSICS)
    assert_survives(network, gp.read_result(tmp_path / "point.json"), 2, seconds=5)


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    "path",
    [
        *(f"cases/{name}.json" for name in ("A2-power", "B2-power", "C3-power-modes", "D1-power", "T1-power")),
        *(f"cases/gaslib-{name}.json" for name in ("40-stress1", "135-stress1", "135-stress2")),
        *(f"gaslib/GasLib-{name}.zip" for name in (11, 24, "Integration")),
        *(f"matgas/{name}.m" for name in ("gaslib-582-G", "case-6-gf", "case-6-elevation", "direction")),
    ],
)
def test_no_step_loses_a_point_of_the_other_outside_cases(path):
    assert_survives(network := gp.read(SHARED / path), gp.solve(network, time_limit=10), 4, seconds=3)


def small_program(least):
    """x + y ≥ least, with both between 0 and 1."""
    milp = Milp()
    milp.add(milp.rows(least, np.inf), milp.columns(0, [1, 1]), 1)
    return milp


def test_a_certificate_proves_what_is_so():
    assert CertifiedLp(small_program(1.5)).least(np.array([1.0, 2.0]), math.inf).bound == pytest.approx(2, abs=1e-5)
    assert CertifiedLp(small_program(2.001)).least(np.zeros(2), math.inf).bound == math.inf
    assert CertifiedLp(small_program(2.0)).least(np.zeros(2), math.inf).bound <= 0


def test_no_multipliers_prove_too_much():
    lp, cost = CertifiedLp(small_program(1.5)), np.array([1.0, 2.0])
    assert max(lp.bound(cost, np.array([each])) for each in (-1e9, -1, 0, 1, 2, 3, 1e9, np.nan)) <= 2


@pytest.mark.parametrize("ray", [None, 0.0, 1.0, -1.0])
def test_a_solver_that_calls_everything_empty_proves_nothing(monkeypatch, ray):
    def lie(self, cost, deadline):
        return None, None if ray is None else np.full(self.solver.getNumRow(), ray)

    monkeypatch.setattr(Highs, "solve_linear", lie)
    refutation = Refutation(Job(gp.build_model(ladder()), SolveOptions(0.0)).prover.ranges())
    list(refutation.run(math.inf))
    assert refutation.is_stuck and not refutation.is_proven
