"""Time `nbh` beside an earlier release, in turn in one run: `python -m benchmarks.speed RELEASE`.

RELEASE is a folder with a checkout of that release.
"""

import argparse
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from benchmarks.cases import OWN, best_known
from benchmarks.markdown import markdown

HERE = Path(__file__).parent.parent
SMALL = "A1-ratio", "A2-power", "T1-power", "B1-ratio", "B2-power", "C1-ratio", "C2-power"
LARGE = "D1-power", "E1-power", "F1-power"
REPEATS, SECONDS = 7, 20.0  # of a case: so many turns, or as many as begin within this time
SERVER = """
import sys, time, gaspyomo as gp
gp.solve(gp.example("A"))
for line in sys.stdin:
    network = gp.read(line.strip())
    started = time.perf_counter()
    print(gp.solve(gp.build_model(network)).objective, time.perf_counter() - started, flush=True)
"""
GROWTH = """
import resource, sys, gaspyomo as gp
network = gp.generate(1300 * int(sys.argv[1]), 220 * int(sys.argv[1]))
result = gp.solve(network)
megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print(f"{len(network.nodes):,} {result.status} {result.seconds:.1f} {megabytes:,.0f}")
"""


def _solves(release: Path) -> Iterator[list[str]]:
    with ExitStack() as stack:
        ours, theirs = (
            stack.enter_context(
                subprocess.Popen([sys.executable, "-c", SERVER], cwd=tree, stdin=-1, stdout=-1, text=True, bufsize=1)
            )
            for tree in (HERE, release)
        )
        for case in SMALL + LARGE:
            turns = list[list[list[float]]]()
            started = time.perf_counter()
            while len(turns) < REPEATS and time.perf_counter() < started + SECONDS:
                turns.append([_asked(server, case) for server in (ours, theirs)])
            own, other = (statistics.median(turn[side][1] for turn in turns) for side in (0, 1))
            above = [f"{100 * (cost / best_known()[case] - 1):z.3f} %" for cost, _ in turns[0]]
            yield [case, above[0], f"{own:.3f}", above[1], f"{other / own:.1f}"]


def _asked(server: subprocess.Popen[str], case: str) -> list[float]:
    assert server.stdin and server.stdout
    print(OWN / f"{case}.json", file=server.stdin)
    return [float(word) for word in server.stdout.readline().split()]


def _commands(release: Path, label: str, arguments: Sequence[str], repeats: int) -> list[object]:
    def seconds(tree: Path) -> float:
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", "gaspyomo", *arguments], cwd=tree, capture_output=True)
        return time.perf_counter() - started

    own, theirs = map(statistics.median, zip(*((seconds(HERE), seconds(release)) for _ in range(repeats)), strict=True))
    return [label, f"{own:.2f}", f"{theirs:.2f}", f"{own / theirs:.2f}"]


def _growth() -> Iterator[list[object]]:
    """Each solve has a new process, so that the peak of memory is its own."""
    for factor in (1, 10):
        printed = subprocess.run([sys.executable, "-c", GROWTH, str(factor)], cwd=HERE, capture_output=True, text=True)
        yield [f"{factor} × F", *printed.stdout.split()]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("release", type=Path)
    options = parser.parse_args()
    headings = "case", "above best", "seconds", "the release above best", "its time over ours"
    print(markdown(headings, _solves(options.release), 1), end="\n\n")
    rows = [_commands(options.release, "`gaspyomo solve A`", ["solve", "A"], REPEATS)]
    print(markdown(("whole process", "seconds", "the release's", "ours over its"), rows, 1), end="\n\n")
    print(markdown(("network", "nodes", "status", "seconds", "peak MB"), _growth(), 1))


if __name__ == "__main__":
    main()
