"""Jiayi Guo, on quasi-Newton methods for nonsmooth optimisation."""
