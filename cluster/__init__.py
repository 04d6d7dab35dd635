"""A profile in, a healthy dask client out. Knows nothing of optimisation."""
