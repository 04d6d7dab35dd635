"""A run's environment variables and its working folder last only as long as the run."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress


@contextmanager
def environment(variables: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    try:
        os.environ.update(variables)
        yield
    finally:
        for name in variables:
            os.environ.pop(name, None)
        os.environ.update(before)


def working_folder() -> bytes:
    """Return the working folder, or nothing if it has been removed."""
    try:
        return os.getcwdb()  # noqa: PTH109 - Path.cwd would take longer than a tiny run.
    except OSError:
        return b""


def return_to(folder: bytes) -> None:
    """Undo any `os.chdir` of a run, after which later runs would read the wrong files."""
    if working_folder() != folder:  # On a network's disk, asking is far quicker than changing.
        with suppress(OSError):
            os.chdir(folder)
