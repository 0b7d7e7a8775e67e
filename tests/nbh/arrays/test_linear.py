import threading
import time

import highspy

from gaspyomo.nbh.arrays import highs


def test_the_caller_does_not_wait_for_an_overrunning_program(monkeypatch):
    done, milp = threading.Event(), highs.Milp()
    milp.columns(0, 1, is_integer=True)
    monkeypatch.setattr(highspy.Highs, "run", lambda self: done.wait())
    assert highs.Highs(*milp.arrays()).solve(time.perf_counter() + 0.01) is None
    done.set()
