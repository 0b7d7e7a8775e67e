import os
import threading
import time
from functools import partial

import psutil
import pytest

import gaspyomo as gp
from gaspyomo.core import processes

forks = pytest.mark.skipif(not processes.CAN_FORK, reason="this platform does not fork")


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setenv(processes.CORES_VARIABLE, "3")
    before = set(psutil.Process().children())
    yield
    assert set(psutil.Process().children()) <= before


def spread(*jobs):
    return processes.spread(jobs, threading.Event())


@pytest.mark.parametrize("can_fork", {processes.CAN_FORK, False})
def test_results_come_in_the_order_of_the_jobs(can_fork, monkeypatch):
    monkeypatch.setattr(processes, "CAN_FORK", can_fork)
    assert spread(*(partial(bytes, 10**power) for power in range(7))) == [bytes(10**power) for power in range(7)]


@forks
def test_each_core_gets_a_process():
    assert len(set(spread(*[os.getpid] * 5))) == 3


@forks
@pytest.mark.parametrize("fault", [partial(os._exit, 3), partial(time.sleep, 1e3), lambda: 1 / 0])
def test_the_jobs_of_a_fork_that_fails_are_done_here(fault, monkeypatch):
    monkeypatch.setattr(processes, "HANG_SECONDS", 0.2)
    here = os.getpid()
    assert spread(int, lambda: 1 if os.getpid() == here else fault()) == [0, 1]


@forks
def test_an_interrupt_ends_the_forks():
    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        spread(interrupt, partial(time.sleep, 1e3))


@pytest.mark.parametrize("given", ["0", "-1", "two", "1.5"])
def test_a_bad_number_of_cores_is_refused(given, monkeypatch):
    monkeypatch.setenv(processes.CORES_VARIABLE, given)
    with pytest.raises(gp.InputError, match=f"GASPYOMO_CORES should be a whole number.*{given}"):
        spread(int)
