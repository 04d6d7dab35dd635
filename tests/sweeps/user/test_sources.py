"""Comments and line ends are no part of a Python file's code."""

import ast
import hashlib
import json
import shutil
from pathlib import Path

import pytest

from wolfepack.sweeps.user.sources import code_hash, earlier_code_hash

SOURCE = '''\
import math  # for pi


def f(x):
    text = """é
# not a comment
"""
    if x:
        x += 1
    return x * math.pi - 1, text
'''
SAME = {
    "crlf": SOURCE.replace("\n", "\r\n"),
    "cr": SOURCE.replace("\n", "\r"),
    "mark": "\ufeff" + SOURCE,
    "no last line end": SOURCE.rstrip(),
}
COMMENTED = {
    "appended": SOURCE + "\n\n# a note\n",
    "heading": "# One,\n# two.\n\n" + SOURCE,
    "around an old one": f"# a\n{SOURCE}# b\n",
    "beside code": SOURCE.replace("x += 1", "x += 1  # é"),
    "two places, and crlf": f"{SOURCE}# b\n".replace("    if", "    # a\n    if").replace(
        "\n", "\r\n"
    ),
}
OTHER = [
    ("- 1", "- 1.0"),
    ("- 1", "- True"),
    ("math.pi - 1", "(math.pi - 1)"),
    ("# not a", "# still not a"),
    ("    return", "        return"),
]


def sha256(text):
    return hashlib.sha256(text.encode()).hexdigest()


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_the_same_code_is_known_from_the_hash_of_its_old_bytes(tmp_path, text):
    (path := tmp_path / "mine.py").write_bytes(text.encode())
    assert earlier_code_hash(path, sha256(SOURCE)) == code_hash(text.encode()) is not None


@pytest.mark.parametrize("text", COMMENTED.values(), ids=COMMENTED)
def test_comments_are_no_part_of_the_code(text):
    assert code_hash(text.encode()) == code_hash(SOURCE.encode())


@pytest.mark.parametrize(("old", "new"), OTHER)
def test_other_code_is_never_taken_for_the_same(tmp_path, old, new):
    (path := tmp_path / "mine.py").write_bytes(changed := SOURCE.replace(old, new).encode())
    assert code_hash(changed) not in (None, code_hash(SOURCE.encode()))
    assert earlier_code_hash(path, sha256(SOURCE)) is None


def test_the_hash_is_of_the_code_in_any_encoding_and_of_any_length():
    legacy = b"# coding: latin-1\n" + SOURCE.encode("latin-1")
    assert code_hash(legacy) == code_hash(SOURCE.encode())
    assert code_hash(b"x = 1" + b" + 1" * 900) is not None
    assert code_hash(b"def f(:") is None


@pytest.mark.lengthy
def test_line_ends_do_not_block_a_released_store_nor_comments_once_it_has_been_run(project):
    shutil.copytree(Path(__file__).parents[1] / "store/format-1", ".", dirs_exist_ok=True)
    path = project.folder / "problem.py"
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    project("run", "sweep.toml", expect=1)  # some of its runs crash
    hashes = json.loads(project.results().hashes)
    assert hashes["problem.py"] == hashlib.sha256(path.read_bytes()).hexdigest()
    path.write_text(f"# Reworded, and respaced.\n{ast.unparse(ast.parse(path.read_bytes()))}")
    project("run", "sweep.toml", expect=1)
    path.write_text(path.read_text() + "\nimport os")
    assert "problem.py has changed.\n" in project("run", "sweep.toml", expect=2).err
