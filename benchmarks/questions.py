"""Simulation, saving, capacity and money beside their peers: `python -m benchmarks.questions TABLE [GASLIB]`."""

import argparse
import itertools
import logging
import math
import random
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

import gaspyomo as gp
from benchmarks.cases import best_known, find, read_plain
from benchmarks.markdown import markdown
from benchmarks.national import SETS

FAMILIES = (6, 1, False, 10), (21, 3, False, 10), (17, 4, False, 10), (48, 10, False, 4), (8, 2, True, 4)
FIRST_SEED, LIMIT = 9000, 10.0  # Bonmin's seconds
SAME = 1e-4  # relative
Row = list[object]
Run = tuple[float | None, float, float]
"""By what share our answer is worse than any of Bonmin's, our time over a plain solve's, and Bonmin's over ours."""


def market(network: gp.Network, seed: int) -> gp.Network:
    """Return the network with a range and a price for each source; on odd seeds, for some deliveries too."""
    rng, changes = random.Random(seed), {}
    for node in network.nodes:
        if (supply := node.supply or 0.0) > 0:
            changes[node.id] = {"supply_min": 0.5 * supply, "supply_max": 1.4 * supply, "price": rng.uniform(0.3, 0.31)}
        elif supply and seed % 2 and rng.random() < 0.4:
            changes[node.id] = {"supply_min": 1.3 * supply, "supply_max": 0.6 * supply, "price": rng.uniform(0.3, 0.36)}
    prices = {"energy": 0.1} if seed % 4 < 2 else {"fuel": 0.03, "co2": 80}
    return network.with_changes(changes).with_changes(objective="money", prices=prices)


def _bonmin(model: Any, **more: Any) -> gp.Result:
    return gp.solve(model, "bonmin", time_limit=LIMIT, diagnose=False, **more)


def _money(network: gp.Network, seed: int) -> Run:
    """The gap is a share of what the stations cost, since the gas costs a hundred times that."""
    ours, theirs = gp.solve(priced := market(network, seed)), _bonmin(priced)
    assert ours.objective is not None
    gap = None if theirs.objective is None else (ours.objective - theirs.objective) / (0.1 * ours.stations.power.sum())
    return gap, ours.seconds / gp.solve(network).seconds, theirs.seconds / ours.seconds


def _capacity(network: gp.Network, seed: int) -> Run:
    ours, model = gp.capacity(network), gp.build_model(network)
    model.factor, model.shares = pyo.Var(bounds=(0, 5), initialize=1), pyo.ConstraintList()
    for node in (node for node in network.nodes if node.supply):
        model.supply[node.id].unfix()
        model.shares.add(model.supply[node.id] == node.supply * model.factor)
    model.cost.deactivate()
    model.most = pyo.Objective(expr=model.factor, sense=pyo.maximize)
    theirs = _bonmin(model)
    assert ours.capacity and ours.capacity.factor
    gap = None if theirs.objective is None else theirs.objective / ours.capacity.factor - 1
    return gap, ours.seconds / gp.solve(network).seconds, theirs.seconds / ours.seconds


def _saving(network: gp.Network, seed: int) -> Run:
    """Today's point is the best under random weights and prices of units. Three changes are allowed."""
    model, rng = gp.build_model(network), random.Random(seed)
    weighed = sum(rng.random() ** 2 * cost for cost in model.station_cost.values())
    model.cost.expr = weighed - sum(rng.uniform(-100, 400) * units for units in model.units.values())
    today, model = gp.solve(model), gp.build_model(network)
    model.changed, model.rows = pyo.Var(model.stations, domain=pyo.Binary), pyo.ConstraintList()
    for station, (mode, units) in zip(network.stations, today.stations[["mode", "units"]].values, strict=True):
        changed, running = model.changed[station.id], model.units[station.id]
        model.rows.add(running - units <= (station.units - units) * changed)
        model.rows.add(units - running <= units * changed)
        if len(station.modes) > 1:
            model.rows.add(1 - model.station_mode[station.id, mode] <= changed)
    model.rows.add(sum(model.changed.values()) <= 3)
    ours, theirs = gp.saving(network, today, changes=3), _bonmin(model)
    gap = None if theirs.objective is None or ours.objective is None else ours.objective / theirs.objective - 1
    return gap, ours.seconds / gp.solve(network).seconds, theirs.seconds / ours.seconds


def _beside_bonmin(question: Callable[[gp.Network, int], Run]) -> Iterator[Row]:
    for stations, cycles, modes, count in FAMILIES:
        seeds = range(FIRST_SEED, FIRST_SEED + count)
        runs = [question(gp.generate(stations, cycles, seed=seed, modes=modes), seed) for seed in seeds]
        gaps, slower = [gap for gap, *_ in runs if gap is not None], [run[1] for run in runs]
        better = sum(gap < -SAME for gap in gaps) + count - len(gaps)
        worse = sum(gap > SAME for gap in gaps), f"{100 * max([*gaps, 0]):.3f} %"
        times = (
            f"{statistics.median(slower):.1f}",
            f"{max(slower):.1f}",
            f"{statistics.geometric_mean(r[2] for r in runs):.1f}",
        )
        yield [f"{stations}, {cycles}" + ", with modes" * modes, count, *worse, better, *times]


def _turn(network: gp.Network, best: gp.Result) -> list[float]:
    """Return the seconds of our simulation, of making pandapipes' net, and of its own; NaN if that fails."""
    import pandapipes

    marks = [time.perf_counter()]
    gp.simulate(network, best)
    marks.append(time.perf_counter())
    net = gp.to_pandapipes(best)
    marks.append(time.perf_counter())
    try:
        pandapipes.pipeflow(net, max_iter_hyd=100)
        marks.append(time.perf_counter())
    except pandapipes.PipeflowNotConverged:
        marks.append(math.nan)
    return [last - first for first, last in itertools.pairwise(marks)]


def _simulations(folder: Path | None) -> Iterator[Row]:
    """pandapipes gets the same state through `to_pandapipes`. Both have run before, and the times are medians."""
    networks = {name: gp.example(name) for name in ("A", "C")} | {"generated": gp.generate(130, 22)}
    if folder:
        networks |= {f"GasLib-{size}": read_plain(find(folder, f"GasLib-{size}.zip")) for size in (40, 135)}
        networks |= {"GasLib-582": next(SETS["582"](folder, best_known()))[1]}
        networks |= {"GasLib-4197": next(SETS["4197"](folder, {}))[1]}
    for name, network in networks.items():
        best = gp.solve(network)
        ours, building, flow = map(statistics.median, zip(*(_turn(network, best) for _ in range(5)), strict=True))
        again = gp.simulate(network, best)
        off = f"{(again.nodes.pressure - best.nodes.pressure).abs().max():.0e}"
        theirs = "does not converge" if math.isnan(flow) else f"{1000 * flow:,.0f}"
        yield [
            name,
            f"{len(network.nodes):,}",
            again.status,
            off,
            f"{1000 * ours:,.0f}",
            f"{1000 * building:,.0f}",
            theirs,
        ]


def _national(folder: Path) -> Iterator[Row]:
    for name, network in list(SETS["582"](folder, best_known()))[1::4]:
        usual, runs = gp.solve(network), [gp.capacity(network, seed=seed) for seed in range(2)]
        factors = [f"{run.capacity.factor:.3f}" if run.capacity else run.status for run in runs]
        yield [
            name,
            " and ".join(factors),
            f"{usual.seconds:.1f}",
            f"{max(r.seconds for r in runs) / usual.seconds:.1f}",
        ]


def main() -> None:
    questions = {"money": _money, "capacity": _capacity, "saving": _saving}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.questions", description=__doc__)
    parser.add_argument("table", choices=(*questions, "simulation", "national"))
    parser.add_argument("folder", nargs="?", type=Path, help="with GasLib's archives")
    options = parser.parse_args()
    logging.getLogger("gaspyomo").setLevel(logging.ERROR)
    gp.capacity(gp.example("A")), _bonmin(gp.example("A"))  # a warm-up
    if options.table == "simulation":
        headings = (
            "network",
            "nodes",
            "status",
            "off the optimum, bar",
            "our ms",
            "making pandapipes' net",
            "its pipeflow",
        )
        print(markdown(headings, _simulations(options.folder), 1))
    elif options.table == "national":
        folder = options.folder or parser.error("it needs the folder with GasLib's archives")
        print(markdown(("nomination", "factor, on two seeds", "a solve's s", "times that"), _national(folder), 1))
    else:
        times = "median over a solve's time", "most", "Bonmin's time over ours"
        sizes = "stations, cycles", "networks", "worse by over 0.01 %", "worst", "better by as much"
        print(markdown((*sizes, *times), _beside_bonmin(questions[options.table]), 1))


if __name__ == "__main__":
    main()
