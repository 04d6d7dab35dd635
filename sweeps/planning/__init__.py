"""Checking a sweep, which gives a ``plan``, and making a store ready for it (``prepare``)."""
