# Loaded at a plug-in's first solve: `import pyomo.environ` must not wait for CasADi, SciPy and Ipopt.
from . import interface as interface
