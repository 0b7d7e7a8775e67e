"""Measure `nbh` beside Bonmin on generated networks with one edit each."""

import logging
from collections.abc import Callable
from statistics import median
from typing import Any

import pyomo.environ as pyo

import gaspyomo as gp
from benchmarks.markdown import markdown

SIZES, SEEDS, TIME_LIMIT = ((6, 1), (12, 2), (17, 4), (21, 3)), (3000, 3001), 10.0


def _require(model: Any, *rows: Any) -> None:
    model.added = pyo.Constraint(range(len(rows)), rule=lambda _, i: rows[i])


def _minimise(model: Any, formula: Any) -> None:
    model.cost.deactivate()
    model.aim = pyo.Objective(expr=formula)


def _peak(model: Any, free: gp.Result) -> None:
    model.peak = pyo.Var()
    _require(model, *(cost <= model.peak for cost in model.station_cost.values()))
    _minimise(model, model.peak)


def _throughput(model: Any, free: gp.Result) -> None:
    model.share = pyo.Var(bounds=(0, 3), initialize=1)
    model.supply.unfix()
    _require(model, *(supply == supply.value * model.share for supply in model.supply.values()))
    _minimise(model, -100 * model.share)


def _bonuses(model: Any, free: gp.Result) -> None:
    sinks = list(free.nodes.supply.nsmallest(3).index)
    model.earned = pyo.Var(sinks, domain=pyo.Binary)
    _require(model, *(model.pressure[n] >= (free.nodes.pressure[n] + 3) * model.earned[n] for n in sinks))
    _minimise(model, model.cost - 0.01 * free.stations.cost.sum() * sum(model.earned.values()))


EDITS: dict[str, Callable[[Any, gp.Result], object]] = {
    "A price for each station": lambda m, _: _minimise(
        m, sum((1 + i % 4) * cost for i, cost in enumerate(m.station_cost.values()))
    ),
    "A price for each running unit": lambda m, _: _minimise(m, m.cost + 1000 * sum(m.units.values())),
    "Least speeds 8 % higher": lambda m, _: [speed.setlb(1.08 * speed.lb) for speed in m.speed.values()],
    "Two units fewer in all": lambda m, free: _require(m, sum(m.units.values()) <= free.stations.units.sum() - 2),
    "A cap on the costliest station": lambda m, free: _require(
        m, m.station_cost[free.stations.cost.idxmax()] <= 0.85 * free.stations.cost.max()
    ),
    "A pipe's equation deactivated": lambda m, free: m.pipe_loss[free.pipes.flow.idxmax()].deactivate(),
    "The least peak cost": _peak,
    "The most throughput": _throughput,
    "Three added binaries": _bonuses,
}


def main() -> None:
    logging.getLogger("gaspyomo").setLevel(logging.ERROR)
    networks = [gp.generate(*size, seed=seed) for size in SIZES for seed in SEEDS]
    solved, rows = [(network, gp.solve(network)) for network in networks], []
    for name, edit in EDITS.items():
        tables = []
        for network, free in solved:
            edit(model := gp.build_model(network), free)
            table = gp.compare(model, ["nbh", "bonmin"], time_limit=TIME_LIMIT)
            tables += [table] if table.objective.notna().any() else []
        gaps = [[100 * t.gap.fillna(float("inf"))[solver] for t in tables] for solver in ("nbh", "bonmin")]
        counts = [f"{sum(gap <= 0.01 for gap in each)}/{len(tables)}" for each in gaps]
        times = [f"{median(t.seconds[solver] for t in tables):.2f}" for solver in ("nbh", "bonmin")]
        rows.append([name, counts[0], f"{max(gaps[0]):.2f}", times[0], counts[1], times[1]])
    print(markdown(("edit", "nbh best", "worst %", "seconds", "Bonmin best", "seconds"), rows, 1))


if __name__ == "__main__":
    main()
