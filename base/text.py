"""Reads a text file, whatever its Unicode encoding and line endings, and even if it is gzipped."""

import gzip
import json
import zlib
from pathlib import Path

from .errors import InputError


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file, unzipped if it is gzipped, of at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            zipped = file.peek(2)[:2] == b"\x1f\x8b"
            source = gzip.GzipFile(fileobj=file) if zipped else file
            content = bytearray()
            while len(content) <= limit and (piece := source.read(1 << 22)):
                content += piece
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{path}: the gzip data is damaged or cut short ({error}).") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    except ValueError as error:
        raise InputError(f"{str(path)!r}: cannot be read ({error}).") from None
    if len(content) > limit:
        raise InputError(f"{path}: larger than the limit of {limit / 2**20:g} MiB.")
    return bytes(content)


def read_text(path: Path, limit: int) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32, with every line ending in ``\\n``."""
    content = read_bytes(path, limit)
    encoding = json.detect_encoding(content)  # This goes by the byte-order mark or the zero bytes.
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = _newlines(error.object[: error.start].decode(encoding, "replace")).count("\n") + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{error.object[error.start]:02x} is not "
            f"{encoding.upper().removesuffix('-SIG')}, and the file does not say which code page "
            "it uses. Save it as UTF-8."
        ) from None
    # Joined files carry byte-order marks inside, and DOS editors end a file with Ctrl-Z.
    return _newlines(text).replace("\ufeff", "").rstrip("\x1a")


def _newlines(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
