"""Wilmer Henao, on L-BFGS-B for nonsmooth functions (2014)."""
