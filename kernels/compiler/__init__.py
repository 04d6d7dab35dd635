"""Turns kernels into machine code, and keeps it in a ``cache``.

``entry`` compiles a loop for Python to call, and ``address`` a function for such a loop to call.
"""
