"""Throughput and memory of `gaspyomo batch`: `python -m benchmarks.batch [CASE SCENARIOS]`."""

import contextlib
import csv
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import psutil
from distributed import LocalCluster

from benchmarks.markdown import markdown

SWEEP = "A", "--demand", "0.8:1:0.0005"
HEADINGS = "workers", "scenarios", "seconds", "a second", "MB at 25 %", "MB at the end", "rerun s"


def _memory() -> float:
    """Return the MB of all processes that this one started."""
    total = 0
    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            total += process.memory_info().rss
    return total / 2**20


def _run(arguments: Sequence[str]) -> tuple[float, list[float]]:
    """Return the seconds of the whole command, and its memory as it went."""
    started, memory = time.perf_counter(), []
    with subprocess.Popen([sys.executable, "-m", "gaspyomo", "batch", *arguments], stdout=subprocess.DEVNULL) as run:
        while run.returncode is None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                memory.append(_memory())
                run.wait(0.5)
    if run.returncode > 1:
        sys.exit(run.returncode)
    return time.perf_counter() - started, memory


def _row(label: str, arguments: Sequence[str]) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        (seconds, memory), (again, _) = (_run([*arguments, "--output", folder]) for _ in range(2))
        with Path(folder, "summary.csv").open(encoding="utf-8-sig") as summary:
            count = len(list(csv.DictReader(summary)))
    early, late = memory[len(memory) // 4], max(memory[-len(memory) // 10 :])
    return [label, count, f"{seconds:.1f}", f"{count / seconds:.1f}", f"{early:.0f}", f"{late:.0f}", f"{again:.1f}"]


def _rows(study: Sequence[str]) -> Iterator[list[object]]:
    for workers in ("1", "2"):
        yield _row(f"{workers} local", [*study, "--workers", workers])
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        yield _row("2 on Dask", [*study, "--scheduler", cluster.scheduler_address])


if __name__ == "__main__":
    print(markdown(HEADINGS, _rows([sys.argv[1], "--scenarios", sys.argv[2]] if sys.argv[2:] else SWEEP), 1))
