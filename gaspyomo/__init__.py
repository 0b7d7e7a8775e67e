"""The cheapest way to run a gas transmission network: a Pyomo MINLP, and a fast heuristic for it.

These names are the whole public surface, with the Pyomo solvers "nbh", "nbh-paper", "gas_dp" and "gas_ipopt".
Each loads at first use, so that the command line starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

from gaspyomo._hook import import_after
from gaspyomo._version import __version__ as __version__

if TYPE_CHECKING:
    from gaspyomo import plot
    from gaspyomo.io.diagnosis import Diagnosis
    from gaspyomo.io.pandapipes import from_pandapipes, to_pandapipes
    from gaspyomo.io.reading import example, read
    from gaspyomo.io.result import Result
    from gaspyomo.io.saved import read_result
    from gaspyomo.io.scenarios import scenarios
    from gaspyomo.io.writing import write
    from gaspyomo.model import build_model
    from gaspyomo.network.builder import NetworkBuilder
    from gaspyomo.network.errors import InputError
    from gaspyomo.network.generator import generate
    from gaspyomo.network.graph import from_networkx, to_networkx
    from gaspyomo.network.network import Network
    from gaspyomo.report import write_report
    from gaspyomo.solvers.handover import warm_start, write_nl
    from gaspyomo.solvers.solve import result_of
    from gaspyomo.studies.batch.study import solve_many
    from gaspyomo.studies.compare import compare
    from gaspyomo.studies.diagnosis import diagnose
    from gaspyomo.studies.marginals import marginal_costs
    from gaspyomo.studies.solving import solve
    from gaspyomo.studies.topology import topology

__all__ = [
    "Diagnosis",
    "InputError",
    "Network",
    "NetworkBuilder",
    "Result",
    "build_model",
    "compare",
    "diagnose",
    "example",
    "from_networkx",
    "from_pandapipes",
    "generate",
    "marginal_costs",
    "plot",
    "read",
    "read_result",
    "result_of",
    "scenarios",
    "solve",
    "solve_many",
    "to_networkx",
    "to_pandapipes",
    "topology",
    "warm_start",
    "write",
    "write_nl",
    "write_report",
]

_HOMES = {
    "read": "io.reading",
    "example": "io.reading",
    "generate": "network.generator",
    "write": "io.writing",
    "from_pandapipes": "io.pandapipes",
    "to_pandapipes": "io.pandapipes",
    "build_model": "model",
    "solve": "studies.solving",
    "scenarios": "io.scenarios",
    "solve_many": "studies.batch.study",
    "diagnose": "studies.diagnosis",
    "Diagnosis": "io.diagnosis",
    "warm_start": "solvers.handover",
    "write_nl": "solvers.handover",
    "compare": "studies.compare",
    "marginal_costs": "studies.marginals",
    "Network": "network.network",
    "Result": "io.result",
    "InputError": "network.errors",
    "read_result": "io.saved",
    "NetworkBuilder": "network.builder",
    "to_networkx": "network.graph",
    "from_networkx": "network.graph",
    "result_of": "solvers.solve",
    "topology": "studies.topology",
    "write_report": "report",
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module("gaspyomo.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'gaspyomo' has no attribute {name!r}")
    return getattr(importlib.import_module(f"gaspyomo.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


import_after("pyomo.environ", "gaspyomo.solvers.plugins")
