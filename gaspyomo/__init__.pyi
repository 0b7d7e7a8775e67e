# The public names, which the manual's API reference lists. Each loads at its first use.

from . import nbh as nbh
from . import plot as plot
from .core.errors import InputError as InputError
from .io.formats import example as example
from .io.formats import read as read
from .io.formats import write as write
from .io.pandapipes import from_pandapipes as from_pandapipes
from .io.pandapipes import to_pandapipes as to_pandapipes
from .io.results.diagnosis import Diagnosis as Diagnosis
from .io.results.plan import Plan as Plan
from .io.results.reading import read_plan as read_plan
from .io.results.reading import read_result as read_result
from .io.results.result import Result as Result
from .io.results.trace import Gain as Gain
from .io.scenarios import scenarios as scenarios
from .model import build_model as build_model
from .network.builder import NetworkBuilder as NetworkBuilder
from .network.builder import from_networkx as from_networkx
from .network.builder import to_networkx as to_networkx
from .network.generator import generate as generate
from .network.network import Network as Network
from .report import write_report as write_report
from .solvers.result import result_of as result_of
from .solvers.warm_start import warm_start as warm_start
from .solvers.warm_start import write_nl as write_nl
from .studies.batch.study import solve_many as solve_many
from .studies.capacity import capacity as capacity
from .studies.compare import compare as compare
from .studies.diagnosis import diagnose as diagnose
from .studies.evaluate import evaluate as evaluate
from .studies.markets import marginal_costs as marginal_costs
from .studies.planning import build_plan_model as build_plan_model
from .studies.planning import plan as plan
from .studies.saving import saving as saving
from .studies.simulation import simulate as simulate
from .studies.solve import solve as solve
from .studies.topology import topology as topology

__version__: str
