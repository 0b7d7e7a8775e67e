import matplotlib
import pyomo.environ as pyo
import pytest
from matplotlib import pyplot

from gaspyomo.kernels.library import compile_once
from gaspyomo.nlp import ipopt as backends

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(params=["cyipopt", "casadi"])
def ipopt(request, monkeypatch):
    if request.param == "casadi":
        monkeypatch.setattr(backends, "cyipopt", None)
    elif backends.cyipopt is None:
        pytest.skip("cyipopt has no wheel for this platform")
    return pyo.SolverFactory("gas_ipopt")


def pytest_sessionstart():
    compile_once()  # or one test would get its note, and its time
