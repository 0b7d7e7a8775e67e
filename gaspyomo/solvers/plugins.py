"""The SolverFactory plug-ins. Importing this file registers them; the solvers load at first use."""

from typing import Any, ClassVar

from pyomo.common.config import ConfigValue
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results

from gaspyomo import solvers
from gaspyomo._version import __version__

_OF_EXECUTABLES = "solver_io", "executable", "validate"  # keywords that mean nothing without one


class _Plugin(SolverBase):
    CONFIG = SolverConfig()
    CONFIG.declare("seed", ConfigValue(default=0, description="The same seed gives the same answer."))
    CONFIG.declare("start", ConfigValue(description="A result, its file or a dict of station flows to start from."))
    CONFIG.declare("warmstart", ConfigValue(True, bool, description="False passes over what an earlier solve left."))
    CONFIG.declare("callback", ConfigValue(description="Gets each new best point; True from it ends the solve."))
    kind: ClassVar[str]  # the name under which it is registered

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".") if part.isdigit())

    def solve(self, model: Any, **keywords: Any) -> Results:
        return solvers.interface.solve(self.kind, self, model, self.config(value=keywords, preserve_implicit=True))

    def __reduce__(self) -> tuple[Any, ...]:
        """Streams and timers stay behind; a log then goes to the other process's own output."""
        settings = self.config.value() | {"name": self.name, "tee": bool(self.config.tee), "timer": None}
        return _rebuilt, (type(self), {name: value for name, value in settings.items() if value is not None})


def _rebuilt(kind: type[_Plugin], settings: dict[str, Any]) -> _Plugin:
    return kind(**settings)


class _Classic(LegacySolverWrapper):
    """The interface of pyomo.environ.SolverFactory, as its `ipopt` has it."""

    def __init__(self, **keywords: Any) -> None:
        keywords = {name: value for name, value in keywords.items() if name not in _OF_EXECUTABLES}
        if "timelimit" in keywords:
            keywords["time_limit"] = keywords.pop("timelimit")
        super().__init__(**{"raise_exception_on_nonoptimal_result": False} | keywords)

    def solve(self, model: Any, *arguments: Any, **keywords: Any) -> Any:
        return solvers.interface.solve_classic(self, model, *arguments, **keywords)

    def set_options(self, options: Any) -> None:
        if isinstance(options, str):
            self.options.update({**self.options.value(), **solvers.interface.options_in(options)})
        else:
            super().set_options(options)

    def has_capability(self, cap: str) -> bool:
        return cap in ("linear", "integer", "quadratic_objective", "quadratic_constraint", "sos1", "sos2")

    def warm_start_capable(self) -> bool:
        return True


class Nbh(_Plugin):
    """The network-based heuristic, for a model from gaspyomo.build_model."""

    CONFIG = _Plugin.CONFIG()
    CONFIG.declare("bound", ConfigValue(default=False, description="Prove a lower bound."))
    CONFIG.declare("gap", ConfigValue(description="The gap at which to stop, as a fraction. It implies `bound`."))
    kind = "nbh"


class NbhPaper(_Plugin):
    """The heuristic as published, for a model from gaspyomo.build_model."""

    kind = "nbh-paper"


class GasDp(_Plugin):
    """The best pressures and unit counts for the fixed flows of a model from gaspyomo.build_model."""

    kind = "gas_dp"


class GasIpopt(_Plugin):
    """Ipopt for any Pyomo model, with exact derivatives and no executable."""

    kind = "gas_ipopt"


class ClassicNbh(_Classic, Nbh):
    """`Nbh` for pyomo.environ.SolverFactory."""


class ClassicNbhPaper(_Classic, NbhPaper):
    """`NbhPaper` for pyomo.environ.SolverFactory."""


class ClassicGasDp(_Classic, GasDp):
    """`GasDp` for pyomo.environ.SolverFactory."""


class ClassicGasIpopt(_Classic, GasIpopt):
    """`GasIpopt` for pyomo.environ.SolverFactory."""


for _classic in (ClassicNbh, ClassicNbhPaper, ClassicGasDp, ClassicGasIpopt):
    _plugin: Any = _classic.__bases__[1]
    SolverFactory.register(_plugin.kind, doc=_plugin.__doc__)(_plugin, _classic)
