"""What happens on a worker.

A dask task computes nothing itself. It supervises a *runner*, a process that makes the runs. So a
run that crashes or hangs takes no dask worker with it and is known by name, users' code gets its
own working folder and modules, and code that holds the GIL starves no heartbeat. Runners are forked
from a *fork server*, a child of the worker's process that has loaded what they all need.
"""
