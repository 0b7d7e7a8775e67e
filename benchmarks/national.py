"""GasLib's real networks with their rules: nbh on several seeds, beside SCIP and Bonmin on the same model."""

import argparse
import math
import random
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import gaspyomo as gp
from benchmarks.bound import beside_scip
from benchmarks.cases import PLAIN_PHYSICS, best_known, find, read_plain
from benchmarks.markdown import markdown
from benchmarks.tables import outcome, percent
from gaspyomo.network.elements import TABLES

Cases = Iterator[tuple[str, gp.Network]]
PEERS = "scip", "bonmin"
HEADINGS = "case", "reference kW", "nbh kW, worst seed", "above reference", "spread", "median s", "most s"
BOUND_SECONDS = 60.0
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
    known = best_known()
    for chosen in options.sets:
        cases = dict(SETS[chosen](options.folder, known))
        table = beside_scip(cases, known, BOUND_SECONDS) if chosen == "bounds" else _costs(cases, known, options)
        print(f"{chosen}\n\n{table}\n", flush=True)


def _costs(cases: dict[str, gp.Network], known: dict[str, float], options: argparse.Namespace) -> str:
    ours = gp.compare(cases, ["nbh"], time_limit=options.limit, seeds=range(options.seeds))
    peers = PEERS if options.peers else ()
    theirs = gp.compare(cases, peers, time_limit=options.peers) if peers else None
    rows = []
    for name, runs in ours.groupby("network", sort=False):
        worst = runs.sort_values("objective").iloc[-1]  # a run with no point comes last
        reference = known.get(name, math.nan)
        costs = f"{reference:,.0f}" if name in known else "", outcome(worst), percent(worst.objective / reference - 1)
        times = f"{runs.seconds.median():.1f}", f"{runs.seconds.max():.1f}"
        others = [] if theirs is None else [outcome(theirs.loc[name, peer, 0]) for peer in peers]
        rows.append((name, *costs, percent(runs.gap.max()), *times, *others))
    return markdown((*HEADINGS, *peers), rows, 1)


if __name__ == "__main__":
    main()
