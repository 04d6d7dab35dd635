"""The one error that this package raises."""


class ClusterError(Exception):
    """A cluster cannot do what was asked; the message gives the cause and the mend."""
