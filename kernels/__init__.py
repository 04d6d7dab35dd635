"""Python that also compiles. It knows nothing of optimisation, and imports no other package.

A *kernel* is a plain function that allocates nothing, labelled with one of the ``marks``. The same
source runs as machine code on doubles, and in Python on numbers of any precision. A *component* is
a named tuple of arrays whose methods are kernels, and ``storage`` allocates those arrays. Only
``compiler`` imports numba.
"""
