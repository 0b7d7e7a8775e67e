"""Run searches side by side. They share nothing that changes, so the number of threads never shows in an answer."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from contextvars import copy_context

from gaspyomo.base import cores
from gaspyomo.nbh.state import Finished, OutOfWork, Search

Step = Callable[[Search], object]


def side_by_side(search: Search, steps: Sequence[Step]) -> list[Search]:
    """Give each step a lane of its own, and return the lanes. If that is cut short, the search keeps their best."""
    stop = threading.Event()
    lanes = [search.lane(stop) for _ in steps]
    try:
        # Following an edited model evaluates it in Pyomo, which threads cannot share.
        if (threads := min(cores.threads(), len(steps))) == 1 or search.guide is not None:
            for lane, step in zip(lanes, steps, strict=True):
                _run(step, lane)
        else:
            _in_threads(steps, lanes, threads, stop)
    except BaseException:
        for lane in lanes:
            if lane.best.feasible and lane.best.beats(search.best):
                with suppress(Finished):
                    search.keep(lane.best, lane.stage)
        raise
    finally:
        for lane in lanes:
            search.take_back(lane)
    return lanes


def _in_threads(steps: Sequence[Step], lanes: Sequence[Search], threads: int, stop: threading.Event) -> None:
    with ThreadPoolExecutor(threads, "gaspyomo") as pool:
        try:
            futures = [pool.submit(copy_context().run, _run, *pair) for pair in zip(steps, lanes, strict=True)]
            for future in futures:
                while wait([future], 0.1).not_done:  # on Windows, Ctrl-C ends no longer wait
                    pass
                future.result()
        finally:
            stop.set()


def _run(step: Step, lane: Search) -> None:
    with suppress(Finished, OutOfWork):
        step(lane)
