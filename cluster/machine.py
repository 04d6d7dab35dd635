"""The cores, memory and open files that this process may use. All code asks here for them.

A job, a container or a JupyterHub session is a *cgroup*, which is held to its own limits and to
those of every group above it. dask's helpers read only one group, which for memory is the topmost.
"""

import math
import os
import re
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_PROCESS = Path("/proc/self")
_RAISED_FROM: dict[int, int] = {}  # For each limit on open files that we set, this has the user's.


def own_cores() -> int:
    """Count the cores that this process may use. A share of a core counts as one."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    for group in _groups("cpu"):
        quota = _read(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us").split()
        if quota and quota[0].isdecimal():
            cores = min(cores, math.ceil(int(quota[0]) / int(quota[1])))
    return cores


def own_memory() -> tuple[int, int]:
    """Give the most bytes that this process and its children may take, and how many are free."""
    machine = psutil.virtual_memory()
    total, free = machine.total, machine.available
    for group in _groups("memory"):
        limits = _read(group, "memory.max", "memory.high", "memory.limit_in_bytes").split()
        # A group's own figure for its usage includes cached files, which give way to a run.
        used = re.findall(r"(?m)^(?:anon|total_rss) (\d+)", _read(group, "memory.stat"))
        for limit in map(int, filter(str.isdecimal, limits)):
            total, free = min(total, limit), min(free, limit - sum(map(int, used)))
    return total, max(free, 0)


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's cgroup and those above it, in versions 1 and 2."""
    mounts = re.findall(
        r"(?m)^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$", _read(_PROCESS, "mountinfo")
    )
    for controllers, path in re.findall(r"(?m)^\d+:([^:]*):(.*)$", _read(_PROCESS, "cgroup")):
        for root, place, version, options in mounts:
            is_ours = controller in set(controllers.split(",")) & set(options.split(","))
            # A container mounts only its own part of the tree, from `root` down.
            if (is_ours if controllers else version == "cgroup2") and Path(path).is_relative_to(
                root
            ):
                own = Path(path).relative_to(root)
                yield from (place / group for group in (own, *own.parents))


def _read(folder: Path, *names: str) -> str:
    """Join the texts of those of the files that exist."""
    texts = []
    for name in names:
        with suppress(OSError):
            texts.append((folder / name).read_text(errors="replace"))
    return "\n".join(texts)


def allow_open_files(slots: int) -> None:
    """Raise the limit on open files, whose usual 256 or 1024 is too few for a large pool."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = 256 + 8 * slots
    if soft != resource.RLIM_INFINITY and soft < needed:
        allowed = needed if hard == resource.RLIM_INFINITY else min(needed, hard)
        _RAISED_FROM[allowed] = users_open_files()
        with suppress(ValueError, OSError):  # macOS has a ceiling below its hard limit
            resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))


def users_open_files() -> int:
    """Give the limit on open files as it was before we raised it.

    Users' code gets this one, since a program that calls select() may count on at most 1024.
    """
    soft = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return _RAISED_FROM.get(soft, soft)
