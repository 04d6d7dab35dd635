"""Writing a file that the user named."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedWriter
from pathlib import Path

from ..problems.interface.errors import InputError
from ..sweeps.store.disk import replacing
from ..sweeps.store.manifest import PRIVATE


@contextmanager
def writing(path: Path) -> Iterator[BufferedWriter]:
    """A file that replaces `path` whole, or not at all."""
    try:
        real = path.resolve()
        if real.is_dir():
            raise InputError(f"{path}: is a folder. Name a file.")
        if not real.parent.is_dir():
            raise InputError(f"{path}: there is no folder {path.parent}. Make it first.")
        if any((folder / PRIVATE / "manifest.json").is_file() for folder in real.parents):
            raise InputError(f"{path}: is inside a store. Name a file outside it.")
        with replacing(real, real.parent) as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: was not written ({error.strerror or error}).") from None
