# Loaded at first use: neither `import pyomo.environ` nor a command's check of its input waits for CasADi and Ipopt.
from . import ampl as ampl
from . import interface as interface
