# Loaded at first use: neither `import pyomo.environ` nor a command's check of its input waits for CasADi and Ipopt.
from . import interface as interface
from . import warm_start as warm_start
