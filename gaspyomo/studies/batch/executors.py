"""Where the jobs of a study or a comparison run: on local processes, on any executor, or on Dask.

An executor's worker hands each job to a process of ours, and waits. So a solver that crashes or hangs costs one row on
any executor. That process stays, so that what one job compiled serves the next.
"""

import atexit
import os
import pickle
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any, Generic, NamedTuple, TypeVar

from gaspyomo._version import __version__
from gaspyomo.core import processes
from gaspyomo.core.errors import InputError, brief
from gaspyomo.core.processes import Crashed, Overran, Process
from gaspyomo.core.progress import logger
from gaspyomo.kernels.library import compile_once, start_clock

CONNECTING = 10.0  # seconds
UNKNOWN_WORKERS = 128  # of an executor that does not say
JOBS_PER_WORKER = 2  # jobs in hand for each worker: none waits, and memory does not grow with the study
REVIEW_INTERVAL = 5.0  # seconds between writing the summary, and between counting the workers
TICK = 0.25  # seconds; a longer wait would hold up Ctrl-C on Windows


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


K = TypeVar("K")


class Job(NamedTuple, Generic[K]):
    """A pickled function, what its caller knows it by, and the seconds after which it is ended."""

    key: K
    function: bytes
    timeout: float


class Failure(NamedTuple):
    """What became of a job that did not return."""

    status: str  # "crashed" or "overran"
    cause: str


def dispatch(pool: Pool, jobs: Iterator[Job[K]], keep: Callable[[K, Any], None], review: Callable[[], None]) -> None:
    """Run the jobs, and hand what each returns, or its `Failure`, to `keep`. `review` is called now and then.

    Raises:
        BrokenExecutor: The executor has stopped.
    """
    running: dict[Future[Any], K] = {}
    next_review = 0.0
    max_running = 0
    try:
        while True:
            if time.perf_counter() >= next_review:
                began = time.perf_counter()
                review()
                max_running = JOBS_PER_WORKER * _ask_executor(pool.workers)
                next_review = time.perf_counter() + max(REVIEW_INTERVAL, 50 * (time.perf_counter() - began))
            for job in islice(jobs, max(max_running - len(running), 0)):
                running[_ask_executor(partial(pool.submit, job.function, job.timeout))] = job.key
            if not running:
                return
            wait(running, TICK, FIRST_COMPLETED)
            for future in [future for future in running if future.done()]:
                keep(running.pop(future), _outcome(future))
    finally:
        for future, key in running.items():
            if future.done() and not future.cancelled() and future.exception() is None:
                keep(key, future.result())
            with suppress(Exception):  # the executor may be gone
                future.cancel()


def require_version(version: str) -> None:
    """Refuse, in a worker, a job from another release."""
    if version != __version__:
        raise RuntimeError(f"this worker has gaspyomo {__version__}, and the study {version}")


def _ask_executor(request: Callable[[], Any]) -> Any:
    """Return the answer to a request. An executor that has stopped raises an error of its own kind."""
    try:
        return request()
    except Exception as error:
        raise BrokenExecutor(str(error) or type(error).__name__) from None


def _outcome(future: Future[Any]) -> Any:
    if future.cancelled():
        raise BrokenExecutor("it cancelled a job")
    error = future.exception()
    if error is None:
        return future.result()
    if isinstance(error, BrokenExecutor) or "Cancelled" in type(error).__name__:
        raise BrokenExecutor(str(error) or "it cancelled a job")
    if isinstance(error, Overran):
        return Failure("overran", "it was ended, with no answer")
    return Failure("crashed", str(error) if isinstance(error, Crashed) else f"{type(error).__name__}: {error}")
