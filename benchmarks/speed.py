"""Time `nbh` beside Bonmin and an earlier release, in turn in one run: `python -m benchmarks.speed RELEASE`.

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

import gaspyomo as gp
from benchmarks.cases import OWN, best_known
from benchmarks.markdown import markdown
from benchmarks.measure import measure

HERE = Path(__file__).parent.parent
WITH_BONMIN = "A1-ratio", "A2-power", "T1-power", "B1-ratio", "B2-power", "C1-ratio", "C2-power"
LARGE = "D1-power", "E1-power", "F1-power"
REPEATS, SECONDS = 7, 20.0  # of a case: so many turns, or as many as begin within this time
SERVER = """
import sys, time, gaspyomo as gp
for solver in "nbh", "bonmin":
    gp.solve(gp.example("A"), solver)
for line in sys.stdin:
    solver, path = line.strip().split(" ", 1)
    network, started = gp.read(path), time.perf_counter()
    print(gp.solve(network, solver).objective, time.perf_counter() - started, flush=True)
"""


def _solves(release: Path) -> Iterator[list[str]]:
    with ExitStack() as stack:
        ours, theirs = (
            stack.enter_context(
                subprocess.Popen([sys.executable, "-c", SERVER], cwd=tree, stdin=-1, stdout=-1, text=True, bufsize=1)
            )
            for tree in (HERE, release)
        )
        for case in WITH_BONMIN + LARGE:
            rivals = [(ours, "nbh"), (theirs, "nbh"), (ours, "bonmin")][: 3 if case in WITH_BONMIN else 2]
            turns, started = list[list[list[float]]](), time.perf_counter()
            while len(turns) < REPEATS and time.perf_counter() < started + SECONDS:
                turns.append([_asked(*rival, case) for rival in rivals])
            own, *others = (statistics.median(turn[rival][1] for turn in turns) for rival in range(len(rivals)))
            above = [f"{100 * (cost / best_known()[case] - 1):z.3f} %" for cost, _ in turns[0][:2]]
            ratios = [f"{seconds / own:.1f}" for seconds in others]
            yield [case, above[0], f"{own:.3f}", above[1], *ratios, ""][:6]


def _asked(server: subprocess.Popen[str], solver: str, case: str) -> list[float]:
    assert server.stdin and server.stdout
    print(solver, OWN / f"{case}.json", file=server.stdin)
    return [float(word) for word in server.stdout.readline().split()]


def _commands(release: Path, label: str, arguments: Sequence[str], repeats: int) -> list[object]:
    def seconds(tree: Path) -> float:
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", "gaspyomo", *arguments], cwd=tree, capture_output=True)
        return time.perf_counter() - started

    own, theirs = map(statistics.median, zip(*((seconds(HERE), seconds(release)) for _ in range(repeats)), strict=True))
    return [label, f"{own:.2f}", f"{theirs:.2f}", f"{own / theirs:.2f}"]


def _growth() -> Iterator[list[object]]:
    cases = {"F1": gp.read(OWN / "F1-power.json")} | {f"{n} × F": gp.generate(1300 * n, 220 * n) for n in (1, 10)}
    for name, network in cases.items():
        run = measure(name, network, "nbh", None, 1200)
        yield [name, f"{len(network.nodes):,}", run.status, f"{run.seconds or 0:.1f}", f"{run.megabytes or 0:,.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("release", type=Path)
    options = parser.parse_args()
    headings = "case", "above best", "seconds", "the release above best", "its time over ours", "Bonmin's over ours"
    print(markdown(headings, _solves(options.release), 1), end="\n\n")
    rows = [_commands(options.release, "`gaspyomo solve A`", ["solve", "A"], REPEATS)]
    print(markdown(("whole process", "seconds", "the release's", "ours over its"), rows, 1), end="\n\n")
    print(markdown(("network", "nodes", "status", "seconds", "peak MB"), _growth(), 1))


if __name__ == "__main__":
    main()
