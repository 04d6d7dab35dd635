"""A dask client and the workers behind it: the dask scheduler, TLS and the dashboard.

Nothing here knows how to ask a cluster for jobs. Only `pool` can be imported without loading dask.
"""
