"""Work on dask.distributed: whole solves in `tasks`, and the samples of one solve in `lanes`."""
