"""Saving the files from which a run goes on in a later job, and bringing them back.

A run has a folder among the store's checkpoints, with its last two *saves*. A save is written in
the driver's own folder and then renamed, so it is there whole or not at all.
"""

import filecmp
import glob
import json
import os
import shutil
import time
import uuid
from contextlib import ExitStack, suppress
from pathlib import Path

from ....base import uncached
from ...store import disk
from ...user.files import FileLog
from ..kind import CheckpointFolder
from .carrying import STREAMS, make_durable, make_folders, matching
from .inputs import Inputs
from .placing import stamp
from .writing import State

_ABOUT = "about.json"


class Restarts:
    """The saves of one run, for an attempt that is made in `folder`, within `scratch`."""

    def __init__(
        self,
        places: CheckpointFolder,
        name: str,
        inputs: Inputs,
        scratch: Path,
        folder: Path,
        file_log: FileLog,
    ) -> None:
        self._places, self._saves = places, places.path / name
        self._inputs, self._scratch, self._folder = inputs, scratch, folder
        self._file_log = file_log
        self.spent = 0.0
        """The seconds that earlier attempts took to reach the state that was restored."""
        self._began = time.monotonic()
        self._latest: Path | None = None
        self._saved: State = {}
        """The stamp that each file had when it was last saved or restored."""
        self._saved_state = self.state()

    def state(self) -> State:
        """Return the stamp of each restart file."""
        outputs = {self._folder / name for name in self._inputs.written}
        files = matching(self._folder, self._inputs.keys.restart).values()
        return {path: stamp(path) for path in files if path not in outputs}

    def restore(self) -> None:
        """Bring back the latest save that is whole, if its inputs are as they were."""
        uncached.refresh(self._saves)  # This node may remember that there was none.
        for save in sorted(self._saves.glob("*"), reverse=True):
            try:
                about = json.loads((save / _ABOUT).read_bytes())
                sizes = {name: (save / name).stat().st_size for name in about["sizes"]}
            except (FileNotFoundError, ValueError):
                continue
            if sizes == about["sizes"] and self._file_log.are_unchanged(about["inputs"]):
                for path in self.state():  # The run may have removed one that it began with.
                    path.unlink()
                for name in sizes:
                    (place := self._scratch / name).parent.mkdir(parents=True, exist_ok=True)
                    place.unlink(missing_ok=True)
                    self._saved[place] = stamp(shutil.copy2(save / name, place))
                self.spent, self._latest, self._saved_state = about["seconds"], save, self.state()
                break
        self._began = time.monotonic()

    def save(self, state: State) -> bool:
        """Save the restart files if they are new, and keep the stamps `state`. Say if it did.

        The files that will be kept or read go with them, since the next attempt may append to them.
        """
        if not state or state == self._saved_state or all(map(self._is_saved, state)):
            self._saved_state = state
            return False
        patterns = [*(self._inputs.keys.keep or ()), *map(glob.escape, self._inputs.written)]
        streams = matching(self._scratch, STREAMS).values()
        others = {*matching(self._folder, patterns).values(), *streams} - state.keys()
        stamps = state | {path: stamp(path) for path in others}
        files = {str(path.relative_to(self._scratch)): path for path in stamps}
        draft, seconds = self._places.scratch / uuid.uuid4().hex, time.monotonic() - self._began
        with ExitStack() as stack:
            stack.enter_context(self._file_log.unlogged())
            stack.callback(shutil.rmtree, draft, ignore_errors=True)
            make_folders(files, draft)
            self._copy(state, draft)
            if self.state() != state:
                return False
            self._copy({path: stamps[path] for path in others}, draft)
            sizes = {name: (draft / name).stat().st_size for name in files}
            read = self._file_log.inputs()  # A function may read files outside its folder.
            about = {"sizes": sizes, "seconds": self.spent + seconds, "inputs": read}
            (draft / _ABOUT).write_text(json.dumps(about))
            make_durable(draft)
            self._publish(draft)
        self._saved, self._saved_state = stamps, state
        return True

    def _is_saved(self, path: Path) -> bool:
        """Whether the latest save has the same content. Writing that again is no progress."""
        saved = self._latest and self._latest / path.relative_to(self._scratch)
        return bool(saved and saved.is_file() and filecmp.cmp(path, saved, shallow=False))

    def _copy(self, stamps: State, draft: Path) -> None:
        for path, now in stamps.items():
            name = path.relative_to(self._scratch)
            if self._latest and self._saved.get(path) == now:
                with suppress(OSError):  # The file system may have no links.
                    os.link(self._latest / name, draft / name)
                    continue
            shutil.copy2(path, draft / name)

    def _publish(self, draft: Path) -> None:
        uncached.refresh(self._saves)
        self._saves.mkdir(exist_ok=True)
        earlier = sorted(self._saves.glob("*"))
        number = int(earlier[-1].name.partition("-")[0]) + 1 if earlier else 0
        self._latest = draft.rename(self._saves / f"{number:09d}-{draft.name}")
        disk.sync_folder(self._saves)
        for save in earlier[:-1]:
            shutil.rmtree(save, ignore_errors=True)
