"""Evaluating and writing a policy. A *cell* is one number of a temporary array."""

CHUNK_POINTS = 8192  # The most points that are evaluated at once, so that they stay in the cache.
CHUNK_CELLS = 1 << 21  # A wide policy takes fewer points at once, to stay within this many cells.
PRODUCT_CELLS = 1 << 18  # BLAS gives larger products to threads, which is slower on a busy machine.
LEAST_PRODUCT_POINTS = 32  # A product takes at least this many points, however large the piece is.
TILE_FUNCTIONS = 128  # Value functions are multiplied by the points in tiles of this many.
SEARCH_CELLS = 1 << 19  # The search among pieces holds about this many scores at once.
CACHED_PIECE_CELLS = 2_000_000  # The shortcut for single points keeps dense pieces up to this size in all.
STREAMED_CELLS = 400_000  # `eval` reads, evaluates and writes a table in chunks of this size.
FAST_FORMAT_CELLS = 20_000  # From this size, a table repays the import of a quicker way to format numbers.
SAME_FACET_KEY = 1e-7  # An export links two regions as neighbours if the keys of their facets are this close.
