import platform
import subprocess
import sys

import pytest


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc" and sys.platform != "darwin", reason="needs C's own stdout")
def test_what_highs_prints_is_dropped_and_nothing_else():
    code = """
import ctypes, highspy, numpy as np
from gaspyomo.nbh.arrays.highs import Highs, Milp
puts = ctypes.CDLL(None).puts
run = highspy.Highs.run
highspy.Highs.run = lambda self: (puts(b"stray"), print("python", flush=True), run(self))
program = Milp()
program.rows(1, 2, (program.columns([0], 5, 1), 1))
solver = Highs(*program.arrays())
assert solver.solve(np.inf) == solver.solve_linear(np.ones(1), np.inf)[0] == 1
puts(b"after")
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["python", "python", "after"]
