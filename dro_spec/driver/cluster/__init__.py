"""Work on dask.distributed. `tasks` runs complete solves, and `workers` the subproblems of one solve.

Both send their work by `connection.submit`. They schedule it differently: a complete solve can go to any free
thread and is wanted as soon as it ends, while a subproblem must return in every round to the worker that
holds its warm program, and the round waits for all of them.
"""
