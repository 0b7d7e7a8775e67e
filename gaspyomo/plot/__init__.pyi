from .compressor import compressor_map as compressor_map
from .cycle import cycle_cost as cycle_cost
from .gains import convergence as convergence
from .network import network_map as network_map
from .profile import pressure_profile as pressure_profile
from .solvers import comparison as comparison
from .study import scenarios as scenarios
