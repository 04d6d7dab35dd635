"""Functions of eigenvalues, as plain Python objectives on scipy.

Four are the largest eigenvalue of a matrix that is affine in the variables. ``affine`` holds that
map, ``eigensolver`` finds leading eigenpairs, and ``objective`` joins the two. Every evaluation is
a pure function of x, so a run can be resumed and replayed bit for bit. Warm starts are apart from
that: a run holds a ``tracker``, which uses ``subspace``. ``cuts`` is Max-Cut's primal side.
"""
