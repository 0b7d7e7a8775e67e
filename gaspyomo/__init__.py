"""The cheapest way to run a gas transmission network: a Pyomo MINLP, and a fast heuristic for it.

The names in `__init__.pyi` are the whole public surface, with the Pyomo solvers "nbh", "nbh-paper", "gas_dp" and
"gas_ipopt". Each loads at first use, so that the command line starts at once.
"""

import lazy_loader

from gaspyomo._hook import import_after
from gaspyomo._version import __version__ as __version__

__getattr__, _, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


import_after("pyomo.contrib.solver.common.factory", "gaspyomo.solvers.plugins")
