"""The one error that this package raises."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

UNREACHABLE = "Cannot reach the driver"
"""How a worker that is cut off says so in its log."""


class ClusterError(Exception):
    """A cluster cannot do what was asked; the message gives the cause and the mend."""


@contextmanager
def writing_in(folder: Path | str) -> Iterator[None]:
    """Turn a failure to write in `folder` into a ClusterError."""
    try:
        yield
    except OSError as error:
        raise ClusterError(
            f"Cannot write in {folder}: {error.strerror}. "
            "Choose a folder with free space that you and the cluster's nodes can write to."
        ) from None
