"""Make the DP keep rules that tie several links' choices, such as a limit on all running units together.

No table can hold such a rule. So what it counts gets a price, which rises until the DP's answer
keeps it (Lagrangian relaxation).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gaspyomo.dp.pressures import Outcome
from gaspyomo.reduced.points import Trials
from gaspyomo.reduced.problem import Array, Problem, Tariff

TRIES = 8
FIRST_STEP, BREACH = 0.02, 5.0  # of a charge, and the price of a rule that stays broken; in typical station costs


class RulePrices:
    """Remembers what it took to keep each rule, as the next call's start."""

    def __init__(self, problem: Problem) -> None:
        assert problem.rules is not None
        self._problem, self._rules = problem, problem.rules
        self._last = np.zeros((len(problem.rules.low), 1))

    def solve(self, dp: Callable[[Trials], Outcome], trials: Trials, joined: Array) -> Outcome:
        """Run `dp` until all trials keep the rules, or nearly. The merits come back without the charges."""
        problem, rules = self._problem, self._rules
        tariff = trials.tariff or Tariff.plain(problem)
        charge = np.repeat(self._last / 2, trials.flow.shape[1], axis=1)
        step, side = np.maximum(np.abs(charge) / 2, FIRST_STEP * problem.typical_cost), np.zeros(charge.shape)
        for attempt in range(TRIES):
            unit, mode = np.split(rules.matrix.T @ charge, [problem.stations])
            charged = tariff._replace(unit=tariff.unit + unit, mode=tariff.mode + mode.reshape(len(joined), 3, -1))
            outcome = dp(replace(trials, tariff=charged))
            counted = rules.matrix @ _choices(problem, outcome, np.ones(len(joined)))
            excess = counted - counted.clip(rules.low[:, None] - 1e-9, rules.high[:, None] + 1e-9)
            if not excess.any() or attempt == TRIES - 1:
                break
            step *= np.where(excess * side > 0, 2.0, np.where(excess * side < 0, 0.3, 1.0))
            side = np.sign(excess)
            charge = charge + side * step
        if not excess[:, 0].any():
            self._last = charge[:, :1]
        priced = outcome.free[problem.ends].any(axis=0) & ~joined
        paid = (charge * (rules.matrix @ _choices(problem, outcome, priced))).sum(axis=0)
        breach = np.abs(excess).sum(axis=0)
        merit = outcome.merit - paid + BREACH * problem.typical_cost * breach
        return replace(outcome, cost=outcome.cost - paid, violation=outcome.violation + breach, merit=merit)


def _choices(problem: Problem, outcome: Outcome, links: Array) -> Array:
    """Return the columns of `Rules.matrix` for each trial, counting only the links in this mask."""
    modes = (outcome.mode[:, None] == np.arange(3)[:, None]) * links[:, None, None]
    units = problem.running_units(outcome.units) * links[: problem.stations, None]
    return np.vstack([units, modes.reshape(-1, outcome.mode.shape[1])])
