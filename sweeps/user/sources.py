"""The hash of a Python file's code, and finding it for a file known only by that of its bytes."""

import ast
import hashlib
import io
import itertools
import subprocess
import tokenize
import warnings
from codecs import BOM_UTF8
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

CODE = "code:"
"""Begins the hash of a file's code, and tells it from the hash of a file's bytes."""

_GUESSED_BYTES = 1 << 23  # in all the guesses at a file's earlier comments
_COMMITS = 200


def code_hash(source: bytes) -> str | None:
    """The same whatever the comments, layout, line ends and encoding; None if it is not Python."""
    digest = hashlib.sha256()
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source)
        # Unlike ast.dump, this leaves out the empty fields that each version of Python adds.
        for node in ast.walk(tree):
            fields = [(k, _outline(v)) for k, v in ast.iter_fields(node) if v not in (None, [])]
            digest.update(ascii((type(node).__name__, fields)).encode())
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None
    return CODE + digest.hexdigest()


def _outline(field: object) -> object:
    if isinstance(field, list):
        return list(map(_outline, field))
    return [] if isinstance(field, ast.AST) else field


def earlier_code_hash(path: Path, byte_hash: str) -> str | None:
    """The `code_hash` of the version of `path` whose bytes had this SHA-256, if it can be found."""
    with suppress(OSError, subprocess.SubprocessError):
        source = path.read_bytes()
        for version in itertools.chain([source], _with_fewer_comments(source), _committed(path)):
            for saved in _as_saved(version):
                if hashlib.sha256(saved).hexdigest() == byte_hash:
                    return code_hash(saved)
    return None


def _as_saved(source: bytes) -> Iterator[bytes]:
    """As it is, and with other line ends, byte-order marks and endings."""
    yield source
    text = b"\n".join(source.removeprefix(BOM_UTF8).splitlines())
    for end, mark in itertools.product((b"\n", b"\r\n", b"\r"), (b"", BOM_UTF8)):
        for whole in {text + b"\n", text.rstrip() + b"\n", text.rstrip()}:
            yield mark + whole.replace(b"\n", end)


def _with_fewer_comments(source: bytes) -> Iterator[bytes]:
    """Without some comments, or a series of comments and blank lines: the fewest first."""
    lines = [line + b"\n" for line in source.removeprefix(BOM_UTF8).splitlines()]
    bare = {}
    with suppress(SyntaxError, ValueError, tokenize.TokenError):
        for token in tokenize.tokenize(io.BytesIO(b"".join(lines)).readline):
            if token.type == tokenize.COMMENT or (token.type == tokenize.NL and token.line == "\n"):
                code = token.line[: token.start[1]].rstrip().encode()
                bare[token.start[0] - 1] = code and code + b"\n"
    comments = [row for row in bare if lines[row].strip()]
    series = (
        set(rows[first : first + count])
        for count in range(1, len(bare) + 1)
        for rows in (comments, list(bare))
        for first in range(len(rows) - count + 1)
    )
    some = (
        set(rows) for k in range(2, len(comments)) for rows in itertools.combinations(comments, k)
    )
    most = _GUESSED_BYTES // (len(source) + 4096)
    for rows in (set(comments), *itertools.islice(series, most), *itertools.islice(some, most)):
        yield b"".join(bare[row] if row in rows else line for row, line in enumerate(lines))


def _committed(path: Path) -> Iterator[bytes]:
    """Its latest versions in git, if it is there."""

    def git(*arguments: str) -> bytes:
        command = ["git", "-C", str(path.parent), *arguments]
        return subprocess.run(command, capture_output=True, timeout=30).stdout

    for commit in git("rev-list", f"-{_COMMITS}", "--all", "--", path.name).decode().split():
        yield git("cat-file", "blob", f"{commit}:./{path.name}")
