"""Users' own code: loading it, and knowing when it or its files have changed.

Only a runner imports or calls a user's code. The driver uses this package too, but only to hash
files and objects and to pickle functions.
"""
