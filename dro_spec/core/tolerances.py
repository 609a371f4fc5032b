"""Every tolerance, with what it decides.

Double precision carries 1e-16, a factorisation loses a few more digits, and the solvers work to 1e-9.
"""

# THE CHECKER. These are relative to the sum of the sizes of the terms tested, so units do not matter.

BACKWARD_ERROR = 1e-9  # A row or a reduced cost may be violated by this much.
RULE_ERROR = 4e-9  # A decision rule may err more, since it was first tested in other units.
FORMULA_ERROR = 1e-10  # The terms of a stored affine function may cancel, so they are allowed less.
COST_ERROR = 1e-8  # Two costs that each come from accepted solutions agree to this.
ROUNDING = 1e-12  # A difference this small comes from arithmetic alone, and changes no claim.
CANCELLATION = 1e-14  # Terms that cancel leave this much in place of a zero.
LAST_DIGITS = 4e-16  # A huge number holds the ordinary ones that were added to it this exactly.
POINT_ERROR = 1e-14  # A computed point is off by this share of the largest value of each coordinate.
CONE_STEP_ERROR = 1e-10  # A point from a cone program may also be off by this share of a typical step.
MEAN_ERROR = 4 * ROUNDING  # A mean that counts as inside the support is off by less than this share.
SOLUTION_NOISE = 1e-9  # An entry below this share of a scaled solution's largest may be a zero.
SCALED_ZERO = 1e-11  # A smaller entry of a scaled solution is set to zero before any test.
PARALLEL_BITS = 42  # Rows whose ratios agree to this many bits are multiples of each other.
BUDGET_ROUNDING = 1e-12  # A budget's sum this near to a limit or to an integer equals it.
MIN_PROBABILITY = 1e-7  # One minus a smaller probability keeps too few of its digits.
TRUSTED_INTEGERS = 6  # With more integers and no wide range, the solver's lower bound is not solved again.
LARGE_COUNT = 1e5  # A larger integer has the tolerance of one of this size, and its own rounding.
WIDEST_GAP = 0.1  # This is the gap that `optimal` means in a policy file that does not state one.
MAX_SCALE_RATIO = 100.0  # A policy's stored scales may differ from the problem's by this factor.

# Big Ms and wide ranges

WIDE_RANGE = 1e6  # A solver is not trusted on scaled numbers that span a larger ratio.
BIG_M = 1e5  # A big M is at least this many times the smallest term in its part of the model.
BIG_M_JUMP = 100.0  # It is also at least this many times the sum of all smaller terms.
MINOR_TERM = 1e-4  # A term below this share of its row's constant is ignored in finding big Ms.
KEPT_DIGITS = 1e-7  # A constant that would change by more when added to a big M is kept apart from it.
BIG_M_MISS = 1e-7  # Near a big M, a piece may miss a row by this share of the row's ordinary terms.
HUGE_TERM_SHARE = 1e-5  # A huge term adds this share of its usual allowance, which covers its rounding.
MAX_COVERAGE_MISS = 0.01  # Coverage forgives a huge term's rounding up to this share of the smallest term.

# THE USER'S DATA

SUPPORT_SLACK = 1e-7  # A value may lie outside the support by this share of its range.
RANGE_WARNING, RANGE_LIMIT = 1e5, 1e7  # A range this many times its data gets a warning, or is refused.
DATA_ZERO = 1e-9  # Smaller data are zero but for rounding, and say nothing of the scale.
SEMIDEFINITE = 1e-8  # A matrix of correlations may be this far from symmetric and semidefinite.
ZERO_EIGENVALUE = 1e-13  # Its eigenvalues below this share of the largest are zero but for rounding.
EDGE_SLACK = 1e-7  # A decision that only just suffices may miss a row by this share at a point.
BINDING_SLACK = 1e-7  # A summary calls a row with less relative slack binding.
PLAN_FEASIBLE, PLAN_INTEGRAL = 1e-6, 1e-5  # A given plan may be off by other solvers' usual tolerances.
NO_BOUND = 1e20  # A variable's bound of this size or more means no bound, as it does to the solvers.

# THE SEARCH. These apply to the scaled problem, where uncertain values span [−1, 1] and entries and small
# costs are near one. They only steer, because whatever the search claims goes to the checker.

# Bounds and the gap

SLOPE_RANGE = 1e4  # A proven big M of an oracle is used only up to this multiple of the numbers beside it.
SOLVER_TOLERANCE = 1e-9  # Every backend is asked to meet this. None is reliable below it.
FINEST_GAP = 1e-9  # The solvers cannot close a smaller relative gap.
CUT_GAIN = 1e-11  # Over periods, a cut or a point must improve its bound by this share of its terms.
GAP_FLOOR = 1e-12  # The search stops at this absolute gap, so that an optimum of zero terminates.
SMALL_OBJECTIVE = 1e-3  # A smaller objective counts as this much in a relative test.
RELAXED_GAP = 1e-3  # While integers are relaxed, cuts that gain less are not worth a round.
LOOSE_GAP = 1e-2  # This gap suffices for a large integer program that need only give a good decision.
CLOSABLE_GAP = 1e-3  # An inexact bound is likely to close a gap of this size.
RULE_STALL = 1e-6  # A decision rule has stalled if growing it gains less than this share of its cost.
RULE_GAIN = 1e-9  # A coefficient that promises less than this share of a rule's cost is not added.
EXACT_RULE = 1e-7  # A decision rule that is off by less at every point counts as pointwise optimal.
THIN_CELL = 1e-10  # A feature does not bend if it does so only in a slice of the support this thin.
MIN_DESCENT = 1e-8  # A problem is unbounded if its cost falls this much along a unit direction.

# The master

NEGLIGIBLE = 1e-13  # A smaller entry, mass or violation is rounding error.
FIRST_CUT_SHIFT = 2e-9  # A stalled master first tightens its cuts by this much.
LAST_CUT_SHIFT = 3e-7  # It never tightens them by more, which would approach the gap.
LIGHT_MASS = 1e-9  # Dividing a solver's dual by a smaller probability leaves only noise.
SAME_BOUND = 1e-10  # A master whose value moves by a smaller share has the same value.
REDUCED_COST = 1e-7  # A reduced cost above this share of its terms is real, whatever the solver says.

IDLE_MASS = 1e-8  # An atom of a cone program with less mass may be only the solver's noise.
LIGHT_CUT = 2e-8  # A distribution with a smaller multiplier is left out of the worst case.
RULE_ACCURACY = 1e-9  # The cone program of a decision rule is solved to this.
RULE_MARGIN = 2e-6  # The rule must meet its rows by this much, to outlast that noise.
LEAST_MASS = 1e-12  # Mass that goes far out is never made smaller than this.
BOUND_SNAP = 1e-8  # A cone program's decision this near to a bound is put on it.
RAY_NOISE = 1e-10  # That decision is moved until it violates no ray by more.
REPAIR_STEP = 1e-7  # The move is measured in this unit, so that the solver's tolerance does not show.

# Duals

DUAL_FEASIBLE = 1e-7  # Multipliers that violate a dual constraint by more prove nothing.
DUAL_NOISE = 1e-14  # A smaller multiplier or reduced cost is rounding error.
REUSED_DUAL_ERROR = 1e-12  # Multipliers from another problem must be feasible to within this.
DUAL_ROUNDING = 1e-13  # A reduced cost below this share of its terms is zero.
RAY_VIOLATION = 5e-9  # A ray whose largest multiplier is one proves infeasibility from this violation.
SHORT_RAY = 1e-3  # A shorter ray is not stretched to unit length, which would magnify its noise.

# Finding duplicates. Numbers are rounded to this many bits or decimals, and a miss costs only a duplicate.

DUAL_BITS = 34  # Each multiplier keeps this many bits, so that tiny ones still tell two vertices apart.
POINT_DIGITS = 11  # Points are compared to this many decimals.
SLOPE_DIGITS = 12  # The slopes of cuts are compared to this many decimals.
CONDITION_DIGITS = 10  # The conditions of regions are compared to this many decimals.
SAME_TERMS = 1e-12  # A decision that moves the recourse's terms by less has the same pieces.
SAME_VALUE = 1e-11  # Two costs or value functions that differ by a smaller share are equal.

# Pivoting

TABLEAU_ZERO = 1e-11  # A smaller tableau entry, or relative reduced cost, is zero.
MIN_PIVOT = 1e-9  # No smaller entry of a tableau is a pivot.
PRIMAL_FEASIBLE = 1e-8  # A variable that no pivot can raise may be this far below zero.
DEGENERATE = 1e-10  # A basic variable this near zero is at zero.
TABLEAU_DRIFT = 1e-12  # A tableau is factorised afresh once updates have left this error.
ELIMINATION_ZERO = 1e-10  # A row or column this small after elimination depends on the others.
SINGULAR = 1e-11  # Rows of the support are dependent if their singular values have a smaller ratio.
POLICY_TOLERANCE = 1e-10  # This is the feasibility tolerance of a policy's simplex method.
WIDE_POLICY_TOLERANCE = 1e-14  # It is tighter where the numbers span a wide range.
SIMPLEX_PRIMAL = 1e-10  # The search's simplex methods allow this primal infeasibility.
SIMPLEX_DUAL = 1e-11  # They allow this dual infeasibility. Both are less than the checker's.
DROP = 1e-14  # A smaller entry of a solve with sparse factors is zero.
PIVOT_DRIFT = 1e-6  # Sparse factors are renewed if a pivot's row and column disagree by a larger share.
TIE_NOISE = 1e-9  # A smaller reduced tiebreak is zero.
RESIDUAL = 1e-8  # A row may be violated by this much before a step of iterative refinement.
ROW_ROUNDING = 1e-15  # Arithmetic alone violates a row by this share of its terms.
ROW_SHORTFALL = 1e-8  # The rounding of a certified decision may violate a policy's row by this much.
COST_NOISE = 1e-11  # With sparse factors, a reduced cost below this share of its terms is zero.
FINEST_COST = 1e-5  # That share shrinks until this much of the smallest cost is still seen.

# Regions. Their conditions are scaled to vary by one over the box.

INTERIOR_SLACK = 1e-9  # A region or polytope with this much slack in every row has an interior.
MIN_VARIATION = 1e-9  # A function that varies less than this over the box is constant.
REGION_ZERO = 1e-12  # A smaller slack or coefficient of a condition is zero.
ON_BOUNDARY = 1e-3  # An empty region touches the support's boundary if those rows have this share of its ray.
BORDER_ERROR = 1e-6  # The border between nearly parallel pieces may be off by this much.
SEED_STEP = 2e-8  # A seed moves this share of the way to an inner point, to get off any border.
START_STEP = 1e-4  # A starting point, which need only stay near, moves this share of the way.

# The support

POINT_INSIDE = 1e-11  # A computed point may violate a row of the support by this much.
VERTEX_INSIDE = 1e-10  # A point that solves a system of the rows may violate one by this much.
CONE_INSIDE = 1e-8  # A point from an interior-point method may violate one by this much.
CONE_SOLVER = 1e-11  # The interior-point method is asked to meet this.
CONE_RETRY = 200.0  # If it stalls this many times short of that, it tries again with other settings.
CONE_ROUGH = 1e-5  # If it still stalls, but with smaller errors, its answer is worth repairing.
MIN_LIMIT_SHARE = 1e-6  # A limit below this share of its charge's terms is too small to be the charge's unit.
FAR_LIMIT = 1e7  # A cone program leaves out a bound this far off. Its decision is tested against it later.
EXACT_MAXIMUM = 1e-10  # A bound this near to a function's value, relative to its slopes, is its maximum.
CONE_EMPTY = 1e-7  # A conic set is empty if every point misses a scaled constraint by more.
CLEAR_SLACK = 1e-3  # A point with this much slack in every row shows an interior without a solve.
IMPLIED_EQUALITY = 1e-6  # A flat polytope's rows with this share of the largest dual are equations.

# EVALUATING A POLICY. Its file gives each uncertain value a tolerance, and a reach is a multiple of that.

CORNER_REACH = 100.0  # A complete block answers this far beyond its regions, as sharp corners require.
PIVOTING_REACH = 1e-3  # A block that leaves the other points to pivoting answers this far beyond them.
ROUNDING_REACH = 1e-7  # Rounding alone can put a point this far outside its region.
HUGE_TERM = 1e5  # A term this many times a function's smallest is allowed only its rounding.
STEEP_TERM = 1e3  # With a term this many times the smallest, a value's tolerance shows in the reaction.
ORDINARY_TERM = 10.0  # A value with a term of more times the smallest gets less than its full tolerance.
PIECE_VIOLATION = 1e-12  # Where numbers are wide, a piece may violate a scaled row or bound by this much.
HARMLESS_ROUNDING = 1e-9  # No answer shows this much rounding in a scaled row or variable.
