"""The one error that this package raises."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

UNREACHABLE = "Cannot reach the driver"
"""The words that a worker writes in its log when it cannot connect to the driver."""


class ClusterError(Exception):
    """A cluster cannot do what was asked. The message gives the cause and how to fix it."""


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
