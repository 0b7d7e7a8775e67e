"""Plans beside Ipopt and Bonmin on the same model: `python -m benchmarks.plans TABLE [SHARED]`."""

import argparse
import logging
import math
import random
import resource
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import gaspyomo as gp
from benchmarks.cases import read_plain
from benchmarks.markdown import markdown

FAMILIES = (2, 0, False), (4, 1, False), (4, 1, True), (8, 2, False), (8, 2, True)
LIMIT = 30.0  # each peer's seconds
FRICTION = 0.01
Row = list[object]


def swing(share: float, hours: int = 24) -> pd.DataFrame:
    """Return a demand that is this share below its mean at 2 h, and as far above it at 14 h."""
    times = np.arange(hours + 1)
    return pd.DataFrame({"time [h]": times, "demand factor": np.round(1 - share * np.cos((times - 2) * np.pi / 12), 4)})


def sized(network: gp.Network, seed: int) -> gp.Network:
    """Return a generated network with pipes of 30 to 90 km that keep their resistance, and sources that can follow."""
    rng, changes = random.Random(seed), dict[str, dict[str, Any]]()
    for pipe in network.pipes:
        length = rng.uniform(30, 90)
        diameter = (network.gas.pipe_k(1000 * length, 1.0, FRICTION) / pipe.k) ** 0.2
        changes[pipe.id] = {"length_km": length, "diameter_mm": 1000 * diameter, "friction_factor": FRICTION}
    for node in (node for node in network.nodes if (node.supply or 0.0) > 0):
        changes[node.id] = {"supply_min": 0.6 * node.supply_range[0], "supply_max": 1.12 * node.supply_range[0]}
    return network.with_changes(changes)


def _beside_peers(name: str, network: gp.Network, profile: Any, **how: Any) -> Row:
    """Each cost is the model's own objective, with its roughness. The peers' times leave out building the model."""
    ours = gp.plan(model := gp.build_plan_model(network, profile, **how))
    cost = pyo.value(model.cost) if ours.times else math.nan
    row: Row = [name, f"{cost:,.0f}" if ours.times else "none", len(ours.switches), f"{ours.seconds:.1f}"]
    peers = gp.compare(gp.build_plan_model(network, profile, **how), ["ipopt", "bonmin"], time_limit=LIMIT)
    for _, peer in peers.iterrows():
        gap = "none" if pd.isna(peer.objective) else f"{100 * (peer.objective / cost - 1):+z.2f} %"
        row += [gap, f"{peer.seconds:.1f}"]
    return row


def _peers(shared: Path | None, seeds: range) -> Iterator[Row]:
    if shared is not None:
        for name, day in ("peak-day", "peak-day"), ("gaslib-40", "gaslib-40-day"):
            network, profile = gp.read(shared / f"transient/{name}.json"), shared / f"transient/{day}.csv"
            yield _beside_peers(name, network, profile, step=60, end="periodic")
        yield _beside_peers("gaslib-40, ±12 %", network, swing(0.12), step=60, end="periodic")
    for stations, cycles, modes in FAMILIES:
        for seed in seeds:
            network = sized(gp.generate(stations, cycles, seed=seed, modes=modes), seed)
            name = f"{stations} stations{', modes' * modes}, seed {seed}"
            yield _beside_peers(name, network, swing(0.25), step=60, end="periodic")


def _alone(name: str, network: gp.Network, profile: Any, how: dict[str, Any]) -> Row:
    logging.disable(logging.WARNING)
    gp.solve(gp.example("A"))
    found = gp.plan(network, profile, **how)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    cost = found.status if found.objective is None else f"{found.objective:,.0f}"
    miss = "" if found.replay_miss is None else f"{found.replay_miss:.2f}"
    return [name, cost, len(found.times), len(found.switches), miss, f"{found.seconds:.1f}", f"{peak:,.0f}"]


def _sizes(shared: Path) -> Iterator[Row]:
    """Each runs in a new process, for its peak memory."""
    day, forty = (gp.read(shared / f"transient/{name}.json") for name in ("peak-day", "gaslib-40"))
    rows = pd.read_csv(shared / "transient/peak-day.csv")
    days = pd.concat([rows, *(rows[1:].add([24 * number, 0]) for number in range(1, 10))], ignore_index=True)
    greece = read_plain(shared / "gaslib/GasLib-134.zip", scenario="Nominations-134-v2/2012-02-09.scn")
    ring, hourly = {"end": "periodic"}, {"end": "periodic", "step": 60}
    cases: list[tuple[str, gp.Network, Any, dict[str, Any]]] = [
        ("peak-day", day, rows, ring),
        ("peak-day, ten days", day, days, ring),
        ("GasLib-40", forty, shared / "transient/gaslib-40-day.csv", ring),
        ("GasLib-40, ±12 %", forty, swing(0.12), ring),
        ("GasLib-40, hourly", forty, swing(0.08), hourly),
        ("GasLib-40, hourly, ten days", forty, swing(0.08, 240), hourly),
        ("GasLib-134, hourly, a week", greece, swing(0.15, 168), {"step": 60}),
        ("the same at 1.5 times the demand", greece.with_demand(1.5), swing(0.15, 168), {"step": 60}),
    ]
    for case in cases:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            yield pool.submit(_alone, *case).result()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.plans", description=__doc__)
    parser.add_argument("table", choices=["peers", "sizes"])
    parser.add_argument("shared", nargs="?", type=Path, help="the folder with transient/ and gaslib/")
    parser.add_argument("--seeds", type=int, nargs=2, default=[9500, 9502], metavar=("FIRST", "END"))
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    if options.table == "peers":
        gp.solve(gp.example("A"))
        headings = ["case", "cost [kWh]", "switches", "s", "Ipopt", "s", "Bonmin", "s"]
        print(markdown(headings, _peers(options.shared, range(*options.seeds)), 1))
    elif options.shared is None:
        parser.error("this table needs the shared folder")
    else:
        headings = ["case", "cost [kWh]", "times", "switches", "replay [bar]", "s", "MB"]
        print(markdown(headings, _sizes(options.shared), 1))


if __name__ == "__main__":
    main()
