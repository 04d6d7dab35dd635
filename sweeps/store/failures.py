"""The tracebacks of failed runs. Each text is kept once, and a cell holds its number."""

import hashlib
import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from ...base import uncached
from .schema import PRIVATE
from .writer import Writer

TEXTS = f"{PRIVATE}/failures.jsonl"
_LONGEST = 20_000
_ACCIDENTS = re.compile(
    r"\b0x[0-9a-fA-F]{6,}\b|\b[0-9A-F]{16}\b"  # Intel's Fortran prints addresses without 0x.
    r"|\[[\w.-]+:\d+(?::\d+:\d+)?\]|\b(?:PID|pid)[ =:]+\d+(?: on node [\w.-]+)?"
    r"|\[\[\d+,\d+\],\d+\]|==\d+==|\bStepId=[\d.]+|(?<=^    srun: error: )[\w.-]+:"
    r"|(?<=\d: ) *\d+(?= (?:Segmentation fault|Aborted|Killed|Floating point|Bus error))",
    re.MULTILINE,
)
_PRINTED = re.compile(r"^The end of its standard output:(?:\n    .*)*", re.MULTILINE)
_NUMBER = re.compile(r"[-+. \d]|(?<=\d)[eEdD]")


def shorten(text: str) -> str:
    half = _LONGEST // 2
    return text if len(text) <= _LONGEST else f"{text[:half]}\n[…]\n{text[-half:]}"


def number(text: str) -> int:
    """Return the number that stands for a traceback in the store, or 0 if there is no text."""
    if not text:
        return 0
    return int.from_bytes(hashlib.sha256(text.encode(errors="replace")).digest()[:7]) + 1


def kind(text: str) -> str:
    """Return what failures have in common if they differ only in the exception's message."""
    lines = text.splitlines() or [""]
    last_frame = max((i for i, line in enumerate(lines) if line.startswith("  File ")), default=-1)
    frames = [line for line in lines[: last_frame + 1] if line.startswith("  File ")]
    said = (line for line in lines[last_frame + 1 :] if not line.startswith(" "))
    return "\n".join([*frames, next(said, "").partition(":")[0]])


def likeness(text: str) -> str:
    """Return a failure's text without what differs in every run.

    That is addresses, process ids, and the numbers that a program printed on its standard output,
    such as its timings.
    """
    text = _ACCIDENTS.sub("", text)
    return _PRINTED.sub(lambda printed: _NUMBER.sub("", printed[0]), text)


def cause(text: str) -> str:
    """Return what failures have in common if they went wrong in one way, at whatever values."""
    if text.startswith("Traceback"):
        return kind(text)
    ending, _, printed = likeness(text).partition("\n")
    return ending + _NUMBER.sub("", printed)


def headline(text: str) -> str:
    """Return the line that names the exception, or says how the process died.

    An exception with no message, as from a plain ``assert``, is given the line that raised it.
    """
    lines = text.splitlines() or [""]
    if not text.startswith("Traceback"):
        return lines[0]
    last_frame = max((i for i, line in enumerate(lines) if line.startswith("  File ")), default=0)
    after = lines[last_frame + 1 :]
    said = next((line for line in after if not line.startswith(" ")), lines[-1])
    if ":" not in said and after and after[0].startswith(" "):
        return f"{said}: {after[0].strip()}"
    return said


def read_texts(store: Path) -> dict[int, str]:
    texts = {}
    with suppress(FileNotFoundError):
        for line in uncached.read(store / TEXTS).splitlines():
            with suppress(ValueError):  # A kill may have cut the line short.
                text = json.loads(line)
                texts[number(text)] = text
    return texts


class FailureLog:
    """Appends to the file of tracebacks, which each driver replaces first by a copy of its own."""

    def __init__(self, writer: Writer) -> None:
        path = writer.store / TEXTS
        self._known = set(read_texts(writer.store))
        descriptor = writer.reopen(TEXTS, uncached.read(path) if uncached.is_listed(path) else b"")
        self._file = os.fdopen(descriptor, "w")

    def add(self, texts: Mapping[int, str]) -> None:
        if new := [text for key, text in texts.items() if key not in self._known]:
            self._file.writelines(f"\n{json.dumps(text)}" for text in new)
            self._file.flush()
            os.fsync(self._file.fileno())
            self._known.update(texts)

    def close(self) -> None:
        self._file.close()
