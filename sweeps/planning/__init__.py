"""Checking a sweep, which gives a ``plan``, and making a store ready for it (``prepare``)."""

from .plan import Plan, make_plan

__all__ = ["Plan", "make_plan"]
