"""Parameter sweeps of nonsmooth optimisation solvers."""
