"""Azam Asl, on the gradient method and L-BFGS applied to nonsmooth functions (2020)."""
