"""Writing a file that the user named, and filling in an HTML page."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from io import BufferedWriter
from pathlib import Path
from typing import Any

import jinja2

from ..base.errors import InputError
from ..sweeps import PRIVATE, replacing
from ..sweeps.wording import plural, printable

_OUR_MARK = b'<meta name="generator" content="wolfepack">'


@contextmanager
def writing(path: Path) -> Iterator[BufferedWriter]:
    """Open a file that will replace `path` whole. After an error, `path` is left as it was."""
    try:
        real = path.resolve()
        if real.is_dir():
            raise InputError(f"{path}: is a folder. Name a file.")
        if not real.parent.is_dir():
            raise InputError(f"{path}: there is no folder {path.parent}. Make it first.")
        if any((folder / PRIVATE / "manifest.json").is_file() for folder in real.parents):
            raise InputError(f"{path}: is inside a store. Name a file outside it.")
        mode = real.stat().st_mode if real.exists() else None
        # The final rename would replace a device or a read-only file without complaint.
        if mode is not None and not stat.S_ISREG(mode):
            raise InputError(f"{path}: is not a regular file. Name another.")
        if mode is not None and not (mode & 0o222 and os.access(real, os.W_OK)):
            raise InputError(f"{path}: is read-only. Name another file, or make it writable.")
        with replacing(real, real.parent) as file:
            if mode is not None:
                with suppress(OSError):  # some file systems have no modes
                    os.fchmod(file.fileno(), stat.S_IMODE(mode))
            yield file
    except OSError as error:
        raise InputError(f"{path}: was not written ({error.strerror or error}).") from None


def spare_other_page(path: Path) -> None:
    """Refuse to replace a page that wolfepack did not write. Use it if we chose the name."""
    with suppress(OSError):  # `writing` will say what is wrong
        if path.is_file():
            with path.open("rb") as file:
                if _OUR_MARK not in file.read(1024):
                    raise InputError(
                        f"{path}: is not a page that wolfepack wrote. Move it, or name another "
                        "place with --out."
                    )


def render(template: str, contents: dict[str, Any]) -> bytes:
    """Fill in `template`, a path within the analysis package. All text is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("wolfepack", "analysis"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    now = f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"
    return environment.get_template(template).render(contents, written=now, plural=plural).encode()
