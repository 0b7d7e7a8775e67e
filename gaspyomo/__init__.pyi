# The public names. Each stays for good; see tests/released.

from . import plot as plot
from .base.errors import InputError as InputError
from .io.pandapipes import from_pandapipes as from_pandapipes
from .io.pandapipes import to_pandapipes as to_pandapipes
from .io.plans import read_plan as read_plan
from .io.reading import example as example
from .io.reading import read as read
from .io.results import read_result as read_result
from .io.scenarios import scenarios as scenarios
from .io.writing import write as write
from .model import build_model as build_model
from .network.builder import NetworkBuilder as NetworkBuilder
from .network.generator import generate as generate
from .network.graph import from_networkx as from_networkx
from .network.graph import to_networkx as to_networkx
from .network.network import Network as Network
from .report import write_report as write_report
from .results.diagnosis import Diagnosis as Diagnosis
from .results.plans import Plan as Plan
from .results.result import Result as Result
from .solvers.warm_start import warm_start as warm_start
from .solvers.warm_start import write_nl as write_nl
from .studies.batch.study import solve_many as solve_many
from .studies.capacity import capacity as capacity
from .studies.compare import compare as compare
from .studies.diagnosis import diagnose as diagnose
from .studies.marginals import marginal_costs as marginal_costs
from .studies.planning import build_plan_model as build_plan_model
from .studies.planning import plan as plan
from .studies.saving import saving as saving
from .studies.simulation import simulate as simulate
from .studies.solve import solve as solve
from .studies.topology import topology as topology
from .view.result import result_of as result_of

__version__: str
