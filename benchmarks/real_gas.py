"""Measure `nbh` with each law for z, and with fuel gas and Colebrook's friction, beside a constant z."""

import argparse
import gc
import itertools
import logging
import statistics
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import gaspyomo as gp
from benchmarks.cases import read_plain
from benchmarks.markdown import markdown

SEEDS = 3
SHORT, REPEATS = 1.0, 3  # a solve of fewer seconds counts with the least of so many times


class Run(NamedTuple):
    status: str
    cost: float | None
    seconds: float


def _with_fuel(network: gp.Network) -> gp.Network | None:
    if not all(unit.fuel for unit in network.compressor_types):
        return None
    real = network.with_gas(z_law="gerg2008")
    return real.with_changes({each.id: {"fuel_from": each.from_node} for each in real.stations}, table="stations")


def _with_colebrook(network: gp.Network) -> gp.Network | None:
    has_dimensions = any(pipe.roughness_mm for pipe in network.pipes)
    return network.with_gas(z_law="gerg2008").with_friction("colebrook") if has_dimensions else None


VARIANTS: dict[str, Callable[[gp.Network], gp.Network | None]] = {
    "constant": lambda network: network,
    "Papay": lambda network: network.with_gas(z_law="papay"),
    "CNGA": lambda network: network.with_gas(z_law="cnga"),
    "GERG-2008": lambda network: network.with_gas(z_law="gerg2008"),
    "with fuel": _with_fuel,
    "with Colebrook": _with_colebrook,
}


def cases(shared: Path) -> Iterator[tuple[str, gp.Network]]:
    for path in sorted((shared / "national/GasLib-582-nominations").glob("*.scn"))[::5]:
        yield f"GasLib-582 {path.stem}", read_plain(shared / "national/GasLib-582.zip", scenario=path)
    for size in (135, 40):
        scenario = shared / f"gaslib/gaslib-{size}-stress1.scn"
        yield f"GasLib-{size} stress1", read_plain(shared / f"gaslib/GasLib-{size}.zip", scenario=scenario)
    for name in ("A2-power", "B2-power", "C2-power", "C3-power-modes", "D1-power", "E1-power"):
        yield name, gp.read(Path(__file__).parent / f"networks/{name}.json")


def _run(network: gp.Network, seed: int) -> Run:
    times: list[float] = []
    while not times or (times[0] < SHORT and len(times) < REPEATS):
        gc.collect()
        times.append((result := gp.solve(network, seed=seed, diagnose=False)).seconds)
    return Run(result.status, result.objective, min(times))


def _cell(runs: list[Run], plain: list[Run]) -> str:
    """The worst of the seeds' answers, and their mean time."""
    worst = max(runs, key=lambda run: (run.cost is None, run.cost or 0.0))
    seconds, usual = (statistics.mean(run.seconds for run in each) for each in (runs, plain))
    answer = worst.status if worst.cost is None else f"{worst.cost:z,.0f}"
    return f"{answer}; " + (f"{seconds:.2f} s" if runs is plain else f"× {seconds / usual:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path, help="the folder with the outside data")
    parser.add_argument("--only", default="", help="a part of the names of the cases to run")
    parser.add_argument("--seeds", type=int, default=SEEDS)
    options, rows = parser.parse_args(), []
    logging.getLogger("gaspyomo").setLevel(logging.ERROR)
    gp.solve(gp.example("modes"))  # so that no case pays for the imports
    for name, network in (case for case in cases(options.shared) if options.only in case[0]):
        variants = {key: variant for key, make in VARIANTS.items() if (variant := make(network))}
        runs: dict[str, list[Run]] = {key: [] for key in variants}
        for seed, key in itertools.product(range(options.seeds), variants):  # in turn, as the machine's pace drifts
            runs[key].append(_run(variants[key], seed))
        rows.append([name, *(_cell(runs[key], runs["constant"]) if key in runs else "" for key in VARIANTS)])
        print(*rows[-1], sep=" | ", flush=True)
    print(markdown(["case", *VARIANTS], rows, 1))


if __name__ == "__main__":
    main()
