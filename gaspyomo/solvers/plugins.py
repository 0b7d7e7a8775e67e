"""The SolverFactory plug-ins. Importing this file registers them; the solvers load at first use."""

from typing import Any, ClassVar

from pyomo.common.config import ConfigValue
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results

from gaspyomo import solvers
from gaspyomo._version import __version__


class _Plugin(SolverBase):
    CONFIG = SolverConfig()
    CONFIG.declare("seed", ConfigValue(default=0, description="The same seed gives the same answer."))
    CONFIG.declare("start", ConfigValue(description="A result, its file or a dict of station flows to start from."))
    CONFIG.declare("warmstart", ConfigValue(True, bool, description="False passes over what an earlier solve left."))
    kind: ClassVar[str]  # the name under which it is registered

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".") if part.isdigit())

    def solve(self, model: Any, **keywords: Any) -> Results:
        return solvers.interface.solve(self.kind, self, model, self.config(value=keywords, preserve_implicit=True))


class _Classic(LegacySolverWrapper):
    """The interface of pyomo.environ.SolverFactory."""

    def solve(self, model: Any, *arguments: Any, warmstart: bool = True, start: Any = None, **keywords: Any) -> Any:
        # The wrapper would keep one call's options for all later calls.
        options, time_limit = dict(self.options.value()), self.config.time_limit
        try:
            self.config.warmstart, self.config.start = warmstart, start
            return super().solve(model, *arguments, **keywords)
        finally:
            self.options.reset()
            self.options.update(options)
            self.config.time_limit, self.config.start = time_limit, None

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


for _plugin in (Nbh, NbhPaper, GasDp, GasIpopt):
    SolverFactory.register(_plugin.kind, doc=_plugin.__doc__)(_plugin, type(_plugin.__name__, (_Classic, _plugin), {}))
