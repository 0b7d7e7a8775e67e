import math
import time

import numpy as np
import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from gaspyomo.nlp.cache import compiled
from gaspyomo.nlp.local import LocalOptions
from gaspyomo.nlp.program import ColumnBounds, starting_point
from gaspyomo.solvers.adapter.polisher import FINAL, ROUGH
from tests.nlp.test_hock_schittkowski import PROBLEMS, problem

COLD = ROUGH.interior._replace(violation=1e-9, gap=1e-9)


def alone(nlp, box, interior=COLD, **more):
    return nlp.solve(*box, LocalOptions(interior, None), **more)


def prepared(model):
    nlp = compiled(model).nlp
    lower, upper, _, known = ColumnBounds.of(nlp.program)
    return nlp, (lower, upper, starting_point(known, lower, upper))


def test_it_settles_on_most_published_problems_and_then_has_their_optimum():
    settled = 0
    for number, (_, best, _) in PROBLEMS.items():
        nlp, box = prepared(problem(number))
        if not (found := alone(nlp, box)).is_inconclusive(math.inf):
            settled += 1
            assert found.objective == pytest.approx(best, abs=1e-5), number
    assert settled >= 0.75 * len(PROBLEMS)


@pytest.mark.parametrize("cost", ["power", "ratio", "fuel"])
def test_a_relaxation_has_ipopts_cost_and_multipliers(cost):
    model = gp.build_model(gp.generate(9, 0, seed=5, cost=cost))
    nlp, box = prepared(model)
    ours, theirs = alone(nlp, box), nlp.solve(*box, LocalOptions(None, {"tol": 1e-9}))
    assert (ours.ending, ours.meets(1e-8), ours.objective) == (
        "within tolerance",
        True,
        pytest.approx(theirs.objective),
    )
    pipes = [row for row, each in enumerate(nlp.program.constraints) if each.parent_component() is model.pipe_loss]
    assert ours.multipliers.duals[pipes] == pytest.approx(theirs.multipliers.duals[pipes], rel=1e-3, abs=1e-3)

    assert alone(nlp, box, cutoff=0.99 * ours.objective).ending == "above cutoff"
    assert alone(nlp, box, cutoff=1.0001 * ours.objective).ending == "within tolerance"


def test_it_gives_up_soon_on_a_program_without_a_point():
    nlp, box = prepared(gp.build_model(gp.example("B").with_demand(3.0)))
    found = alone(nlp, box, FINAL.interior)
    assert found.ending == "stuck" and found.iterations < 30 and not found.meets(1e-4)


def test_it_backs_off_from_where_a_formula_is_undefined():
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(initialize=3.0)
    model.cost = pyo.Objective(expr=x - 0.05 * pyo.log(x))
    nlp, box = prepared(model)
    assert alone(nlp, box).x[0] == pytest.approx(0.05, rel=1e-5)


def test_a_long_solve_pauses_for_the_clock_and_goes_on_as_if_it_had_not():
    nlp, box = prepared(gp.build_model(gp.generate(12, 2)))
    whole, often = alone(nlp, box), COLD._replace(pause=1.0)
    assert np.allclose(alone(nlp, box, often).x, whole.x, rtol=1e-9)
    late = alone(nlp, box, often, deadline=time.perf_counter())
    assert (late.ending, late.iterations) == ("paused", 1)
