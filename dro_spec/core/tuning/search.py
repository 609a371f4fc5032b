"""The cutting-plane loop, its master problem, and the driver around them."""

# The loop
MANY_ROUNDS = 12  # Before this many rounds, the search is reluctant to call itself slow.
RELUCTANCE = 3  # It then waits this many times as long. So does a bound that could not close the gap.
# A heuristic cut must gain the allowed gap divided by the first, or by the second in a slow search.
GAIN_DIVISOR, SLOW_GAIN_DIVISOR = 20, 500
SLOW_WORK = 0.15  # After this much work in rounds, the master gets a trust region or copies of the recourse.
INTEGER_BY_TIME = 0.2  # Integers are enforced by this share of the time limit, so that there is a decision.
PROGRESS_SECONDS = 0.5  # A long proof reports its progress this often.
LAST_SECONDS = 0.5  # A stopped search may spend this long on its worst case.

# The schedule of upper bounds
ROUNDS_BEFORE_EXACT_BOUND = 8  # An exact bound, such as the extensive form, waits this many rounds.
QUICK_RUN = 0.5  # A run with less work than this needs no bound.
QUICK_SHARE = 0.03  # Bounds start regardless once this share of the time limit is gone.
PRESSED_SHARE = 0.15  # After this share they get all the work that they want, while the gap is wide.
NEARLY_CLOSED = 20  # A bound may close a gap that is within this many times the one asked for.
GOOD_CANDIDATE = 0.2  # A costly bound waits for a candidate within this share of the gap.
LARGE_GAIN = 0.5  # A bound whose last call closed this share of the gap gets the next turn too.
OVERRUN = 6.0  # Under a time limit, a bound that takes this many times its expected work lets another try.
# Its patience then grows by this factor. A call is expected to take at least this much work.
OVERRUN_GROWTH, LEAST_BOUND_WORK = 3, 0.2
INSURANCE = 0.2  # This share of the work goes to bounds that matter only if the run is stopped.

# The master problem
HEAVY_WEIGHT = 0.03  # A sample with more weight gets a level of its own.
LARGE_RECOURSE = 500  # With more entries in a part, samples share levels in three times as many groups.
SMALL_MASTER = 10_000  # Up to this many entries, the time of a warm solve depends on its rows alone.
ROOMY_MASTER = 50_000  # Up to this many entries, a round may add many cuts.
MOST_MAGNIFICATION = 1e6  # The master's costs are magnified by at most this, to get finer duals.
WHOLE_POOL = 4  # A part with at most this many dual vertices starts with all of them as cuts.
LARGE_COPY = 1000  # A copy with more rows leaves out those that have never had a multiplier.
LARGE_COPIES = 4000  # With more rows in copies, the master is never rebuilt and gets no trust region.
BOUND_SHARE = 0.25  # This share of the master's work goes outside the trust region, for the lower bound.
# The trust region starts at, and may shrink to, these shares of a typical variable.
FIRST_RADIUS, LEAST_RADIUS = 0.05, 1e-5
MOST_FAILURES = 3  # The trust region shrinks after this many steps have failed.
DROPPING_ENTRIES = 40_000  # A master with more entries drops its idle cuts.
# A cut may be idle for so many solves. A support cut has many rows, so it goes sooner.
PATIENCE, SUPPORT_PATIENCE = 10, 2
# The certificate tries to do without at most this many cuts.
MOST_LINEAR_DELETIONS, MOST_INTEGER_DELETIONS = 24, 12
DELETION_ENTRIES = 20_000  # It tries only in a master with at most this many entries.

# Integers
ROUNDS_AT_FIXED_INTEGERS = 10  # This many linear rounds follow each integer solve.
FEW_LINKING = 100  # With at most this many linking variables, the integer master starts without copies.
SOLVES_WITH_CUTS, GAIN_OF_CUTS = 4, 0.1  # It tries them once so many solves close less of the gap than this.
SOLVES_WITH_COPIES, GAIN_OF_COPIES = 2, 0.3  # It keeps them if so many solves then close this much.
LARGE_INTEGER_MASTER = 5000  # With more entries it is solved loosely, and rounding is tried first.
MOST_DIVES = 60  # The diving heuristic takes at most this many rounding steps.
TREE_INTEGERS = 100  # With more integers, the solver's cuts and heuristics beat our own tree.
TREE_TRIAL_WORK = 0.3  # The tree gets this much work before its progress is judged.
TREE_TRIAL_RELAXATIONS = 10  # It may instead get the work of this many relaxations of the extensive form.
TREE_DOUBLINGS = 6  # It goes on if it would close the gap by doubling its work this many times.
# It does at most this much work between two rounds, and each node has this overhead.
TREE_SLICE, NODE_WORK = 0.05, 5e-4
DIVE_SHARE = 0.5  # A dive ends once its node's bound has crossed this share of the gap.
# A pseudocost is trusted after so many trials, and a node tries at most so many variables.
RELIABLE_TRIALS, STRONG_BRANCHES = 1, 8

# The extensive form
RACE_FROM_WORK = 0.02  # After this much work, it is solved beside the rounds.
SMALL_EXTENSIVE_ROWS = 50_000  # Up to this size it replaces the integer master, and the rounds wait for it.
GROWING_EXTENSIVE_ROWS = 10_000  # One that gains scenarios is solved many times, so its limit is lower.
MOST_EXTENSIVE_ENTRIES = 3_000_000  # A larger one is never built.
MOST_COPIED_OUTCOMES = 300  # Up to this many listed outcomes each have a copy from the start.
# The solver gets these shares of the gap and of the time left.
EXTENSIVE_GAP, EXTENSIVE_TIME_SHARE = 0.95, 0.97
LARGEST_BLOCK = 0.34  # It is also solved in blocks, if none has more than this share of the integers.
# The largest block needs so many integers, and so many blocks are allowed.
SMALLEST_BLOCK, MOST_BLOCKS = 5, 200
# The blocks get at most so many passes, whose solutions are combined so many at a time.
LAGRANGIAN_PASSES, PASSES_A_CROSSOVER = 12, 3
# The first step aims to gain this share of the bound, and a later one needs this share.
FIRST_LAGRANGIAN_GAIN, LEAST_LAGRANGIAN_GAIN = 0.01, 1e-4
POLL_SECONDS = 0.02  # The search looks at the solver's solutions this often.
# A divergence is approximated at these multiples of the worst masses.
NEARBY_MASSES = (0.9, 0.97, 1.0, 1.03, 1.1)

# Separation by dual vertices
MANY_SAMPLES = 100  # From this many samples, the known vertices are tried before any sample is solved.
QUICK_PROOF = 0.05  # A proof with less work is run to its end, even if it has found a cut.
# Heuristics get between these shares of a long proof. Each success doubles their share.
DISCOVERY_SHARE, MOST_DISCOVERY_SHARE = 0.05, 0.8
REMEMBERED_CUTS = 2  # A `Memory` keeps this many of the newest cuts for each level.
MOST_SUPPORT_CUTS = 30  # A certificate with more vertices keeps each cut at its own point.

# Separation by scenarios
MOST_LEVELS = 32  # Samples share levels in at most this many groups.
# A list of all integer outcomes must stay within these sizes.
MOST_POINTS, MOST_NUMBERS = 500_000, 20_000_000
MOST_CELLS = 5000  # At most this many convex sets are searched one by one.
FEW_POINTS = 1000  # Among more listed points, only those that have mattered are tried until a proof is due.
CUTS_PER_ROUND, RAYS_PER_ROUND = 8, 16  # One search for a worst case returns at most this many.
CLIMB_STEPS, CLIMB_STARTS = 6, 4  # The local search in a convex set has this many steps and starts.
CELL_WORK = 0.02  # One proof within a convex set is expected to take this much work.
# From so many values a rule is tried first. An exact proof takes so many times its work.
LARGE_CELL, EXACT_OVER_RULE = 8, 10
CELLS_AT_ONCE = 32  # The rules of this many convex sets are prepared, and then fitted on all threads.
# Warm solvers keep at most so many entries in all, and each has this overhead.
KEPT_ENTRIES, ENTRIES_OF_A_SOLVER = 5_000_000, 2000
# The first batch of recourse solves has so many points, and later ones have so many numbers.
FIRST_POINTS, NUMBERS_AT_ONCE = 8, 500_000
# A confirmed recourse solve takes this much work, and this much more for each entry.
SOLVE_WORK, WORK_PER_ENTRY = 1e-4, 5e-7

# The driver
# To save an answer, the checker may overrun a time limit by these seconds and this share.
CHECKING_SECONDS, CHECKING_SHARE = 1.0, 0.1
# A step gets this many seconds after the time limit, so that a stopped run has something to show.
GRACE = 0.25
FRACTIONS_FIRST = 0.3  # This much work is done in fractions before an oracle's word is considered.
# Fractions get the first amount of work where they may help, and the second as a last resort.
FRACTIONS_BRIEF, FRACTIONS_LONG = 3.0, 60.0
SIZING_POINTS = 20  # To rescale a problem, the sizes of its terms are measured at this many points.
LARGE_MODEL = 5000  # With more entries, widely ranging costs alone do not bring in the precise backend.
LARGE_MODEL_COSTS = 1e3  # They still do if they exceed the usual range by this factor.
RECHECKED_POINTS = 2000  # Up to this many listed outcomes, the checker works out the upper bound again.
# A summary spends this much work on its scenarios' costs, in such batches.
SUMMARY_WORK, SUMMARY_BATCH = 0.5, 8
# Each guess says how many jumps in size are ordinary, and how much room is left for a big M.
BIG_M_GUESSES = ((0, 30.0), (0, 3000.0), (1, 30.0))
