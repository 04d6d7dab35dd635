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
"""The hash of each file, by its `file_key`. None marks a file that the code writes itself."""
Owner = tuple[Any, str]
"""A table's side and label."""

_INSTALLED = "<installed>/"
_CHECKPOINTS = "/wolfepack/checkpoints/"  # wolfepack reads these in the midst of a run.


def file_hash(path: Path) -> str | None:
    """Return the SHA-256 of a file, of the code in a Python file, or of all that a folder holds.

    None means that `path` is none of these, or cannot be read.
    """
    try:
        if stat.S_ISDIR((found := path.stat()).st_mode):
            names = sorted(entry.name for entry in path.iterdir() if entry.name != "__pycache__")
            listing = [(name, file_hash(path / name)) for name in names]
            return hashlib.sha256(ascii(listing).encode()).hexdigest()
        signature = (found.st_size, found.st_mtime_ns, found.st_ctime_ns, found.st_ino)
        return _hash(path, signature) if stat.S_ISREG(found.st_mode) else None
    except (OSError, ValueError):
        return None


@lru_cache(4096)
def _hash(path: Path, signature: tuple[int, ...]) -> str:
    """`signature` is only a key of the cache, so that a changed file is hashed again."""
    if path.suffix == ".py" and (code := code_hash(path.read_bytes())):
        return code
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@lru_cache(4096)
def file_key(path: Path, folder: Path) -> str:
    """Return a name for `path` that survives moving the sweep's `folder` or the environment."""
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
    """Return the hash that the file with this `file_key` has now."""
    return file_hash(_key_path(key, folder))


def by_code(files: Hashes, folder: Path) -> Hashes:
    """Bring the hashes that version 0.1.0 stored into today's form.

    That version hashed a Python file's bytes. If the file still has those bytes, the hash of its
    code takes their place. It could also take wolfepack's own sources for the user's, and those are
    dropped.
    """
    found = dict(files)
    for key, digest in files.items():
        if key.endswith(".py") and os.path.normpath(folder / key).startswith(_own_prefixes()):
            del found[key]
        elif key.endswith(".py") and digest and not digest.startswith(CODE):
            found[key] = earlier_code_hash(_key_path(key, folder), digest) or digest
    return found


def byte_hashes(files: Hashes, folder: Path) -> dict[str, str]:
    """Map the code hash of each unchanged Python file in `files` to the SHA-256 of its bytes."""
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
    """Return wolfepack's own folders. In a checkout, its packages are links to other folders."""
    wolfepack = Path(__file__).parents[2]
    packages = (link.resolve() for link in wolfepack.iterdir() if link.is_symlink())
    return tuple(f"{folder}/" for folder in (wolfepack, *packages))


@cache
def _library_prefixes() -> tuple[str, ...]:
    folders = [*_package_folders(), sysconfig.get_path("stdlib")]
    return (*(f"{folder}/" for folder in folders), *_own_prefixes())


def is_library(path: str | Path) -> bool:
    """Whether `path` belongs to Python or an installed package, and not to the user."""
    text = os.path.normpath(path) + "/"  # numba opens sources by paths with ".." in them.
    marks = ("/__pycache__/", "/site-packages/", ".egg-info/", ".dist-info/")
    return text.startswith(_library_prefixes()) or any(mark in text for mark in marks)


def _system_prefixes(folder: Path) -> tuple[str, ...]:
    """Return the folders of settings and caches, whose files do not count as a user's data.

    A folder that holds the sweep's own `folder` is left out.
    """
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 - Path.home raises where there is none
    caches = Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")
    places = [caches, caches / "wolfepack", home / ".cache", home / ".config"]
    places += map(Path, filter(None, [os.environ.get("WOLFEPACK_CACHE")]))
    places += map(Path, ("/dev", "/etc", "/lib", "/proc", "/sys", "/usr/lib", "/usr/share"))
    return tuple(f"{place}/" for place in places if not folder.is_relative_to(place))


def with_imports(sources: Iterable[Path]) -> set[Path]:
    """Return `sources` and the user's modules that they import, even inside a function."""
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
    """Return the files that importing the module `dotted` runs, from the first root that has it."""
    for place in roots:
        files = []
        for name in dotted.split("."):
            place /= name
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
        self.private = "\0"
        """The files whose paths begin like this are a run's own, and are not noted."""
        self.borrowed: tuple[str, ...] = ()
        """The files in these folders are results of other runs, and are not noted either."""
        self._folder, self._known, self._stopwatch = folder, set(known), Stopwatch()
        self._system = _system_prefixes(folder)
        self.read: set[str] = set()
        """Every file that was noted since this set was last cleared, even if it had been before."""
        self._seen: dict[Owner, Hashes] = {}
        self._news: dict[Owner, Hashes] = {}
        self._written: set[str] = set()
        self._muted = threading.local()
        self._listening = False

    def listen(self) -> None:
        """Begin to note the files that Python opens. This cannot be undone."""
        if not self._listening:
            self._listening = True
            sys.addaudithook(self._audit)

    def note(self, owner: Owner, path: Path) -> None:
        """Record that `owner` depends on `path`, as it is now."""
        if str(path).startswith(self.borrowed):
            return
        key = file_key(path, self._folder)
        with self.unlogged():
            if key not in self._written and (digest := file_hash(self._folder / path)):
                self._record(owner, key, digest)
                self.read.add(key)

    def note_output(self, owner: Owner, path: Path) -> None:
        """Record that `owner` writes `path`, which is then none of its inputs."""
        if not str(path).startswith(self.borrowed):
            self._written.add(key := file_key(path, self._folder))
            self._record(owner, key, None)

    @contextmanager
    def unlogged(self) -> Iterator[None]:
        """Ignore the files that this thread opens in the block, which are not the user's doing."""
        before, self._muted.now = getattr(self._muted, "now", False), True
        try:
            yield
        finally:
            self._muted.now = before

    def inputs(self) -> dict[str, str]:
        """Return the hash of every file that the tables in `owners` have been seen to read."""
        seen = (self._seen.get(owner, {}) for owner in self.owners)
        return {key: digest for hashes in seen for key, digest in hashes.items() if digest}

    def are_unchanged(self, inputs: Mapping[str, str]) -> bool:
        """True if the files still have the hashes that `inputs` gave, in any process."""
        with self.unlogged():
            return all(key_hash(key, self._folder) == digest for key, digest in inputs.items())

    def news(self) -> Mapping[Owner, Hashes]:
        """Return the files that have been found, or have changed, since the last call."""
        news, self._news = self._news, {}
        return news

    def _record(self, owner: Owner, key: str, digest: str | None) -> None:
        if self._seen.setdefault(owner, {}).get(key, "") != digest:
            self._seen[owner][key] = self._news.setdefault(owner, {})[key] = digest

    def _audit(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or not self.owners or getattr(self._muted, "now", False):
            return
        with suppress(OSError, TypeError, ValueError):  # It is a descriptor, or no file.
            name, _, flags = arguments
            path = Path(os.fsdecode(name)).absolute()
            is_ours = _CHECKPOINTS in str(path) or str(path).startswith(
                (self.private, *self.borrowed)
            )
            if is_ours or is_library(path) or str(path).startswith(self._system):
                return
            key = file_key(path, self._folder)
            if flags & (os.O_WRONLY | os.O_RDWR):
                self._written.add(key)
                for owner in self.owners:
                    if key in self._known or key in self._seen.get(owner, ()):
                        self._record(owner, key, None)
            elif key not in self._written and self._is_input(key, path):
                for owner in self._readers():
                    self.note(owner, path)

    def _is_input(self, key: str, path: Path) -> bool:
        if key in self._known or any(key in seen for seen in self._seen.values()):
            return True
        with self.unlogged():
            return path.is_file() and not self._stopwatch.saw_written(path)

    def _readers(self) -> Iterable[Owner]:
        """Return the tables that are reading a file now.

        If the problem and the solver are both the user's, it is the one whose code is innermost on
        the stack.
        """
        frames = traceback.walk_stack(inspect.currentframe()) if len(self.owners) > 1 else ()
        for frame, _ in frames:
            key = file_key(Path(frame.f_code.co_filename), self._folder)
            if found := [owner for owner in self.owners if key in self._seen.get(owner, ())]:
                return found
        return self.owners
