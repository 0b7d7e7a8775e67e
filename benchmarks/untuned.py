"""Generated networks that the search was not tuned on: `python -m benchmarks.untuned bonmin` or `modes`."""

import argparse
import statistics
from collections.abc import Iterator

import gaspyomo as gp
from benchmarks.markdown import markdown

WITHOUT_MODES = {(6, 1): 20, (21, 3): 20, (17, 4): 20, (48, 10): 8}  # stations and cycles, and how many networks
WITH_MODES = {(21, 3): 10, (17, 4): 10, (48, 10): 10}
SEEDS, LIMIT, LONG = 3, 10.0, 30.0  # the limits in seconds: of a solve with modes, and of Bonmin and a longer search


def _networks(size: tuple[int, int], count: int, first: int, *, modes: bool) -> Iterator[gp.Network]:
    for seed in range(first, first + count):
        yield gp.generate(*size, seed=seed, modes=modes, cost="ratio" if seed % 2 else "power")


def _cost(result: gp.Result) -> float:
    return float("inf") if result.objective is None else result.objective


def _beside_bonmin() -> Iterator[list[object]]:
    for size, count in WITHOUT_MODES.items():
        networks = _networks(size, count, 1000, modes=False)
        pairs = [(gp.solve(each), gp.solve(each, "bonmin", time_limit=LONG, diagnose=False)) for each in networks]
        above = [100 * (_cost(ours) / _cost(theirs) - 1) for ours, theirs in pairs]
        ratio = statistics.geometric_mean((theirs.seconds or 0) / (ours.seconds or 0) for ours, theirs in pairs)
        lost, won = sum(each > 0.01 for each in above), sum(each < -0.01 for each in above)
        yield ["{}, {}".format(*size), count, lost, f"{max(above):z.3f} %", won, f"{ratio:.1f}"]


def _on_each_seed(first: int) -> Iterator[list[object]]:
    """The best known cost is the least of all seeds' and of a longer search on another."""
    for size, count in WITH_MODES.items():
        above, seconds = [], list[float]()
        for network in _networks(size, count, first, modes=True):
            results = [gp.solve(network, seed=seed, time_limit=LIMIT) for seed in range(SEEDS)]
            best = min(map(_cost, [*results, gp.solve(network, seed=SEEDS, time_limit=LONG)]))
            above.append([100 * (_cost(result) / best - 1) for result in results])
            seconds += [result.seconds or 0.0 for result in results]
        networks, runs = sum(max(each) <= 0.1 for each in above), sum(one <= 0.1 for each in above for one in each)
        times = f"{statistics.median(seconds):.1f}", f"{max(seconds):.1f}"
        counts = f"{networks} of {count}", f"{runs} of {count * SEEDS}"
        yield ["{}, {}".format(*size), *counts, f"{max(map(max, above)):.3f} %", *times]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.untuned", description=__doc__)
    parser.add_argument("table", choices=("bonmin", "modes"))
    parser.add_argument("--first", type=int, default=2000, help="the first seed of the networks with modes")
    options = parser.parse_args()
    gp.solve(gp.example("A"), "bonmin"), gp.solve(gp.example("modes"))  # a warm-up
    if options.table == "bonmin":
        headings = "networks", "costlier by over 0.01 %", "worst", "cheaper by as much", "Bonmin's time over `nbh`'s"
        print(markdown(("stations, cycles", *headings), _beside_bonmin(), 1))
    else:
        headings = "networks within 0.1 % on all seeds", "solves within it", "worst", "median s", "most s"
        print(markdown(("stations, cycles", *headings), _on_each_seed(options.first), 1))


if __name__ == "__main__":
    main()
