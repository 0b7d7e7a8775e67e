"""How often `nbh` finds a point on networks that have one: `python -m benchmarks.reliability [COUNT]`."""

import os
import random
import statistics
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import gaspyomo as gp
from gaspyomo.core import processes

ROOM = 0.25  # bar
KINDS = "generated", "narrowed"


def generated(seed: int) -> gp.Network:
    """Return a network of 1 to 30 stations and up to 6 cycles. A third have modes."""
    rng = random.Random(seed)
    stations = rng.randint(1, 30)
    cycles, cost = rng.randint(0, min((stations - 1) // 2, 6)), rng.choice(["ratio", "power", "fuel"])
    return gp.generate(stations, cycles, seed=seed, modes=seed % 3 == 0, cost=cost)


def narrowed(network: gp.Network, result: gp.Result) -> gp.Network:
    """Return the network with every pressure limit drawn close round a point, which leaves few others."""
    pairs = zip(network.nodes, result.nodes.pressure, strict=True)
    limits = {node.id: {"p_min": max(node.p_min, p - ROOM), "p_max": min(node.p_max, p + ROOM)} for node, p in pairs}
    return network.with_changes(limits, table="nodes")


def _outcomes(seed: int) -> list[tuple[str, float]]:
    first = gp.solve(network := generated(seed))
    results = [first] if first.objective is None else [first, gp.solve(narrowed(network, first))]
    if results[-1].objective is None:
        print(f"seed {seed}, {KINDS[len(results) - 1]}: {results[-1].status}", flush=True)
    return [(result.status, result.seconds) for result in results]


def main(count: int) -> None:
    os.environ[processes.CORES_VARIABLE] = "1"
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(_outcomes, range(count)))
    for number, kind in enumerate(KINDS):
        statuses, seconds = zip(*(each[number] for each in outcomes if each[number:]), strict=True)
        print(
            f"{kind}: {dict(Counter(statuses))}, median {statistics.median(seconds):.2f} s, most {max(seconds):.1f} s"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
