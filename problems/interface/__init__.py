"""What every problem is made of, and all that a solver may know about one.

``problem`` holds the `Problem` class; ``options`` and ``catalogue`` declare and look up named
things; ``kernels`` and ``arithmetic`` are the Python that runs both compiled and in extended
precision, and ``compiler`` turns it into machine code. Only the last imports numba.
"""
