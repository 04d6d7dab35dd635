"""Which files a user's code depends on, and their hashes."""

import ast
import hashlib
import inspect
import os
import site
import stat
import sys
import sysconfig
import threading
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from .clocks import Stopwatch
from .sources import CODE, code_hash, earlier_code_hash

Hashes = dict[str, str | None]
"""By file key. None marks a file that the code itself writes, which is then not its input."""
Owner = tuple[Any, str]
"""A table's side and label."""

_INSTALLED = "<installed>/"
_CHECKPOINTS = "/wolfepack/checkpoints/"  # read in the midst of a run, but not by its code


def file_hash(path: Path) -> str | None:
    """The SHA-256 of a regular file, or of the code in a Python file; None if there is no file."""
    try:
        found = path.stat()
        signature = (found.st_size, found.st_mtime_ns, found.st_ctime_ns, found.st_ino)
        return _hash(path, signature) if stat.S_ISREG(found.st_mode) else None
    except (OSError, ValueError):
        return None


@lru_cache(4096)
def _hash(path: Path, signature: tuple[int, ...]) -> str:
    if path.suffix == ".py" and (code := code_hash(path.read_bytes())):
        return code
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@lru_cache(4096)
def file_key(path: Path, folder: Path) -> str:
    """A name for `path` that survives moving the sweep's folder or the Python environment."""
    path = Path(os.path.normpath(folder / path))
    for root in _package_folders():
        if path.is_relative_to(root) and not folder.is_relative_to(root):
            return _INSTALLED + str(path.relative_to(root))
    return os.path.relpath(path, folder) if path.is_relative_to(folder.parent) else str(path)


def _key_path(key: str, folder: Path) -> Path:
    if not key.startswith(_INSTALLED):
        return Path(os.path.normpath(folder / key))
    paths = [root / key.removeprefix(_INSTALLED) for root in _package_folders()]
    return next(filter(os.path.isfile, paths), paths[0])


def key_hash(key: str, folder: Path) -> str | None:
    """The present hash of the file that `file_key` named."""
    return file_hash(_key_path(key, folder))


def by_code(files: Hashes, folder: Path) -> Hashes:
    """`files` with a hash of the code, where possible, for each Python file that has none.

    Version 0.1.0 hashed their bytes, and could take its own sources for the user's.
    """
    files = {key: digest for key, digest in files.items() if not _is_own_source(key, folder)}
    return files | {
        key: earlier_code_hash(_key_path(key, folder), digest) or digest
        for key, digest in files.items()
        if digest and key.endswith(".py") and not digest.startswith(CODE)
    }


def _is_own_source(key: str, folder: Path) -> bool:
    return key.endswith(".py") and os.path.normpath(folder / key).startswith(_own_prefixes())


def byte_hashes(files: Hashes, folder: Path) -> dict[str, str]:
    """By the hash of its code, the SHA-256 of each Python file that still has that code."""
    found = {}
    for key, digest in files.items():
        if digest and digest.startswith(CODE) and key_hash(key, folder) == digest:
            found[digest] = hashlib.sha256(_key_path(key, folder).read_bytes()).hexdigest()
    return found


@cache
def _package_folders() -> list[Path]:
    return [Path(folder) for folder in (*site.getsitepackages(), site.getusersitepackages())]


@cache
def _own_prefixes() -> tuple[str, ...]:
    wolfepack = Path(__file__).parents[2]
    parts = (part.resolve() for part in wolfepack.iterdir() if part.is_symlink())
    return tuple(f"{folder}/" for folder in (wolfepack, *parts))


@cache
def _library_prefixes() -> tuple[str, ...]:
    folders = [*_package_folders(), sysconfig.get_path("stdlib")]
    return (*(f"{folder}/" for folder in folders), *_own_prefixes())


def is_library(path: str | Path) -> bool:
    """Whether `path` belongs to Python or an installed package, and not to the user."""
    text = os.path.normpath(path) + "/"  # numba opens sources by paths with ".."
    marks = ("/__pycache__/", "/site-packages/", ".egg-info/", ".dist-info/")
    return text.startswith(_library_prefixes()) or any(mark in text for mark in marks)


def _system_prefixes(folder: Path) -> tuple[str, ...]:
    """Where settings and caches are, which are nobody's data unless the sweep is there too."""
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 - Path.home raises where there is none
    caches = Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")
    places = [caches, caches / "wolfepack", home / ".cache", home / ".config"]
    places += map(Path, filter(None, [os.environ.get("WOLFEPACK_CACHE")]))
    places += map(Path, ("/dev", "/etc", "/lib", "/proc", "/sys", "/usr/lib", "/usr/share"))
    return tuple(f"{place}/" for place in places if not folder.is_relative_to(place))


def with_imports(sources: Iterable[Path]) -> set[Path]:
    """`sources`, and the user's modules that they import, even inside a function."""
    found: set[Path] = set()
    waiting = list(sources)
    # An installed problem is followed through its own package, but into no other.
    packages = [
        root / path.relative_to(root).parts[0]
        for path in waiting
        for root in _package_folders()
        if path.is_relative_to(root)
    ]
    while waiting:
        path = waiting.pop()
        mine = not is_library(path) or any(map(path.is_relative_to, packages))
        if mine and path not in found:
            found.add(path)
            waiting += _imported_by(path)
    return found


def _imported_by(path: Path) -> Iterator[Path]:
    try:
        nodes = ast.walk(ast.parse(path.read_bytes()))
    except (OSError, SyntaxError, ValueError):
        return
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, module = getattr(node, "level", 0), getattr(node, "module", None)
            roots = path.parents[level - 1 : level] if level else list(map(Path, sys.path))
            for alias in node.names:
                yield from _module_files(roots, ".".join(filter(None, (module, alias.name))))


def _module_files(roots: Iterable[Path], dotted: str) -> list[Path]:
    for place in roots:
        files = []
        for part in dotted.split("."):
            place /= part
            files += [f for f in (place / "__init__.py", Path(f"{place}.py")) if f.is_file()][:1]
        if files:
            return files
    return []


class FileLog:
    """Notes the files that Python opens while a table's code runs.

    A file that is not already known, and was written since this began, is taken for the output of
    a program or a C library that the code has called.
    """

    def __init__(self, folder: Path, known: Iterable[str]) -> None:
        self.owners: tuple[Owner, ...] = ()
        """The tables whose code is running now."""
        self._folder, self._known, self._stopwatch = folder, set(known), Stopwatch()
        self._system = _system_prefixes(folder)
        self.read: set[str] = set()
        """Every file noted since this was last cleared, whether or not it was news."""
        self._seen: dict[Owner, Hashes] = {}
        self._news: dict[Owner, Hashes] = {}
        self._written: set[str] = set()
        self._busy = threading.local()
        self._listening = False

    def listen(self) -> None:
        if not self._listening:
            self._listening = True
            sys.addaudithook(self._audit)

    def note(self, owner: Owner, path: Path) -> None:
        """Record that `owner` depends on `path`, as it is now."""
        key = file_key(path, self._folder)
        with self._unheard():
            if key not in self._written and (digest := file_hash(self._folder / path)):
                self._tell(owner, key, digest)
                self.read.add(key)

    def note_output(self, owner: Owner, path: Path) -> None:
        """Record that `owner` writes `path`, which is then none of its inputs."""
        self._written.add(key := file_key(path, self._folder))
        self._tell(owner, key, None)

    @contextmanager
    def _unheard(self) -> Iterator[None]:
        """The files that this thread opens in the block are not the user's doing."""
        self._busy.now = True
        try:
            yield
        finally:
            self._busy.now = False

    def inputs(self) -> dict[str, str]:
        """All that the code which is running now has been seen to read."""
        seen = (self._seen.get(owner, {}) for owner in self.owners)
        return {key: digest for hashes in seen for key, digest in hashes.items() if digest}

    def are_unchanged(self, inputs: Mapping[str, str]) -> bool:
        """Whether files still have the hashes that `inputs` gave, perhaps in another process."""
        owners, self.owners = self.owners, ()
        try:
            return all(key_hash(key, self._folder) == digest for key, digest in inputs.items())
        finally:
            self.owners = owners

    def news(self) -> Mapping[Owner, Hashes]:
        """What has been seen since the last call."""
        news, self._news = self._news, {}
        return news

    def _tell(self, owner: Owner, key: str, digest: str | None) -> None:
        if self._seen.setdefault(owner, {}).get(key, "") != digest:
            self._seen[owner][key] = self._news.setdefault(owner, {})[key] = digest

    def _audit(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or not self.owners or getattr(self._busy, "now", False):
            return
        with suppress(OSError, TypeError, ValueError):  # a descriptor, or no such file
            name, _, flags = arguments
            path = Path(os.fsdecode(name)).absolute()
            if is_library(path) or _CHECKPOINTS in str(path) or str(path).startswith(self._system):
                return
            key = file_key(path, self._folder)
            if flags & (os.O_WRONLY | os.O_RDWR):
                self._written.add(key)
                for owner in self.owners:
                    if key in self._known or key in self._seen.get(owner, ()):
                        self._tell(owner, key, None)
            elif key not in self._written and self._is_input(key, path):
                for owner in self._readers():
                    self.note(owner, path)

    def _is_input(self, key: str, path: Path) -> bool:
        if key in self._known or any(key in seen for seen in self._seen.values()):
            return True
        with self._unheard():
            return path.is_file() and not self._stopwatch.saw_written(path)

    def _readers(self) -> Iterable[Owner]:
        """Of a problem and a solver that are both the user's, the one whose code is innermost."""
        frames = traceback.walk_stack(inspect.currentframe()) if len(self.owners) > 1 else ()
        for frame, _ in frames:
            key = file_key(Path(frame.f_code.co_filename), self._folder)
            if found := [owner for owner in self.owners if key in self._seen.get(owner, ())]:
                return found
        return self.owners
