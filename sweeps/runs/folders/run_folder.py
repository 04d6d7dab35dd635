"""One attempt at a run in a folder of its own, from placing its inputs to keeping its files."""

import os
import secrets
import shutil
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any, BinaryIO, Self

from ...errors import FolderError
from ...store.schema import kept_name
from ..findings import Kept
from ..guard import scratch_folder
from ..kind import CheckpointFolder
from ..loading import Loader
from .carrying import STREAMS, make_durable, make_folders, matching
from .inputs import Inputs
from .placing import placed, stamp
from .restarts import Restarts
from .watch import Interrupted, Watch, hold, stopping_time

_RUNNER = uuid.uuid4().hex
_FULL, _CLEARED = (
    64 << 10,
    1 << 20,
)  # A disk is full below the first size, and fit above the second.


def not_done(deed: str, cause: object) -> FolderError:
    return FolderError(f"The files of a run cannot be {deed} on {os.uname().nodename}: {cause}.")


def _has_room(folder: Path, least: int) -> bool:
    """Whether the disk of `folder` has so many bytes free. Some file systems tell no size."""
    with suppress(OSError):
        disk = os.statvfs(folder)
        return not disk.f_blocks or disk.f_bavail * disk.f_frsize >= least
    return True


@dataclass
class RunFolder:
    """Entering it makes the folder `path`. Leaving it removes all that was not kept."""

    inputs: Inputs
    loader: Loader
    places: CheckpointFolder | None
    """The store's folders. A trial or a replay has none, and leaves nothing behind."""
    name: str
    """The name of the run's saves. It is empty if the run has none."""

    def __enter__(self) -> Self:
        keys, places = self.inputs.keys, self.places
        if places and self.name and time.time() >= stopping_time(places.until):
            hold()
        self._restarts: Restarts | None = None
        self.streams: list[BinaryIO] = []
        """The files for the standard output and error, if they will be kept."""
        with ExitStack() as stack, self._our_own("set up"):
            scratch = stack.enter_context(self._scratch())
            self._disk = scratch.parent
            self.loader.file_log.private = f"{scratch}/"
            self.path = stack.enter_context(placed(self.inputs, scratch, keys.has_files))
            self._unwritten = {name: stamp(self.path / name) for name in self.inputs.written}
            self._printed = [scratch / name for name in STREAMS if keys.keep is not None]
            if places and self.name:
                self._restarts = Restarts(
                    places, self.name, self.inputs, scratch, self.path, self.loader.file_log
                )
                self._restarts.restore()
            self.streams = [stack.enter_context(p.open("ab", buffering=0)) for p in self._printed]
            self._stack = stack.pop_all()
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        was_full = not _has_room(self._disk, _FULL)
        with self.loader.file_log.unlogged():
            self._stack.close()
        if kind is Interrupted:  # The signal came from outside, and is no failure of the run.
            hold(is_terminated=True)
        # The run may have lost what it wrote. That is its own fault only if it filled the disk.
        if was_full and not _has_room(self._disk, _CLEARED):
            raise not_done("written", f"the disk of {self._disk.parent} is full")

    @contextmanager
    def _our_own(self, deed: str) -> Iterator[None]:
        """Do work on files in the block. They are no inputs, and a failure is not the run's."""
        try:
            with self.loader.file_log.unlogged():
                yield
        except OSError as error:
            raise not_done(deed, error) from None

    @contextmanager
    def _scratch(self) -> Iterator[Path]:
        if not (self.places and self.loader.launcher.spans_nodes):
            with scratch_folder() as scratch:
                yield scratch
            return
        (root := self.places.shared / _RUNNER).mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=root, ignore_cleanup_errors=True) as folder:
            yield Path(folder).resolve()

    @property
    def spent(self) -> float:
        """The seconds that earlier attempts have given to the run."""
        return self._restarts.spent if self._restarts else 0.0

    def watch(self, send: Callable[[int], None] | None = None) -> AbstractContextManager[Any]:
        """Return the `Watch` within which the run must be made. Most runs get an idle stand-in."""
        if not (self.places and self._restarts):
            return nullcontext(SimpleNamespace())
        stop_at = stopping_time(self.places.until)
        return Watch(self._restarts, self.inputs.keys.signal, send, stop_at)

    def unwritten(self) -> list[str]:
        """Return the outputs' files that the run was given as inputs, and has left as they were."""
        found = self._unwritten.items()
        return [name for name, before in found if before and stamp(self.path / name) == before]

    def anonymous(self, text: str) -> str:
        """Take the folder's path out of a failure's text, which other runs may then share."""
        return text.replace(str(self.path), ".")

    def keep(self) -> Kept:
        """Put the files to keep in the driver's folder, from which it commits them."""
        if (patterns := self.inputs.keys.keep) is None:
            return Kept()
        with self._our_own("kept"):
            files = matching(self.path, patterns)
            taken = {Path(name).parts[0] for name in files}
            for stream in (stream for stream in self._printed if stream.stat().st_size):
                files[f"{stream.name}_" if stream.name in taken else stream.name] = stream
            kept = Kept(0, len(files), sum(path.stat().st_size for path in files.values()))
            if not (files and self.places):
                return kept
            kept = kept._replace(number=secrets.randbits(62) + 1)
            make_folders(files, target := self.places.scratch / kept_name(kept.number))
            # A link's content is copied first, since its target may be moved too.
            linked = {name for name, path in files.items() if path != path.resolve()}
            for name in sorted(files, key=lambda name: name not in linked):
                (shutil.copy2 if name in linked else shutil.move)(files[name], target / name)
            make_durable(target)
            return kept
