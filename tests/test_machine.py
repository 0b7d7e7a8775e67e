"""gaspyomo beside the user's own libraries and processes, and on other platforms."""

import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from tests.cases import ROOT

PLATFORMS = [("linux", "x86_64"), ("linux", "aarch64"), ("darwin", "x86_64"), ("darwin", "arm64"), ("win32", "AMD64")]
OWN_HIGHS = """
import highspy, numpy as np
from scipy import sparse
from gaspyomo.nbh.arrays.highs import Highs
ours = Highs(np.array([[1.0], [2.0], [1.0], [0.0]]), np.array([[0.0], [3.0]]), sparse.csc_array([[1.0]]))
print(ours.solve_linear(np.ones(1), float("inf"))[0])
own = highspy.Highs()
own.setOptionValue("output_flag", False)
own.setOptionValue("threads", 37)
own.minimize(own.addVariable(lb=1, ub=2))
print(own.getModelStatus().name)
"""
IN_A_POOL = """
import multiprocessing
import gaspyomo as gp
with multiprocessing.get_context("spawn").Pool(1) as pool:
    print(pool.apply(gp.compare, (gp.example("A"), ["nbh"])).status["nbh"])
"""


@pytest.mark.parametrize(("system", "machine"), PLATFORMS)
@pytest.mark.parametrize("python", ["3.11", "3.15"])
def test_each_platform_gets_one_library_for_gerg_that_has_a_wheel_there(system, machine, python):
    declared = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    place = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    needed = {each.name for each in declared if not each.marker or each.marker.evaluate(place)}
    has_teqp = machine != "aarch64" and python != "3.15"
    assert needed & {"teqp", "coolprop", "pyaga8"} == {"teqp" if has_teqp else "coolprop"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("program", "printed"), [(OWN_HIGHS, "[1.]\nkOptimal\n"), (IN_A_POOL, "feasible\n")], ids=["HiGHS", "pool"]
)
def test_the_users_own_program_works(program, printed):
    run = subprocess.run([sys.executable, "-c", program], cwd=ROOT, text=True, capture_output=True, check=False)
    assert run.stdout == printed, run.stderr
