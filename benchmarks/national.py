"""GasLib's real networks with their rules: nbh on several seeds, beside SCIP and Bonmin on the same model."""

import argparse
import os
import random
import statistics
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import gaspyomo as gp
from benchmarks.cases import PLAIN_PHYSICS, best_known, find, read_plain
from benchmarks.markdown import markdown
from benchmarks.measure import Run, measure
from gaspyomo.network.elements import TABLES

Cases = Iterator[tuple[str, gp.Network]]
PEERS = "scip", "bonmin"
HEADINGS = "case", "reference kW", "nbh kW, worst seed", "above reference", "spread", "median s", "most s", "peak MB"
DAYS = 12  # of GasLib-135, and of GasLib-582 at other loads


def shuffled(network: gp.Network, seed: int) -> gp.Network:
    """Return the same network with its rows in another order."""
    rng, tables = random.Random(seed), dict[str, Any]()
    for table in TABLES:
        tables[table] = tuple(rng.sample(rows := getattr(network, table), len(rows)))
    return replace(network, **tables)


def stressed(network: gp.Network, load: float, entries: float, exits: float) -> gp.Network:
    """Return a share of the load, with the entries capped and the exits needing a pressure in bar."""
    nodes = [node for node in network.nodes if node.supply]
    limits = {node.id: {"p_max": entries} if (node.supply or 0) > 0 else {"p_min": exits} for node in nodes}
    return network.with_demand(load).with_changes(limits, table="nodes")


def _nominations(folder: Path, known: dict[str, float], *, with_point: bool) -> Cases:
    archive, nominations = find(folder, "GasLib-582.zip"), find(folder, "GasLib-582-nominations")
    found = gp.scenarios(archive, nominations, conventions=PLAIN_PHYSICS)
    return ((name, found[name]) for name in found if (name in known) == with_point)


def _variations(folder: Path, known: dict[str, float]) -> Cases:
    rng, days = random.Random(582), list(_nominations(folder, known, with_point=True))
    for number, (name, network) in enumerate(rng.sample(days, min(DAYS, len(days)))):
        load = round(rng.uniform(0.7, 0.99), 2)
        yield f"{name} × {load}", shuffled(network.with_demand(load), number)


def _mesh(folder: Path, known: dict[str, float]) -> Cases:
    """Most such days are plainly infeasible or need no compression, so the caps are drawn near the edge between."""
    rng, network, count = random.Random(135), read_plain(find(folder, "GasLib-135.zip")), 0
    while count < DAYS:
        load, exits = rng.randint(45, 70), rng.randint(40, 42)
        if 52 <= (entries := round((exits**2 + load**2 * rng.uniform(0.48, 0.58)) ** 0.5, 1)) <= 65:
            count += 1
            yield f"{load} %, {entries} to {exits} bar", stressed(network, load / 100, entries, exits)


def _small(folder: Path, known: dict[str, float]) -> Cases:
    found = gp.scenarios(find(folder, "GasLib-39.zip"), conventions=PLAIN_PHYSICS)
    return ((name[-5:], network) for name, network in found.items())


def _single(name: str, archive: str, folder: Path, known: dict[str, float]) -> Cases:
    yield name, read_plain(find(folder, archive))


def _bounded(folder: Path, known: dict[str, float]) -> Cases:
    yield from (pair for pair in _nominations(folder, known, with_point=True) if pair[0] in ("cold17", "warm15"))
    yield from ((path.stem, gp.read(path)) for path in folder.rglob("gaslib-135-stress1.json"))


SETS: dict[str, Callable[[Path, dict[str, float]], Cases]] = {
    "582": partial(_nominations, with_point=True),
    "582-open": partial(_nominations, with_point=False),
    "582-varied": _variations,
    "4197": partial(_single, "mild_0006", "GasLib-4197.zip"),
    "2607": partial(_single, "GasLib-2607", "GasLib-2607.zip"),
    "39": _small,
    "135": _mesh,
    "bounds": _bounded,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.national", description=__doc__)
    parser.add_argument("folder", type=Path, help="with GasLib's archives, such as GasLib-582.zip, at any depth")
    parser.add_argument("sets", nargs="+", choices=SETS)
    parser.add_argument("--seeds", type=int, default=3, help="of nbh")
    parser.add_argument("--limit", type=float, help="seconds for nbh, which otherwise stops by itself")
    parser.add_argument("--peers", type=float, default=20, help="seconds for each of SCIP and Bonmin; 0 for none")
    options = parser.parse_args()
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # these would only wait for each other
    known = best_known()
    for chosen in options.sets:
        cases = SETS[chosen](options.folder, known)
        table = _bounds(cases) if chosen == "bounds" else _costs(cases, known, options)
        print(f"{chosen}\n\n{table}\n", flush=True)


def _costs(cases: Cases, known: dict[str, float], options: argparse.Namespace) -> str:
    rows, peers = [], PEERS if options.peers else ()
    for name, network in cases:
        runs = [measure(name, network, "nbh", options.limit, 600, seed=seed) for seed in range(options.seeds)]
        costs, times = [run.cost for run in runs if run.cost is not None], [run.seconds or 600 for run in runs]
        worst = max(runs, key=lambda run: (run.cost is None, run.status == "unknown", run.cost))
        reference = [f"{known[name]:,.0f}" if name in known else "", outcome(worst)]
        above = f"{100 * (worst.cost / known[name] - 1):z.2f} %" if worst.cost and name in known else ""
        spread = f"{100 * (max(costs) - min(costs)) / max(*costs, 1):.2f} %" if len(costs) > 1 else ""
        effort = f"{statistics.median(times):.1f}", f"{max(times):.1f}", f"{max(r.megabytes or 0 for r in runs):.0f}"
        others = [outcome(measure(name, network, peer, options.peers, options.peers + 15)) for peer in peers]
        rows.append((name, *reference, above, spread, *effort, *others))
    return markdown((*HEADINGS, *peers), rows, 1)


def _bounds(cases: Cases) -> str:
    rows = []
    for name, network in cases:
        ours, theirs = (measure(name, network, solver, 60, 100, gap=1e-4) for solver in ("nbh", "scip"))
        gap = f"{100 * (1 - ours.bound / ours.cost):.0f} %" if ours.cost and ours.bound is not None else ""
        bounds = ["none" if run.bound is None else f"{run.bound:z,.0f}" for run in (ours, theirs)]
        rows.append((name, outcome(ours), bounds[0], gap, bounds[1]))
    return markdown(("case", "cost kW", "bound kW", "gap", "SCIP's bound kW"), rows, 1)


def outcome(run: Run) -> str:
    """Return a run's cost in kW, or else how it ended."""
    return f"{run.cost:z,.0f}" if run.cost is not None else "no point" if run.status == "unknown" else run.status


if __name__ == "__main__":
    main()
