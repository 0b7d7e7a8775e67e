"""How many cores a solve may use."""

import os

from gaspyomo.base.errors import InputError

VARIABLE = "GASPYOMO_THREADS"


def available() -> int:
    """Return how many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads() -> int:
    """Return how many threads one solve may keep busy."""
    if not (given := os.environ.get(VARIABLE, "").strip()):
        return available()
    if not given.isdecimal() or not int(given):
        raise InputError(f"the environment's {VARIABLE} should be a whole number, 1 or more (found {given!r})")
    return int(given)
