"""The cheapest way to run a gas transmission network: a Pyomo MINLP, and a fast heuristic for it.

These names are the whole public surface, with the Pyomo solvers "nbh", "gas_dp" and "gas_ipopt".
Each loads at first use, so that the command line starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

from gaspyomo._hook import import_after

if TYPE_CHECKING:
    from gaspyomo.io.case import write
    from gaspyomo.io.reading import example, read
    from gaspyomo.io.result import Result
    from gaspyomo.model import build_model
    from gaspyomo.network.errors import InputError
    from gaspyomo.network.generator import generate
    from gaspyomo.network.network import Network
    from gaspyomo.solvers.solve import solve

__version__ = "0.1.0"
__all__ = ["InputError", "Network", "Result", "build_model", "example", "generate", "read", "solve", "write"]

_HOMES = {
    "read": "io.reading",
    "example": "io.reading",
    "generate": "network.generator",
    "write": "io.case",
    "build_model": "model",
    "solve": "solvers.solve",
    "Network": "network.network",
    "Result": "io.result",
    "InputError": "network.errors",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gaspyomo' has no attribute {name!r}")
    return getattr(importlib.import_module(f"gaspyomo.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


import_after("pyomo.environ", "gaspyomo.solvers.plugins")
