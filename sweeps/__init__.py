"""From a sweep file to a plan, to batches, to a store.

``api``, ``replay`` and ``submission`` are the ways in. ``spec`` reads what the user asked for,
``planning`` checks it, and ``driving`` has each ``worker`` make batches of runs and commits them to
the ``store``. ``monitoring`` shows how far that has come, and ``user`` loads users' own code. Other
parts import from a folder only what its ``__init__`` offers.
"""
