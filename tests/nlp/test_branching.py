import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from gaspyomo.nlp import branching
from gaspyomo.nlp.branching import Minlp, branch_and_bound
from gaspyomo.nlp.cache import compiled
from gaspyomo.nlp.local import LocalOptions
from gaspyomo.nlp.program import rounded_bounds
from gaspyomo.solvers.adapter.polisher import FINAL


def least_squares(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(5, 4)), 3 * rng.normal(size=5)
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(4), domain=pyo.Integers, bounds=(-3, 3), initialize=0)
    model.cost = pyo.Objective(expr=sum((sum(a[i, j] * x[j] for j in x) - b[i]) ** 2 for i in range(5)))
    model.total = pyo.Constraint(expr=x[0] + 2 * x[1] + x[2] == 1)
    points = np.array([p for p in itertools.product(range(-3, 4), repeat=4) if p[0] + 2 * p[1] + p[2] == 1])
    return compiled(model).nlp, ((points @ a.T - b) ** 2).sum(axis=1).min()


def limit_nodes(monkeypatch, iterations):
    for name in "NODE", "LEAF":
        options = getattr(branching, name)
        monkeypatch.setattr(
            branching, name, options._replace(interior=options.interior._replace(iterations=iterations))
        )


def search(nlp, cutoff):
    task = Minlp(*rounded_bounds(nlp.program.variables), np.zeros(4), cutoff=cutoff, work=500)
    tree = branch_and_bound(nlp, lambda *box: nlp.solve(*box[:3], LocalOptions(None, {})), task)
    assert tree.is_closed
    return tree.best


@pytest.mark.parametrize("iterations", [0, 30], ids=["ipopt", "compiled"])
@pytest.mark.parametrize("seed", range(6))
def test_a_convex_problem_gets_the_optimum_of_brute_force(seed, iterations, monkeypatch):
    limit_nodes(monkeypatch, iterations)
    nlp, best = least_squares(seed)
    found = search(nlp, math.inf)
    assert (found.objective, found.violations.max()) == pytest.approx((best, 0), abs=1e-9)


def test_nothing_under_the_cutoff_gives_an_infeasible_point():
    nlp, best = least_squares(0)
    assert search(nlp, best - 1e-3).violations.max() >= 1


def test_a_tree_that_ends_in_the_wrong_valley_is_mended():
    case = gp.generate(17, 4, seed=1015, cost="ratio")
    assert gp.solve(case).objective == pytest.approx(gp.solve(case, "bonmin").objective, rel=3e-5)


def test_the_compiled_method_and_ipopt_lead_to_the_same_unit_counts(monkeypatch):
    case = gp.generate(14, 3, seed=1)
    quick = gp.solve(case)
    limit_nodes(monkeypatch, 0)
    monkeypatch.setattr("gaspyomo.solvers.adapter.polisher.FINAL", FINAL._replace(interior=None))
    assert "branch" in set(quick.history.stage)
    assert gp.solve(case).objective == pytest.approx(quick.objective, rel=3e-5)
