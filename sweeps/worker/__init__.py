"""What happens on a worker.

A dask task computes nothing itself. It supervises a *runner*, a child process that makes the runs.
So a run that crashes or hangs takes no dask worker with it and is known by name, users' code gets
its own working folder and modules, and code that holds the GIL starves no heartbeat.
"""
