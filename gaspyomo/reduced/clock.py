"""The deadline, for steps that are too deep in the search to be handed one."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

_deadline = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """The deadline has passed."""


@contextmanager
def until(deadline: float) -> Iterator[None]:
    """Let `check` raise in the block from this time.perf_counter on."""
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


@contextmanager
def within(deadline: float) -> Iterator[None]:
    """End just the block at an earlier deadline."""
    with suppress(OutOfTime), until(min(deadline, _deadline.get())):
        yield


def check() -> None:
    """Raise OutOfTime if the deadline has passed."""
    if time.perf_counter() >= _deadline.get():
        raise OutOfTime
