"""Which files count as the user's."""

import inspect
import os

import pytest

import wolfepack
from wolfepack.solvers.loop import main_loop
from wolfepack.sweeps.user import files


@pytest.mark.parametrize("module", [inspect, pytest, wolfepack, main_loop])
def test_a_library_is_known_by_a_relative_path_such_as_numba_opens(module, tmp_path):
    assert files.is_library(tmp_path / os.path.relpath(module.__file__, tmp_path))
    assert not files.is_library(tmp_path / "mine.py")


def test_our_own_sources_in_an_earlier_store_are_not_held_against_an_upgrade(tmp_path):
    stored = {main_loop.__file__: "0" * 64, "data.txt": "1" * 64}
    assert files.by_code(stored, tmp_path) == {"data.txt": "1" * 64}
