"""Where the scenarios run: on local processes, on any executor, or on Dask."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, NamedTuple

from gaspyomo.core import cores
from gaspyomo.core.errors import InputError
from gaspyomo.core.fields import brief
from gaspyomo.core.processes import Processes, run_here
from gaspyomo.kernels.library import compile_once

logger = logging.getLogger(__name__)


CONNECTING = 10.0  # seconds
UNKNOWN_WORKERS = 128  # of an executor that does not say


class Pool(NamedTuple):
    submit: Callable[[bytes, float], Future[Any]]  # a job and its patience, as for `Processes.run`
    workers: Callable[[], int]  # how many jobs it can run at once, which on a cluster may change


@contextmanager
def pool_of(executor: Any, workers: Any) -> Iterator[Pool]:
    """Give the pool. What was started here is ended afterwards, and what the user gave is left running."""
    if workers is not None and (isinstance(workers, bool) or not hasattr(workers, "__index__") or workers < 1):
        raise InputError(f"workers should be a whole number, 1 or more (found {brief(workers)})")
    compile_once()  # here, where the user is told of it
    with ExitStack() as stack:
        if executor is None:
            count, processes = int(workers or cores.available()), Processes()
            threads = stack.enter_context(ThreadPoolExecutor(count))  # each only waits for its process
            stack.callback(processes.close)
            yield Pool(lambda *job: threads.submit(processes.run, *job), lambda: count)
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
