"""The driver, which is the one process of a sweep that hands out runs and writes their results.

It takes batches from the ``backlog``, has ``dispatch`` send them to a ``backend``, and gives what
comes back to the ``committer``. ``costs`` estimates all this for `wolfepack plan`.
"""
