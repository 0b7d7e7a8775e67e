"""Generated networks that the search was not tuned on: beside the peers, without single moves, or with modes."""

import argparse
from collections.abc import Iterator

import pandas as pd

import gaspyomo as gp
from benchmarks.cases import contenders
from benchmarks.tables import each_solver

WITHOUT_MODES = {(6, 1): 20, (21, 3): 20, (17, 4): 20, (48, 10): 8}  # stations and cycles, and how many networks
WITH_MODES = {(21, 3): 5, (17, 4): 5}
MESHES = {"cycles": 8, "loops": 6, "valves": 3, "regulators": 2}  # of 15 stations
LIMIT = 20.0  # seconds, for a peer
LONG_SEARCH = 30.0  # a time limit that gives `nbh` three times its effort
PEERS = contenders(["nbh", "ipopt", "bonmin"]) | {"ipopt, ten starts": ("ipopt", {"starts": 10})}
Tables = Iterator[tuple[str, pd.DataFrame]]


def _networks(size: tuple[int, int], count: int, first: int, *, modes: bool = False) -> list[gp.Network]:
    seeds = range(first, first + count)
    return [gp.generate(*size, seed=seed, modes=modes, cost="ratio" if seed % 2 else "power") for seed in seeds]


def _peers(first: int) -> Tables:
    for size, count in WITHOUT_MODES.items():
        yield "{} stations, {} cycles".format(*size), gp.compare(_networks(size, count, first), PEERS, time_limit=LIMIT)


def _moves(first: int) -> Tables:
    """On the paper's two larger sizes, what do its pushes round cycles gain, and what does branching?"""
    choices = {
        "nbh": [move.name for move in gp.nbh.MOVES],
        "no moves": [],
        "cycle pushes alone": ["cycle pushes"],
        "branching alone": ["branching"],
    }
    solvers = {label: ("nbh", {"moves": moves}) for label, moves in choices.items()}
    networks = [network for size in ((21, 3), (17, 4)) for network in _networks(size, 50, first)]
    yield "21 and 17 stations", gp.compare(networks, solvers)


def _modes(first: int) -> Tables:
    """The best known cost is the least of all runs, among them a longer search."""
    solvers = contenders(["nbh", "ipopt", "bonmin"]) | {"longer": ("nbh", {"time_limit": LONG_SEARCH})}
    networks = [network for size, count in WITH_MODES.items() for network in _networks(size, count, first, modes=True)]
    yield "21 and 17 stations with modes", gp.compare(networks, solvers, time_limit=LIMIT)


def _meshes(first: int) -> Tables:
    networks = [gp.generate(15, seed=seed, **MESHES) for seed in range(first, first + 10)]  # type: ignore[arg-type]
    yield "15 stations in a mesh", gp.compare(networks, contenders(["nbh", "ipopt", "bonmin"]), time_limit=LIMIT)


TABLES = {"peers": _peers, "moves": _moves, "modes": _modes, "meshes": _meshes}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.untuned", description=__doc__)
    parser.add_argument("tables", nargs="+", choices=TABLES)
    parser.add_argument("--first", type=int, default=3000, help="the first network's seed")
    options = parser.parse_args()
    for name in options.tables:
        for title, table in TABLES[name](options.first):
            print(f"{title}\n\n{each_solver(table)}\n", flush=True)


if __name__ == "__main__":
    main()
