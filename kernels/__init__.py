"""Python that also compiles. It knows nothing of optimisation, and imports no other part.

A *kernel* is a plain function, labelled with one of the ``marks``, that allocates nothing. The same
source runs as machine code on doubles, and in Python on numbers of any precision. Its state lives
in ``storage``. Only ``compiler`` imports numba.
"""
