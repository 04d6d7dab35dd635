"""Compiles kernels once, into a cache that many processes and kinds of processor can share.

numba's own cache misses an edit in a called file, and two processes that add different entries
to one index can each end up with the other's code. So every compiled function gets a folder of
its own, named by a hash of the source, the argument types, the versions and the processor.
"""

import fcntl
import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any

from ...base import notices

_ENTRY_BYTES = 1 << 20  # Most entries of the cache are smaller than this.


class NotCompiled(Exception):
    """The function is not in the cache, and the caller did not allow compiling."""


def compile_cached(
    function: Callable[..., Any],
    build: Callable[[Callable[..., Any]], Any],
    *,
    title: str,
    variant: str,
    package: str,
    may_compile: bool = True,
) -> Any:
    """Return ``build(function)``, where `build` applies numba with ``cache=True``.

    `variant` must tell apart all the ways in which `function` is compiled, and `package` is the
    module whose folder, with ``kernels``, holds all the code that it calls.
    """
    from . import linking, lowering, spawning  # noqa: F401  (the last two declare stand-ins)

    linking.register_kernels()
    key = hashlib.sha256(f"{_platform()} {source_hash(package)} {variant}".encode()).hexdigest()
    load = partial(_load_or_compile, function, build, title=title, may_compile=may_compile)
    with _without_numba_cache_dir():
        with suppress(OSError, RuntimeError):  # The home folder may be missing or over its quota.
            return load(_users_folder() / key[:24])
        return load(_temporary_folder() / key[:24])


def _load_or_compile(
    function: Callable[..., Any],
    build: Callable[..., Any],
    entry: Path,
    title: str,
    may_compile: bool,
) -> Any:
    """Load `function` from the folder `entry`, or else compile it there."""
    from . import linking

    anchor, ready = entry / "anchor.py", entry / "ready"
    # numba keeps its cache beside the file that a function claims to come from.
    code = function.__code__.replace(co_filename=str(anchor))
    moved = FunctionType(code, function.__globals__, closure=function.__closure__)
    moved.__qualname__ = f"{function.__name__}_{entry.name}"

    if ready.exists():
        # A damaged entry is compiled afresh below.
        with suppress(Exception), linking.only_loading():
            return build(moved)
        ready.unlink(missing_ok=True)
        shutil.rmtree(entry / "__pycache__", ignore_errors=True)
    if not may_compile:
        raise NotCompiled
    entry.mkdir(parents=True, exist_ok=True)
    with (entry / "lock").open("ab") as lock:
        with suppress(OSError):  # without locks the work is merely done twice
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not ready.exists():  # a crash may have left half an entry
                shutil.rmtree(entry / "__pycache__", ignore_errors=True)
        if not ready.exists():
            _require_room(entry / "__pycache__")
            notices.announce(f"Compiling {title}. This happens once, and can take half a minute.")
        with suppress(FileExistsError):
            anchor.touch(exist_ok=False)
        compiled = build(moved)
        ready.touch()
    return compiled


def _require_room(folder: Path) -> None:
    """Raise an OSError if `folder` has no room for an entry, before time is spent compiling."""
    folder.mkdir(exist_ok=True)
    with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
        for _ in range(2):  # a write that only partly fits does not fail
            trial.write(os.urandom(_ENTRY_BYTES // 2))
        os.fsync(trial.fileno())  # NFS reports an exceeded quota only at this point.


@contextmanager
def _without_numba_cache_dir() -> Iterator[None]:
    """Ignore NUMBA_CACHE_DIR within the block.

    It would put the machine code outside the entry's folder, where a damaged copy is never cleared.
    """
    from numba import config

    from . import linking

    with linking.LOCK:
        config.reload_config()
        theirs, config.CACHE_DIR = config.CACHE_DIR, ""
        try:
            yield
        finally:
            config.CACHE_DIR = theirs


@cache
def _platform() -> str:
    import numba
    from llvmlite import binding

    features = ""
    with suppress(RuntimeError):  # LLVM cannot list them on every processor
        features = binding.get_host_cpu_features().flatten()
    chosen = (numba.config.CPU_NAME, numba.config.CPU_FEATURES, numba.config.BOUNDSCHECK)
    processor = (binding.get_process_triple(), binding.get_host_cpu_name(), features)
    return repr((sys.implementation.cache_tag, numba.__version__, processor, chosen))


@cache
def source_hash(package: str) -> str:
    """A hash of the source of ``kernels`` and of `package`, which has been imported."""
    digest = hashlib.sha256()
    for folder in (Path(__file__).parents[1], Path(sys.modules[package].__path__[0])):
        for path in sorted(folder.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


@cache
def _users_folder() -> Path:
    if chosen := os.environ.get("WOLFEPACK_CACHE"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "wolfepack").absolute()


@cache
def _temporary_folder() -> Path:
    folder = Path(tempfile.gettempdir(), f"wolfepack-cache-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    # Loading from the cache runs code, so a folder that someone else made is no place for it.
    return folder if folder.lstat().st_uid == os.getuid() else Path(tempfile.mkdtemp())
