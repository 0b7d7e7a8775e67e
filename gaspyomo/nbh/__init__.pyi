# What a user's own move or pressure subsolver works with.

from .arrays.cycles import Cycle as Cycle
from .arrays.points import Point as Point
from .arrays.points import Trials as Trials
from .dp.pressures import DpSolution as DpSolution
from .dp.pressures import Round as Round
from .moves import MOVES as MOVES
from .moves import Move as Move
from .moves import SimpleMove as SimpleMove
from .state import Search as Search
from .subsolver import PressureTask as PressureTask
