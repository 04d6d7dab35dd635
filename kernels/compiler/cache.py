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
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any


def _print(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


announce: Callable[[str], None] = _print
"""Told when a compilation starts. A process with no terminal of its own replaces it."""


def compile_cached(
    function: Callable[..., Any],
    build: Callable[[Callable[..., Any]], Any],
    *,
    title: str,
    variant: str,
    package: str,
) -> Any:
    """Return ``build(function)``, where `build` applies numba with ``cache=True``.

    `variant` must tell apart all the ways in which `function` is compiled, and `package` is the
    module whose folder, with ``kernels``, holds all the code that it calls.
    """
    from . import linking, lowering, spawning  # noqa: F401  (the last two declare stand-ins)

    linking.register_kernels()
    key = hashlib.sha256(f"{_platform()} {source_hash(package)} {variant}".encode()).hexdigest()
    entry = _cache_folder() / key[:24]
    entry.mkdir(exist_ok=True)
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
    with (entry / "lock").open("a") as lock:
        with suppress(OSError):  # without locks the work is merely done twice
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not ready.exists():  # a crash may have left half an entry
                shutil.rmtree(entry / "__pycache__", ignore_errors=True)
        if not ready.exists():
            announce(f"Compiling {title}. This takes a few seconds and happens once.")
        with suppress(FileExistsError):
            anchor.touch(exist_ok=False)
        compiled = build(moved)
        ready.touch()
    return compiled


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
def _cache_folder() -> Path:
    """The user's cache folder, or a private temporary one where that cannot be written."""
    with suppress(OSError, RuntimeError):
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(os.environ.get("WOLFEPACK_CACHE") or Path(home, "wolfepack")).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    folder = Path(tempfile.gettempdir(), f"wolfepack-cache-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    # Loading from the cache runs code, so a folder that someone else made is no place for it.
    return folder if folder.lstat().st_uid == os.getuid() else Path(tempfile.mkdtemp())
