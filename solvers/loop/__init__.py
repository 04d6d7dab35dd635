"""The one loop, and what surrounds it.

A ``solver`` declares options and builds an ``engine``, which makes runs. For a ``loop_solver`` that
is the ``main_loop``, working on the state of a ``run``.
"""
