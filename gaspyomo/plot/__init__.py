"""Pictures of networks and results. Each function takes a matplotlib `ax`, or makes one, and returns it."""

from gaspyomo.plot.compressor import compressor_map
from gaspyomo.plot.cycle import cycle_cost
from gaspyomo.plot.gains import convergence
from gaspyomo.plot.network import network_map
from gaspyomo.plot.profile import pressure_profile
from gaspyomo.plot.solvers import comparison
from gaspyomo.plot.study import scenarios

__all__ = ["comparison", "compressor_map", "convergence", "cycle_cost", "network_map", "pressure_profile", "scenarios"]
