"""Problems with periods."""

# The outcomes of one step
MOST_OUTCOMES = 4000  # With more corners than this, the two-stage method finds a step's worst case.
CORNERS_TRIED = 200  # So it does if more than this many times as many points would have to be tried.
THRESHOLD_STEPS = 60  # The threshold of a CVaR is searched in at most this many steps.
TOURED_OUTCOMES = 1000  # Up to this many samples are solved in an order in which each is near the last.

# The programs of a step
SOLVE_WORK = 1e-5  # A compiled solve takes this much work.
ENTRY_WORK = 2e-8  # Each entry of its matrix adds this much.
BACKEND_SOLVE_WORK = 1.5e-4  # A backend's solve takes this much more.
PROGRAM_WORK = 1e-3  # Setting up a program takes this much.
TASK_WORK = 0.02  # Solves are handed to threads in tasks of about this much work.
THREADED_WORK, CLUSTER_WORK = 0.006, 0.15  # Less work than this is not worth threads, or other processes.

# Dual dynamic programming
FIRST_PLANS = 10  # The first states come from so many plans that each foresee one path.
# A state is near the recent ones within so many of their spreads, plus this share of their largest entry.
NEAR_SPREADS, NEAR_SHARE = 2.0, 0.05
FARTHEST = 64.0  # One that is further is visited at up to this many times less than its distance.
FAR_SHARE = 0.25  # It keeps this share of its priority.
FIRST_REACHES = 0.5, 1.0, 3.0, 12.0  # Cuts are also made at these multiples of their range from them.
FULL_GROWTH = 0.6  # A full pass brings this many new states for each point that it works out afresh.
LOWER_GROWTH = 0.05  # A pass for the lower bound visits this share of the states that such passes have had.
LONG_PASS = 0.01  # Those passes start when a full one takes this much work for each step.
LOWER_SHARES = 0.3, 1.0  # They get this share of the full passes' work: the latter while they gain more.
FULL_FORWARD_WORK = 0.002  # A forward pass samples the outcomes if all of them take more work for one state.
FEASIBILITY_CUTS = 3  # A state without a reaction gives at most this many.
FEW_ENTRIES = 60  # A bound with more cuts or points than this drops those that have long been idle.
MOST_STATES = 20_000  # The search gives up when a step has had this many.
IDLE_PASSES = 4  # It also does after this many passes that added nothing.
STALLED = 0.003  # Where only the lower bound counts, a pass adds nothing if it closes less of the gap.
STALL_GROWTH = 6.0  # After a run of such passes, the search ends once the states have grown by this factor.
RECHECK_WORK = 10.0  # `verify` may go on searching for this much work, to bring a lower bound back.

# Sets of whole paths
FIRST_REACTIONS = 6  # In the first decision rule, this many variables react to each value.
RULE_GROWTH = 1.7  # In each further one, this many times more do.
FIRST_RULE_AFTER = 0.2  # Beside dynamic programming, rules wait for this much work.
RULES_AFTER, EARLY_RULES = 3.0, 0.5  # Until this much work, they get only this part of their usual share.
URGENT_RULES = 4.0  # Without a guarantee, they may take this many times the work so far.
MOST_RULE_ENTRIES = 1_500_000  # A rule whose program would be larger is not tried.
DIFFUSION_STEPS = 40  # The variables that are near a value are found by a random walk of this many steps.
MOST_REWEIGHTINGS = 200  # A tree of samples is solved with at most this many sets of weights.
FIRST_PATHS = 16  # The first tree of paths gains this many in a round.
MOST_TREE_ENTRIES = 600_000  # The tree stops growing at this size.
IDLE_TREES = 6  # The search for paths gives up after this many rounds without a gain.
CENTRES_PER_PATH = 4  # A path is open to the mass of this many samples, the nearest.
LARGE_ENTRY_WORK = 1e-5  # Each entry of the program of a rule or a tree takes about this much work.

# The policy and the result
MISS_PENALTY = 100.0  # A policy that cannot reach its next state pays this many times its largest cost.
NEWS_SECONDS = 0.5  # A long pass reports this often.
WORST_PATHS = 1000  # A result lists its worst case if that has at most this many paths.
CHECKED_PATHS = 3  # A policy is run on this many paths before it is returned.
