"""Michael Overton, on Nesterov's Chebyshev-Rosenbrock functions (2016)."""
