"""What every problem is made of, and all that a solver may know about one.

``problem`` holds the `Problem` class, and ``traits`` what is known of one beyond its public
attributes. ``options`` and ``catalogue`` declare and look up named things.
"""
