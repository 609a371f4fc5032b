"""Reading problems and tables."""

# CVXPY's sum of the k largest of n entries takes k * n nested maxima up to this k, and above it a threshold.
MOST_NESTED_MAXIMA = 4

# A saved matrix is dense if it has at most this many entries, or this many for each one that is not zero.
ALWAYS_DENSE_ENTRIES, DENSE_ENTRIES_PER_NONZERO = 400, 3

EXHAUSTIVE_DISTANCES = 5 * 10**8  # `generate daskin` tries all sets of depots if that reads no more distances
DISTANCES_PER_BATCH = 10**6  # It reads this many at once.

TEXT_CHUNK_CHARACTERS = 2**16  # A CSV file is decoded in chunks of this size.
SHEET_CHUNK_BYTES = 2**20  # A sheet is searched for hidden and merged cells in chunks of this size.
WIDE_BATCH_CELLS = 100_000  # A table with a row for each point is parsed in batches of this many cells.
LONG_BATCH_ROWS = 20_000  # A long table is parsed in batches of this many rows.
JSON_PARSER_CELLS = 20_000  # A larger batch of numbers goes to the JSON parser, which is faster than `float`.
CACHED_TIMES = 2**16  # This many parsed dates and times are remembered.
