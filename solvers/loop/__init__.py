"""Runs a method: evaluates the objective, counts, and stops.

A ``solver`` declares options and builds an ``engine``, which makes runs. The engine of a
``loop_solver`` drives the compiled ``main_loop``, whose state is a ``run``. Methods that are
written in NumPy use the engine in ``search`` instead.
"""
