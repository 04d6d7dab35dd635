"""The marks that say which runs are to be made, where their statuses alone do not.

A run is *due* if it is pending or is marked to be made again, unless it is marked to wait. The
marks lie in the store, so every later driver heeds them. Committing a run clears its marks.
"""

from enum import IntFlag


class Mark(IntFlag):
    REDO = 1
    """The user has asked for the finished run to be made again, and may think better of it."""
    OUTDATED = 2
    """The finished run must be made again."""
    WAIT = 4
    """The run is not wanted for now."""
    NEEDS = 8
    """The finished run was made from other results than those that it needs now."""


AGAIN = Mark.REDO | Mark.OUTDATED | Mark.NEEDS
"""A run with one of these marks keeps its result until the new one is stored."""
