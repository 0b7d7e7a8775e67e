"""Where the scenarios run: on local processes, on any executor, or on Dask.

An executor's worker hands each job to a process of ours, and waits. So a solver that crashes or hangs costs one row on
any executor. That process stays, so that what one job compiled serves the next.
"""

import atexit
import os
import pickle
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, NamedTuple

from gaspyomo.core import processes
from gaspyomo.core.errors import InputError, brief
from gaspyomo.core.processes import Crashed, Process
from gaspyomo.core.progress import logger
from gaspyomo.kernels.library import compile_once, start_clock

CONNECTING = 10.0  # seconds
UNKNOWN_WORKERS = 128  # of an executor that does not say


_THREADS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"
WORKER_VARIABLES = dict.fromkeys((*_THREADS, processes.CORES_VARIABLE), "1") | {"PYTHONHASHSEED": "0"}


class Workers:
    """Interpreters that stay between jobs: as many as are in use at once. Any thread may run a job."""

    def __init__(self) -> None:
        self._idle: list[Process] = []
        self._busy: set[Process] = set()
        self._lock = threading.Lock()
        self._is_closed = False

    def run(self, job: bytes, timeout: float) -> Any:
        """Return the result of a pickled job. One that fails is tried again: its process may have been killed."""
        try:
            return self._attempt(job, timeout)
        except Crashed:
            return self._attempt(job, timeout)

    def close(self) -> None:
        """End all processes, and the jobs that they are running."""
        with self._lock:
            self._is_closed = True
            for process in self._busy:
                process.kill()
            while self._idle:
                self._idle.pop().close()

    def _attempt(self, job: bytes, timeout: float) -> Any:
        with self._lock:
            if self._is_closed:
                raise Crashed("the study has ended")
            while self._idle and not self._idle[-1].is_alive:
                self._idle.pop().close()
            is_new = not self._idle
            process = Process.interpreter(WORKER_VARIABLES) if is_new else self._idle.pop()
            self._busy.add(process)
        has_returned = False
        try:
            if is_new:
                process.run(pickle.dumps(start_clock), processes.STARTUP_LIMIT)  # so no job's time pays for the kernels
            result = process.run(job, timeout)
            has_returned = True
            return result
        finally:
            with self._lock:
                self._busy.discard(process)
                if has_returned and not self._is_closed:
                    self._idle.append(process)
                else:
                    process.close()


_workers_by_owner: dict[int, Workers] = {}  # a fork must not use those of its parent


def run_here(job: bytes, timeout: float) -> Any:
    """Run a job in a process that belongs to this one. This is the function that the user's executor is given."""
    if os.getpid() not in _workers_by_owner:
        atexit.register(_workers_by_owner.setdefault(os.getpid(), Workers()).close)
    return _workers_by_owner[os.getpid()].run(job, timeout)


class Pool(NamedTuple):
    """Any executor, as a study uses it."""

    submit: Callable[[bytes, float], Future[Any]]  # a job and its timeout, as for `Workers.run`
    workers: Callable[[], int]  # how many jobs it can run at once, which on a cluster may change


@contextmanager
def pool_of(executor: Any, workers: Any) -> Iterator[Pool]:
    """Give the pool for an executor. What is started here is ended afterwards; the user's own is left running."""
    if workers is not None and (isinstance(workers, bool) or not hasattr(workers, "__index__") or workers < 1):
        raise InputError(f"workers should be a whole number, 1 or more (found {brief(workers)})")
    compile_once()  # here, where the user is told of it
    with ExitStack() as stack:
        if executor is None:
            count = int(workers or processes.available_cores())
            local = Workers()
            threads = stack.enter_context(ThreadPoolExecutor(count))  # each only waits for its process
            stack.callback(local.close)
            yield Pool(lambda *job: threads.submit(local.run, *job), lambda: count)
        elif isinstance(executor, Executor):
            count = int(workers or getattr(executor, "_max_workers", None) or UNKNOWN_WORKERS)
            yield Pool(lambda *job: executor.submit(run_here, *job), lambda: count)
        elif isinstance(executor, str) or hasattr(executor, "get_executor"):
            yield _on_dask(
                stack.enter_context(_connected(executor)) if isinstance(executor, str) else executor, workers
            )
        else:
            kinds = "a concurrent.futures.Executor, a Dask Client or a scheduler's address"
            raise InputError(f"the executor should be {kinds}, found {type(executor).__name__}")


def _connected(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a scheduler needs Dask: pip install "gaspyomo[dask]"') from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("the scheduler's address is empty")
    try:
        return Client(address, timeout=CONNECTING, set_as_default=False)
    except Exception as error:  # Dask has no one type for a bad address
        raise InputError(f"{address}: no Dask scheduler answers there ({error})") from None


def _on_dask(client: Any, workers: int | None) -> Pool:
    if client.status != "running":
        raise InputError(f"the Dask client is {client.status}")

    def threads() -> int:
        return sum(client.nthreads().values())

    if not threads():
        logger.warning("the Dask scheduler has no workers yet; the study waits for them")
    # A cluster that grows with its load has to see more jobs than it has threads.
    return Pool(partial(client.get_executor(pure=False).submit, run_here), lambda: workers or 2 * threads() + 8)
