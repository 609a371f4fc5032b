"""Every tolerance, with its reason.

Double precision carries 1e-16, a factorisation loses a few digits more, and the solvers work to 1e-9.
"""

# THE CHECKER. Each is a share of the sum of the sizes of the terms that are tested, so units do not matter.

BACKWARD = 1e-9  # what a row or a reduced cost may miss by: the answer is then exact for data this close
RULE_SHARE = 4e-9  # the same for a rule, which has passed BACKWARD in other units
FORMULA = 1e-10  # of the terms of a stored affine function, which may cancel and so count for less
ROUNDING = 1e-12  # a difference this small comes from arithmetic alone, and changes no claim
CANCELLATION = 1e-14  # of a bound's dual terms, which a steep penalty makes huge: a few roundings of them
RESIDUE = 1e-14  # of the terms of a sum: what their cancellation leaves in place of a zero
LAST_DIGITS = 4e-16  # of a huge number: how exactly it holds the ordinary ones that were added to it
BLUR = 1e-14  # of the largest value of an uncertain quantity: how exactly a computed point is known
COST = 1e-8  # two costs that each rest on answers within BACKWARD agree to this
NOISE = 1e-9  # of the largest entry of a scaled solution: a smaller one may be a zero that rounding missed
SIZE_OF_ZERO = 1e-11  # the same for a scaled decision, which is cleaned before any row objects
WIDE = 1e6  # numbers that still span more than this once scaled are beyond what a solver's word can vouch for
BIG_M = 1e5  # a big M is so many times the smallest term in its part of the model
JUMP = 100.0  # and so many times the sum of all smaller ones
BIG_M_MISS = 1e-7  # Near a big M, a piece may miss a row by this share of the row's ordinary terms,
HUGE_TERM_SHARE = 1e-5  # plus this share of the usual allowance, which leaves a huge term its rounding error.
SPECK = 1e-4  # of a row's constant: a smaller term says nothing of the size of the quantities
PARALLEL_BITS = 42  # rows whose ratios agree to so many bits are multiples of each other
WHOLE_BUDGET = 1e-12  # of a budget's largest weight: a sum this near to a limit or a whole number is at it
LEAST_CHANCE = 1e-7  # a smaller probability, taken from one, keeps too few digits
BINDING = 1e-7  # a row with less slack holds the decision, as far as a summary is concerned
FORGIVEN = 1e-7  # a decision that just suffices on the edge of the support may miss a given point by this
PLAN_FEASIBLE, PLAN_INTEGRAL = 1e-6, 1e-5  # what other solvers let a plan miss by: their usual defaults
NO_BOUND = 1e20  # from here a bound of a decision stands for none, as it does for the solvers

# THE SEARCH. These apply to the scaled problem, where uncertain values span [−1, 1] and entries and small
# costs are near one. They only steer: whatever the search claims goes to the checker.

# Bounds and the gap

SOLVER = 1e-9  # what every backend is asked to meet; none is reliable below it
FINEST_GAP = 1e-9  # a closer gap is beyond the solvers
GAP_FLOOR = 1e-12  # the search stops at this absolute gap, so that an optimum of zero terminates
SMALL_OBJECTIVE = 1e-3  # a smaller one counts as this much in a relative test
RELAXED_GAP = 1e-3  # while integers are relaxed, cuts that gain less are not worth a round
LOOSE_GAP = 1e-2  # for a large integer program whose only job is to give some good decision
CLOSABLE_GAP = 1e-3  # one that an inexact bound may well close
RULE_STALL = 1e-6  # of a rule's cost: growth that gains less was idle
RULE_GAIN = 1e-9  # of a rule's cost: a coefficient that promises less is not added
DESCENT = 1e-8  # the fall in cost along a direction of length one that makes a problem unbounded

# The master

NEGLIGIBLE = 1e-13  # an entry, a mass or a violation that is only rounding
VIOLATION = 1e-9  # a cut violated by less would not move the solver
FIRST_MARGIN, LAST_MARGIN = 2e-9, 3e-7  # on cuts: from just past the solvers' tolerance to near the gap
LIGHT_MASS = 1e-9  # dividing a solver's dual by a lighter mass leaves noise
SAME_BOUND = 1e-10  # relative: a master whose value moves less has the same value
REDUCED_COST = 1e-7  # relative to its terms: a larger one is real, whatever the solver says
REDUCED_COST_NOISE = 1e-14  # and a smaller one is rounding, whatever its terms

# Duals

DUAL_FEASIBLE = 1e-7  # multipliers that miss by more prove nothing
DUAL_NOISE = 1e-14  # a smaller multiplier does not tell two duals apart
DUAL_EXACT = 1e-12  # carried from another problem, they must miss by less than this
DUAL_ROUNDING = 1e-13  # relative to its terms, a reduced cost that is zero
RAY_VIOLATION = 5e-9  # of a ray whose largest multiplier is one: clear of the solvers' tolerance
SHORT_RAY = 1e-3  # a ray with no larger multiplier is not stretched further, which would magnify noise

# Telling equal things apart. Numbers are rounded to so many decimals or bits; a miss costs only a duplicate.

DUAL_BITS = 34  # of each multiplier's own digits: tiny ones must differ too, or a pool would lose a vertex
POINT_DIGITS = 11
SLOPE_DIGITS = 12
CONDITION_DIGITS = 10
SAME_TERMS = 1e-12  # a decision that moves the recourse's terms less has the same pieces
SAME_VALUE = 1e-11  # relative: two value functions that are one, or two costs that tie

# Pivoting

ZERO = 1e-11  # a tableau entry, or a reduced cost relative to its terms, that is only rounding
PIVOT = 1e-9  # the smallest entry to pivot on
FEASIBLE = 1e-8  # how far below zero a variable may be where no pivot can raise it
DEGENERATE = 1e-10  # a basic variable this near zero is at zero
DRIFT = 1e-12  # the error that updates may leave in a tableau before it is factorised afresh
LOST = 1e-10  # what is left of a row or column after elimination is rounding if it is this small
SINGULAR = 1e-11  # the ratio of singular values at which rows of the support are dependent
SPARSE_PIVOT = 1e-7  # the smallest on sparse factors, which are updated more often than a tableau
POLICY_SLIP, WIDE_POLICY_SLIP = 1e-10, 1e-14  # what a policy's pivots let pass; less where numbers are wide
PRIMAL_SLIP, DUAL_SLIP = 1e-10, 1e-11  # what the search's do: less than a backend, so that the checker agrees

# Regions. Conditions are scaled to vary by one over the box.

MARGIN = 1e-9  # a region with this much slack in all its conditions has an interior
STEADY = 1e-9  # a variable that moves less than this over the box is constant
EXACT = 1e-12  # a margin that is zero but for rounding
ON_BOUNDARY = 1e-3  # the share of a certificate on the support's rows that puts a region on its boundary
AUDIT = 1e-6  # nearly parallel pieces blur their border this much
SEED_STEP = 2e-8  # of the way inwards: takes a point off a boundary, clear of MARGIN
START_STEP = 1e-4  # the same for a start, or a corner, that need only stay near

# The support

INSIDE = 1e-11  # a computed point may miss a row by this much
VERTEX_INSIDE = 1e-10  # or this much, if it solves a system of the rows
CONE_INSIDE = 1e-8  # or this much, if it comes from an interior-point method
CONE_SOLVER = 1e-11  # what that method is asked for
DEEP = 1e-3  # a point with this much slack in every row shows an interior without a solve
TIGHT = 1e-6  # relative: the rows with a larger dual are those that make a polytope flat
FLAT = 1e-9  # a polytope thinner than this has no interior
