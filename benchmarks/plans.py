"""Plans beside Ipopt, Bonmin and release 0.1, and simulated days: `python -m benchmarks.plans TABLE [SHARED]`."""

import argparse
import json
import logging
import math
import os
import random
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import gaspyomo as gp
from benchmarks.cases import PLAIN_PHYSICS
from benchmarks.markdown import markdown

FAMILIES = (2, 0, False), (4, 1, False), (4, 1, True), (8, 2, False), (8, 2, True)
LIMIT = 30.0  # each peer's seconds
GIVE_UP = 150  # seconds, for a plan in its own process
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


class Day(NamedTuple):
    """A plan to time. Its files are in the shared folder; `nomination` is for GasLib, read with the plain laws."""

    name: str
    case: str
    profile: str | pd.DataFrame
    how: dict[str, Any]
    nomination: str | None = None


FORTY, NATIONAL, STRESSED = "transient/gaslib-40.json", "national/GasLib-582.zip", "gaslib/GasLib-135.zip"
COOL, WARM = (f"national/GasLib-582-nominations/{name}.scn" for name in ("cool12", "warm31"))
DAY = "transient/gaslib-40-day.csv"
RING, HOURLY = {"end": "periodic"}, {"step": 60}
DAYS = {
    "days": [
        Day("peak-day", "transient/peak-day.json", "transient/peak-day.csv", RING),
        Day("GasLib-40", FORTY, DAY, RING),
        Day("GasLib-40, ±12 %", FORTY, swing(0.12), RING),
        Day("GasLib-582, cool12, hourly", NATIONAL, swing(0.1), HOURLY, COOL),
        Day("GasLib-582, warm31, hourly", NATIONAL, DAY, HOURLY, WARM),
        Day("GasLib-135, stress 1, hourly", STRESSED, DAY, HOURLY, "gaslib/gaslib-135-stress1.scn"),
        Day("GasLib-135, stress 2, hourly", STRESSED, DAY, HOURLY, "gaslib/gaslib-135-stress2.scn"),
    ],
    "sizes": [
        *(Day(f"GasLib-40, hourly, {days} d", FORTY, swing(0.08, 24 * days), HOURLY) for days in (1, 7, 30)),
        Day("GasLib-582, cool12", NATIONAL, swing(0.1), {}, COOL),
    ],
    "limits": [
        Day("GasLib-40, a month in 2 s", FORTY, swing(0.08, 720), {"time_limit": 2}),
        *(Day(f"GasLib-582 in {limit} s", NATIONAL, swing(0.1), {"time_limit": limit}, COOL) for limit in (5, 20)),
    ],
}


def _alone(day: Day, shared: Path, release: Path | None = None) -> Row:
    """Plan in a new process, for its peak memory. The plain laws and the end "total" are the release's own."""
    reading: dict[str, Any] = {"path": str(shared / day.case)}
    if day.nomination:
        reading |= {"scenario": str(shared / day.nomination)} | ({} if release else {"conventions": PLAIN_PHYSICS})
    profile = str(shared / day.profile) if isinstance(day.profile, str) else day.profile.to_dict("list")
    end = {} if release else {"end": "total"}
    script = Path(__file__).with_name("one_plan.py")
    command = [sys.executable, str(script), json.dumps(reading), json.dumps({"profile": profile, **end, **day.how})]
    environment = os.environ | ({"PYTHONPATH": str(release)} if release else {})
    try:
        run = subprocess.run(command, env=environment, stdout=subprocess.PIPE, timeout=GIVE_UP, check=True)
    except subprocess.TimeoutExpired:
        return ["none", "", f"over {GIVE_UP}", ""]
    status, cost, times, seconds, peak = json.loads(run.stdout)
    return [status if cost is None else f"{cost:,.0f}", times, f"{seconds:.1f}", f"{peak:,.0f}"]


def _simulations(shared: Path) -> Iterator[Row]:
    """Hold the set points of each nomination's optimum through a day."""
    for nomination in COOL, WARM:
        network = gp.read(shared / NATIONAL, scenario=shared / nomination)
        day = gp.simulate(network, gp.solve(network), profile=swing(0.1))
        yield [f"GasLib-582, {Path(nomination).stem}", day.status, len(day.times), f"{day.seconds:.1f}"]
    day = gp.simulate(gp.read(shared / "transient/yamal.json"), profile=shared / "transient/yamal-day.csv")
    hours, published = pd.read_csv(shared / "transient/yamal-expected.csv").to_numpy().T
    miss = np.abs(np.interp(hours, day.times, day.nodes["pressure"]["outlet"]) - published).max()
    yield [f"Yamal, {miss:.3f} bar from the published pressures", day.status, len(day.times), f"{day.seconds:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.plans", description=__doc__)
    parser.add_argument("table", choices=["peers", "simulations", *DAYS])
    parser.add_argument("shared", nargs="?", type=Path, help="the folder with transient/, gaslib/ and national/")
    parser.add_argument("--release", type=Path, help="a checkout of release 0.1, to run beside")
    parser.add_argument("--seeds", type=int, nargs=2, default=[9500, 9502], metavar=("FIRST", "END"))
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    gp.solve(gp.example("A"))
    if options.table == "peers":
        headings = ["case", "cost [kWh]", "switches", "s", "Ipopt", "s", "Bonmin", "s"]
        print(markdown(headings, _peers(options.shared, range(*options.seeds)), 1))
    elif options.shared is None:
        parser.error("this table needs the shared folder")
    elif options.table == "simulations":
        print(markdown(["case", "status", "times", "s"], _simulations(options.shared), 1))
    else:
        versions = [None, options.release] if options.release else [None]
        rows = (
            [day.name, *(cell for version in versions for cell in _alone(day, options.shared, version))]
            for day in DAYS[options.table]
        )
        print(markdown(["case", *["cost [kWh]", "times", "s", "MB"] * len(versions)], rows, 1))


if __name__ == "__main__":
    main()
