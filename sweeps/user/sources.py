"""Hashing the code in a Python file, so that a change of comments or layout recomputes nothing."""

import ast
import hashlib
import itertools
import warnings
from codecs import BOM_UTF8
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

CODE = "code:"
"""This prefix tells the hash of a file's code from the hash of a file's bytes."""


def code_hash(source: bytes) -> str | None:
    """Hash the syntax tree of `source`, or return None if it is not Python.

    The hash is the same whatever the comments, layout, line ends and encoding.
    """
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
    """Return a node's field with a blank for each child node, which is hashed in its own turn."""
    if isinstance(field, list):
        return list(map(_outline, field))
    return [] if isinstance(field, ast.AST) else field


def earlier_code_hash(path: Path, byte_hash: str) -> str | None:
    """Return the `code_hash` of `path` if its bytes have this SHA-256, but for their line ends."""
    with suppress(OSError):
        for saved in _as_saved(path.read_bytes()):
            if hashlib.sha256(saved).hexdigest() == byte_hash:
                return code_hash(saved)
    return None


def _as_saved(source: bytes) -> Iterator[bytes]:
    """Yield `source` as it is, and then as editors with other habits would have saved it.

    They differ in their line ends, in a byte-order mark, and in the white space at the end.
    """
    yield source
    text = b"\n".join(source.removeprefix(BOM_UTF8).splitlines())
    for end, mark in itertools.product((b"\n", b"\r\n", b"\r"), (b"", BOM_UTF8)):
        for whole in {text + b"\n", text.rstrip() + b"\n", text.rstrip()}:
            yield mark + whole.replace(b"\n", end)
