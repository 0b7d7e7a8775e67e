"""Measure `nbh` beside Bonmin on four periods of one network, with each kind of tie between them."""

import itertools
import logging
from collections.abc import Callable, Iterable
from statistics import median
from typing import Any

import pyomo.environ as pyo

import gaspyomo as gp
from benchmarks.markdown import markdown

DEMANDS, TIME_LIMIT, REPEATS = (1.0, 0.9, 0.95, 0.85), 10.0, 3


def _steps(model: Any) -> Iterable[Any]:
    """Yield the change of each station's count from one period to the next."""
    for before, after in itertools.pairwise(model.period.values()):
        yield from (after.units[name] - before.units[name] for name in after.stations)


def _starts(model: Any, free: gp.Result) -> Iterable[Any]:
    model.total.expr += 0.002 * free.stations.cost.sum() * sum(map(abs, _steps(model)))
    return ()


def _store(model: Any, free: gp.Result) -> Iterable[Any]:
    ends = free.nodes.supply.idxmax(), free.nodes.supply.idxmin()
    taken = [period.supply[ends[1]] for period in model.period.values()]
    for period, node in itertools.product(model.period.values(), ends):
        period.supply[node].unfix()
    return [sum(taken) == sum(each.value for each in taken), *(each <= 0 for each in taken)]


def _budget(model: Any, free: gp.Result) -> Iterable[Any]:
    name = free.stations.cost.idxmax()
    return [sum(period.station_cost[name] for period in model.period.values()) <= 2.9 * free.stations.cost[name]]


def _hours(model: Any, free: gp.Result) -> Iterable[Any]:
    return [sum(sum(period.units.values()) for period in model.period.values()) <= int(3.4 * free.stations.units.sum())]


TIES: dict[str, Callable[[Any, gp.Result], Iterable[Any]]] = {
    "None": lambda model, free: (),
    "The same units in all": lambda model, free: (step == 0 for step in _steps(model)),
    "A price for each start and stop": _starts,
    "A limit on all running hours": _hours,
    "A budget for the costliest station": _budget,
    "A store at the largest demand": _store,
}


def periods(network: gp.Network, tie: str, free: gp.Result) -> Any:
    model = pyo.ConcreteModel()
    model.period = pyo.Block(range(len(DEMANDS)))
    for period, demand in zip(model.period.values(), DEMANDS, strict=True):
        period.transfer_attributes_from(gp.build_model(network.with_demand(demand)))
        period.cost.deactivate()
    model.total = pyo.Objective(expr=sum(period.cost.expr for period in model.period.values()))
    model.ties = pyo.ConstraintList(rule=list(TIES[tie](model, free)))
    return model


def main() -> None:
    logging.getLogger("gaspyomo").setLevel(logging.ERROR)
    rows = []
    for name in ("C", "B"):
        free = gp.solve(network := gp.example(name))
        for tie in TIES:
            pairs = [(gp.solve(network), gp.solve(periods(network, tie, free))) for _ in range(REPEATS)]
            one, four = (median(pair[side].seconds for pair in pairs) for side in (0, 1))
            peer = gp.compare(periods(network, tie, free), ["bonmin"], time_limit=TIME_LIMIT).iloc[0]
            cost = pairs[0][1].objective or float("inf")
            lead = f"{100 * (cost / peer.objective - 1):+z.2f} %" if peer.objective > 0 else "no point of Bonmin's"
            rows.append([name, tie, f"{four:.1f}", f"{four / one:.0f}", f"{peer.seconds:.1f}", lead])
    print(
        markdown(
            ("example", "tie", "seconds", "times one period", "Bonmin's seconds", "cost against Bonmin's"), rows, 2
        )
    )


if __name__ == "__main__":
    main()
