"""From a sweep file to a plan, to batches, to a store.

``sweep`` reads what the user asked for, ``plan`` checks it, and ``driver`` runs it: it takes
batches from the ``backlog``, has them done by ``work`` on dask, and commits them to the ``store``.
``user`` loads users' own code and notices when it changes.
"""
