"""The tuning of the search for a plan."""

from gaspyomo.native.layouts import Course
from gaspyomo.nlp.backends import Options
from gaspyomo.nlp.ipopt import near_start

# Gas that is missing or left over, in the scaled objective: some 3 MW for each kg/s, far above any marginal cost.
PENALTY = 300.0
ODD = 3.0  # times that, for gas that no cut of a nomination explains
SOONER = 0.3  # by this share it is dearer at the start than at the end, so that a network lasts as long as it can
NO_SLACK, LITTLE = 1e-6, 0.05  # of the usual flow

TRIAL = Course(barrier=1.0, push=0.01, violation=1e-8, gap=1e-6, iterations=60)
CAREFUL: Options = {**near_start(1e-2), "mu_init": 1e-1, "tol": 1e-6, "max_iter": 300, "mumps_pivot_order": 0}
LAST: Options = {**near_start(1e-8, multipliers=True), "tol": 1e-6, "max_iter": 8, "mumps_pivot_order": 0}
START: Options = {"tol": 1e-8, "constr_viol_tol": 1e-10, "bound_relax_factor": 0.0, "max_iter": 300}
OWN_INTEGERS = 20  # solves of a branch and bound on the user's integers

COARSE = 60.0  # minutes; modes and counts are chosen on such steps first
SEARCHING = 0.4  # of a time limit, after which a search that has a plan leaves the rest to finish it
FINISHING = 2.0  # times as long as building and compiling a model: what it takes to solve and verify it too
LEVELS = 0.75, 0.25, 1.0, 0.0  # the quantiles of the demand that stand for the horizon, after its mean
FIRST_LOOK = 3.0  # h after a trip; the horizon is doubled for as long as the network lasts
PERIODS = 7
LEAST_COST = 0.02  # scaled, for each time: stations that cost less are as good as free
ROUNDS = 6
RETIMING = 0.07  # of the trials, for the times of the changes on the finer steps
HOPELESS = 10.0  # times the stations' cost: of a trial that is dearer by so much, no hour is likely to serve
GAIN = 2e-4  # of the stations' cost: a round that gains less is the last
SWITCH = 0.05  # hours of a running station's mean cost, that a change must gain even where starts are free
TRIALS, TRIAL_SIZE = 120, 200  # solves of the whole, where a time has so many free variables; fewer where it has more
FEWEST_TRIALS = 4  # with a time limit, any network may have them all

# The replay must agree well within what a plan promises, so that another fine grid finds the same.
MARGIN = 0.8
CALMER = 5.0  # times the smoothing, with each refinement after the first
OPENING = 3.0  # bar across which a link may open: after a trip, and once a plan that switches has failed its replay
REFINEMENTS = 4
