"""Users' own problems and solvers: loading them, and knowing when they have changed.

All of it runs in a runner process. The driver never imports a user's code.
"""
