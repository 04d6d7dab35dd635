"""Runs of a solver on a problem. No other folder of the engine imports solvers or kernels."""
