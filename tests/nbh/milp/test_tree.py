"""The tree that learns from conflicts, against brute force on random MILPs with big-M rows."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import linprog

from gaspyomo.nbh.arrays.highs import Milp
from gaspyomo.nbh.milp.choices import Choices
from gaspyomo.nbh.milp.node_lp import NodeLp
from gaspyomo.nbh.milp.tree import Tree

SIZES = [3, 2, 3, 2, 3]
IS_ROUNDABLE = np.array([False, False, True, True, True])
BIG = 40.0


class RandomMilp:
    """Each member switches on two random rows in four variables. Those of the first two choices have a cost."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.choices = Choices(SIZES, IS_ROUNDABLE)
        members = sum(SIZES)
        self.cost = rng.normal(size=4)
        self.tolls = 20 + rng.random(members) * 3
        self.tolls[IS_ROUNDABLE[self.choices.choice_of]] = 0.0
        self.matrix = rng.integers(-2, 3, size=(members, 2, 4)).astype(float)
        self.sides = rng.integers(-3, 4, size=(members, 2)).astype(float)
        milp = Milp()
        x = milp.columns(-3, 3, self.cost)
        self.binaries = milp.columns(0, 1, self.tolls, is_integer=True)
        milp.add(milp.rows(np.ones(len(SIZES)), 1)[self.choices.choice_of], self.binaries, 1)
        rows = milp.rows(-np.inf, self.sides + BIG, (self.binaries[:, None], BIG))
        milp.add(rows[..., None], x, self.matrix)
        self.lp = NodeLp(milp, self.choices, self.binaries)
        self.all_members = np.ones(members, dtype=bool)

    def cost_with(self, members):
        members = list(members)
        answer = linprog(self.cost, self.matrix[members].reshape(-1, 4), self.sides[members].ravel(), bounds=(-3, 3))
        return answer.fun + self.tolls[members].sum() if answer.status == 0 else math.inf

    def by_brute_force(self):
        groups = np.split(np.arange(sum(SIZES)), self.choices.firsts[1:])
        return {members: self.cost_with(members) for members in itertools.product(*map(list, groups))}

    def tree(self, **options):
        return Tree(self.lp, self.choices, lambda lp: None, **options)


def cheapest(problem, tree):
    tree.cutoff = math.inf
    leaf = None
    for leaf in tree.leaves(problem.all_members, math.inf, math.inf):
        assert leaf.cost == pytest.approx(problem.cost_with(np.flatnonzero(leaf.is_chosen)), abs=1e-4)
        tree.cutoff = leaf.cost - 1e-6
    return leaf


@pytest.mark.parametrize("seed", range(12))
def test_it_gives_the_best_of_each_member_of_a_forced_choice_in_turn(seed):
    """Each search has the conflicts of those before it, which had a lower cutoff."""
    problem = RandomMilp(seed)
    costs = problem.by_brute_force()
    by_first = [min(cost for members, cost in costs.items() if members[0] == first) for first in range(SIZES[0])]
    is_first = np.arange(len(SIZES)) == 0
    tree = problem.tree(is_forced=is_first)
    found = []
    while leaf := cheapest(problem, tree):
        found.append(leaf.cost)
        tree.rule_out(leaf.is_chosen | ~is_first[problem.choices.choice_of])
    assert found == pytest.approx(sorted(filter(math.isfinite, by_first)), abs=1e-4)
    again = cheapest(problem, problem.tree(is_preferred=np.arange(sum(SIZES)) % 2 == 0))
    assert (again.cost if again else math.inf) == pytest.approx(min(by_first), abs=1e-4)


def test_the_random_milps_have_both_solutions_and_infeasible_nodes():
    costs = np.array([list(RandomMilp(seed).by_brute_force().values()) for seed in range(3)])
    assert 0.05 < np.isfinite(costs).mean() < 0.7


@pytest.mark.parametrize("seed", range(6))
def test_leaving_out_valleys_keeps_a_solution_near_the_cheapest(seed):
    problem = RandomMilp(seed)
    tree = problem.tree()
    costs = [math.inf]
    for leaf in tree.leaves(problem.all_members, math.inf, math.inf):
        costs.append(leaf.cost)
        tree.rule_out_valley(leaf)
    assert min(costs) == pytest.approx(min(problem.by_brute_force().values()), rel=2.1e-3)


def test_it_stops_after_so_many_lps():
    problem = RandomMilp(1)
    solved = []
    list(Tree(problem.lp, problem.choices, solved.append).leaves(problem.all_members, 3, math.inf))
    assert len(solved) == 3
