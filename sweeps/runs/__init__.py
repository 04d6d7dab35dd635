"""The kinds of run: optimisation, a function and a program.

A run maps options and a seed to a status and named outputs, and its kind says how. The rest of the
engine knows only the interface in ``kind``, and asks ``registry`` which kind a table is of. The
shortest way to a new kind is a subclass of `task.Task`.
"""
