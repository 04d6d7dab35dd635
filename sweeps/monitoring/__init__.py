"""Showing how far a sweep has come: in a terminal, in a notebook, on a page or in another shell."""
