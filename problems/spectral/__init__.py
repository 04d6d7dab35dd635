"""Functions of eigenvalues, as plain Python objectives on scipy.

Four of the problems are the largest eigenvalue of a matrix that is affine in the variables.
``affine`` holds that map, ``eigensolver`` finds leading eigenpairs, and ``objective`` joins the
two. Every evaluation is a pure function of x, so a run can be resumed and replayed bit for bit.
Warm starts would break that, so they belong to the run: it holds a ``tracker``, which uses
``subspace``. ``cuts`` turns a point of Max-Cut's dual into a cut.
"""
