"""A checkpoint is a pickle, so only one that nobody else could have written is loaded."""

import os
from unittest.mock import Mock

import pytest

from wolfepack.sweeps.runs.optimisation import checkpoints


class Marker:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (self.path,)


@pytest.mark.parametrize("change", ["none", "group", "others", "owner", "name"])
def test_only_our_own_is_unpickled(change, tmp_path, monkeypatch):
    path, loaded, file_log = tmp_path / "run-0", Mock(history=None), Mock()
    file_log.inputs.return_value = Marker(tmp_path / "unpickled")
    before = os.umask(0)
    try:
        checkpoints._save(loaded, path, tmp_path, file_log)
    finally:
        os.umask(before)
    if change == "owner":
        monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    elif change == "name":
        path = path.rename(tmp_path / "run-1")
    elif change != "none":
        path.chmod(0o664 if change == "group" else 0o646)
    taken = checkpoints.resume(loaded, path, file_log)
    assert taken == (tmp_path / "unpickled").exists() == (change == "none")
