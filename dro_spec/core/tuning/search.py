"""The cutting-plane loop, its master problem, and the driver around them."""

# The loop
MANY_ROUNDS = 12  # before this many rounds, the search is reluctant to call itself slow
RELUCTANCE = 3  # it then waits this many times as long; so does a bound that could not close the gap
GAIN_DIVISOR, SLOW_GAIN_DIVISOR = 20, 500  # a heuristic cut must gain the allowed gap over this
SLOW_WORK = 0.15  # after this much work in rounds, it turns to a trust region or to copies of the recourse
INTEGER_BY_TIME = 0.2  # by this share of the time limit, integers are enforced so that there is a decision
PROGRESS_SECONDS = 0.5  # between reports during a long proof
LAST_SECONDS = 0.5  # that a stopped search may spend on its worst case

# The schedule of upper bounds
ROUNDS_BEFORE_EXACT_BOUND = 8  # an exact bound, such as the extensive form, waits for this many rounds
QUICK_RUN = 0.5  # a run with less work needs no bound
QUICK_SHARE = 0.03  # but bounds start once this share of the time limit is gone
PRESSED_SHARE = 0.15  # and after this share they get all the work they want, while the gap is wide
NEARLY_CLOSED = 20  # within this many times the gap that was asked for, a bound may close it
GOOD_CANDIDATE = 0.2  # a costly bound waits for a candidate within this share of the gap
OVERRUN = 6.0  # under a time limit, a bound that takes this many times its expected work lets another try
OVERRUN_GROWTH, LEAST_BOUND_WORK = 3, 0.2  # it then gets so much more patience; a step counts as this much
INSURANCE = 0.2  # the share of the work for bounds that matter only if the run is stopped

# The master problem
HEAVY_WEIGHT = 0.03  # a sample with more weight gets a level of its own
LARGE_RECOURSE = 500  # with more entries than this, samples share levels in three times as many groups
SMALL_MASTER = 10_000  # entries up to which a warm solve takes time by its rows alone
ROOMY_MASTER = 50_000  # entries up to which a round may add many cuts
MOST_MAGNIFICATION = 1e6  # of the master's costs, to get finer duals from the solver
WHOLE_POOL = 4  # a part with at most this many dual vertices starts with all of them as cuts
LARGE_COPY = 1000  # a copy with more rows leaves out those that have never had a multiplier
LARGE_COPIES = 4000  # with more rows in copies, the master is never rebuilt and gets no trust region
BOUND_SHARE = 0.25  # of the master's work goes to solves outside the trust region, for the lower bound
FIRST_RADIUS, LEAST_RADIUS = 0.05, 1e-5  # of the trust region, relative to a typical variable
MOST_FAILURES = 3  # steps that may fail before the trust region shrinks
DROPPING_ENTRIES = 40_000  # a master with more entries drops its idle cuts
PATIENCE, SUPPORT_PATIENCE = 10, 2  # solves for which a cut may be idle; a support cut has many rows
MOST_LINEAR_DELETIONS, MOST_INTEGER_DELETIONS = 24, 12  # cuts that the certificate tries to do without
DELETION_ENTRIES = 20_000  # and only in a master with at most this many entries

# Integers
ROUNDS_AT_FIXED_INTEGERS = 10  # linear rounds that follow each integer solve
FEW_LINKING = 100  # with at most this many linking variables, the integer master starts without copies
SOLVES_WITH_CUTS, GAIN_OF_CUTS = 4, 0.1  # it tries them once so many solves close less of the gap than this
SOLVES_WITH_COPIES, GAIN_OF_COPIES = 2, 0.3  # and keeps them if so many solves then close this much
LARGE_INTEGER_MASTER = 5000  # with more entries it is solved loosely, and rounding is tried first
MOST_DIVES = 60  # rounding steps of the diving heuristic
TREE_INTEGERS = 100  # with more integers, the solver's cuts and heuristics beat our own tree
TREE_TRIAL_WORK = 0.3  # the tree gets this much work before its progress is judged
TREE_TRIAL_RELAXATIONS = 10  # or the work of this many relaxations of the extensive form
TREE_DOUBLINGS = 6  # it goes on if it would close the gap by doubling its work this many times
TREE_SLICE, NODE_WORK = 0.05, 5e-4  # the most work between two rounds, and the overhead of a node
DIVE_SHARE = 0.5  # a dive ends once its node's bound has crossed this share of the gap
RELIABLE_TRIALS, STRONG_BRANCHES = 1, 8  # trials behind a pseudocost, and variables that a node may try

# The extensive form
RACE_FROM_WORK = 0.02  # after this much work, it is solved beside the rounds
SMALL_EXTENSIVE_ROWS = 50_000  # up to here it replaces the integer master, and the rounds wait for it
GROWING_EXTENSIVE_ROWS = 10_000  # the same limit for one that gains scenarios, and is solved again each time
MOST_EXTENSIVE_ENTRIES = 3_000_000  # a larger one is never built
MOST_COPIED_OUTCOMES = 300  # up to this many listed outcomes each have a copy from the start
EXTENSIVE_GAP, EXTENSIVE_TIME_SHARE = 0.95, 0.97  # the solver's shares of the gap, and of the time left
LARGEST_BLOCK = 0.34  # it is also solved in blocks, if none has more than this share of the integers
SMALLEST_BLOCK, MOST_BLOCKS = 5, 200  # and if the largest has this many, and the blocks are at most so many
LAGRANGIAN_PASSES, PASSES_A_CROSSOVER = 12, 3  # the most passes over those, and how many are combined
FIRST_LAGRANGIAN_GAIN, LEAST_LAGRANGIAN_GAIN = (
    0.01,
    1e-4,
)  # shares of the bound that a step aims for, and needs
POLL_SECONDS = 0.02  # between two looks at the solver's solutions
NEARBY_MASSES = (0.9, 0.97, 1.0, 1.03, 1.1)  # times the worst masses: where a divergence is approximated

# Separation by dual vertices
MANY_SAMPLES = 100  # from here the known vertices are tried before any sample is solved
QUICK_PROOF = 0.05  # a proof with less work is run to its end, even if it has found a cut
DISCOVERY_SHARE, MOST_DISCOVERY_SHARE = 0.05, 0.8  # of a long proof, for heuristics; each success doubles it
REMEMBERED_CUTS = 2  # the newest cuts for each level that a `Memory` keeps
MOST_SUPPORT_CUTS = 30  # a certificate with more vertices keeps each cut at its own point

# Separation by scenarios
MOST_LEVELS = 32  # samples share levels in at most this many groups
MOST_POINTS, MOST_NUMBERS = 500_000, 20_000_000  # limits on a list of all integer outcomes
MOST_CELLS = 5000  # limit on the convex sets that must each be searched
FEW_POINTS = 1000  # among more listed points, only those that have mattered are tried until a proof is due
CUTS_PER_ROUND, RAYS_PER_ROUND = 8, 16  # the most that one search for a worst case returns
CLIMB_STEPS, CLIMB_STARTS = 6, 4  # of the local search within a convex set
CELL_WORK = 0.02  # expected of one proof within a convex set
LARGE_CELL, EXACT_OVER_RULE = 8, 10  # from so many values a rule is tried first; a proof costs so much more
CELLS_AT_ONCE = 32  # whose rules are prepared, and then fitted on all threads
KEPT_ENTRIES, ENTRIES_OF_A_SOLVER = 5_000_000, 2000  # memory for warm solvers, and the overhead of each
FIRST_POINTS, NUMBERS_AT_ONCE = 8, 500_000  # the first batch of recourse solves, and the size of later ones
SOLVE_WORK, WORK_PER_ENTRY = 1e-4, 5e-7  # of one confirmed recourse solve

# The driver
CHECKING_SECONDS, CHECKING_SHARE = (
    1.0,
    0.1,
)  # by which the checker may overrun a time limit, to save an answer
GRACE = 0.25  # seconds that a step gets after the time limit, so that a stopped run has something to show
FRACTIONS_FIRST = 0.3  # work in fractions before an oracle's word is considered
FRACTIONS_BRIEF, FRACTIONS_LONG = 3.0, 60.0  # work in fractions where they may help, and as a last resort
SIZING_POINTS = 20  # at which the sizes of terms are measured, to rescale a problem
LARGE_MODEL = 5000  # entries from which widely ranging costs alone do not bring in the precise backend
LARGE_MODEL_COSTS = 1e3  # unless they exceed the usual range by this factor
RECHECKED_POINTS = 2000  # listed outcomes up to which the checker works out the upper bound again
SUMMARY_WORK, SUMMARY_BATCH = 0.5, 8  # for the costs of the scenarios that a summary shows
BIG_M_GUESSES = ((0, 30.0), (0, 3000.0), (1, 30.0))  # ordinary jumps in size, and room left for a big M
