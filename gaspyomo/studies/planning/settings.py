"""The tuning of the search for a plan."""

from gaspyomo.kernels.arrays import InteriorOptions
from gaspyomo.nlp.local import LocalOptions, near_start
from gaspyomo.nlp.verify import TOLERANCE

# Gas that is missing or left over. Its price in the scaled objective is some 3 MW for each kg/s.
SLACK_PENALTY = 300.0
UNEXPLAINED_FACTOR = 3.0  # on that, for gas that no cut of a nomination explains
EARLY_SURCHARGE = 0.3  # at the start over the end, so that a network lasts as long as it can
NO_SLACK = 1e-6  # of the usual flow
LITTLE_SLACK = 0.05

# The local solves.
CAREFUL = LocalOptions(
    None, {**near_start(1e-2), "mu_init": 1e-1, "tol": 1e-6, "max_iter": 300, "mumps_pivot_order": 0}
)
TRIAL = LocalOptions(
    InteriorOptions(barrier=1.0, push=0.01, violation=1e-8, gap=1e-6, iterations=60, damping=1e-4, centred=0.1), None
)
SETTLE = LocalOptions(  # a point that nearly meets its rows
    InteriorOptions(barrier=1e-6, push=1e-7, violation=1e-9, gap=1e-2, iterations=20, damping=1e2), None
)
WELL_MET = 0.8 * TOLERANCE  # by a row, scaled: its point can be verified
NEARLY_MET = 1e-3  # likewise: a few more steps may meet it
TRIAL_TOLERANCE = 1e-5  # of a row, scaled
LARGE_NLP = 10_000  # columns, from which Ipopt takes too long to be asked about a point that meets all rows
LAST = LocalOptions(
    None, {**near_start(1e-8, multipliers=True), "tol": 1e-6, "max_iter": 8, "mumps_pivot_order": 0}, is_warm=True
)
FIRST_TIME = LocalOptions(None, {"tol": 1e-8, "constr_viol_tol": 1e-10, "bound_relax_factor": 0.0, "max_iter": 300})
USER_INTEGER_SOLVES = 20  # of a branch and bound on the user's integers

# The search.
COARSE_STEPS = 180.0, 60.0  # minutes; modes and unit counts are chosen on such steps first
LARGE_NETWORK = 100  # nodes and pipes in cells, from which the longest of those steps are worth their model
SAVES_WORK = 0.7  # the most times that longer steps may have, as a share of the shorter ones'
ALIKE_LOAD = 0.03  # periods whose demands differ by less get the same choices
DEMAND_QUANTILES = 0.75, 0.25, 1.0, 0.0  # that stand for the horizon, after its mean
FIRST_HORIZON = 3.0  # h after a trip; the horizon is doubled for as long as the network lasts
MAX_PERIODS = 7
PATIENCE_WITHOUT_PLAN = 2.0  # times the usual work, for a period that has no point yet; see `SteadyPeriods`
PATIENCE_WITH_PLAN = 0.5
USUAL_WORK = 100.0, 750.0  # the range that a period's work is taken to lie in for that, in DP solves
NEGLIGIBLE_COST = 0.02  # scaled, for each time: stations that cost less are as good as free
MAX_ROUNDS = 6
RETIMING_SHARE = 0.4  # of the trials, for the times of the changes on hourly steps
FINE_RETIMING_SHARE = 0.07  # likewise on shorter ones; on a large network, that gains less than it takes
HOPELESS_FACTOR = 10.0  # no hour of a trial is likely to serve if it costs so many times the stations' cost more
MIN_GAIN = 2e-4  # of the stations' cost: a round that gains less is the last
SWITCH_HOURS = 0.05  # of a running station's mean cost, that a change must gain even where starts are free
MAX_TRIALS = 120  # solves of the whole horizon; fewer where a time has more free variables than TRIAL_SIZE
TRIAL_SIZE = 200
LONG_HORIZON = 36.0  # h; beyond it each time takes longer in a solve, and a large NLP gets fewer trials for that
LONG_SHARE = 0.25  # of them, at least
MIN_TRIALS = 4
MORE_WITHOUT_PLAN = 30  # trials, beyond twice the usual ones; fewer on an NLP of more than 4 × LARGE_NLP

# The time limit.
SEARCH_SHARE = 0.4  # of it, after which a search that has a plan leaves the rest to finish that
FINISH_FACTOR = 4.0  # building, solving and verifying a model takes so many times as long as building it
VERIFY_FACTOR = 0.8  # likewise, verifying it
GRACE = 0.5, 0.05  # seconds, or a share of the limit, by which a replay may pass it

# The replay.
REPLAY_MARGIN = 0.8  # of the error that a plan promises, so that another fine grid agrees too
SMOOTHING_GROWTH = 5.0  # with each refinement after the first
MAX_OPENING_GAP = 3.0  # bar across which a link may open after a trip, or once a plan has failed its replay
MAX_REFINEMENTS = 4
