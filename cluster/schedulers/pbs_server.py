"""What a PBS server tells of its queues and nodes, and which jobs they can take."""

import functools
import re
import shutil
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress

from ..errors import ClusterError
from ..units import parse_walltime
from .commands import call
from .queues import Queue

Fields = dict[str, str]
Sizes = dict[str, int]
"""Amounts by PBS's names for them, such as "ncpus". Memory is in bytes, and time in seconds."""

_KEPT_SECONDS = 600


def blocks(listing: str, heading: str) -> dict[str, Fields]:
    """Read the fields under each heading of a full listing."""
    found = {}
    for block in re.split(f"(?m)^{heading}", listing)[1:]:
        # PBS indents a field with spaces and folds a long one with a tab.
        # SLURM's imitation indents with a tab and never folds.
        if "\n    " in block:
            block = block.replace("\n\t", "")
        fields = re.findall(r"(?m)^[ \t]+([\w.]+) = (.*)$", block)
        found[block.partition("\n")[0].strip()] = dict(fields)
    return found


def amount(text: str) -> int:
    """Read a count, a time, or a size such as "16gb", which is 2^34 bytes. Otherwise give 0."""
    if size := re.fullmatch(r"(\d+)(?:([kmgt]?)b)?", text.lower()):
        return int(size[1]) << 10 * " kmgt".index(size[2] or " ")
    with suppress(ValueError):
        return parse_walltime(text)
    return 0


@functools.lru_cache(maxsize=4)
def _kept_answer(command: tuple[str, ...], *_: object) -> str:
    return call(command)


def _settings(heading: str, *command: str) -> dict[str, Fields]:
    """Read a listing that seldom changes, or give nothing if it cannot be had.

    Every submission needs these, so an answer is kept for some minutes.
    """
    with suppress(ClusterError):
        period = time.monotonic() // _KEPT_SECONDS
        return blocks(_kept_answer(command, shutil.which(command[0]), period), heading)
    return {}


def _queues() -> dict[str, Fields]:
    return _settings("Queue:", "qstat", "-Q", "-f")


def _server() -> Fields:
    return next(iter(_settings("Server:", "qstat", "-B", "-f").values()), {})


def _nodes() -> list[tuple[Counter[str], bool]]:
    """Give the sizes of each node, and whether a job always gets the whole of it."""
    sizes, whole = defaultdict[str, Counter[str]](Counter), set()
    for name, fields in _settings(r"(?=\S)", "pbsnodes", "-a").items():
        host = fields.get("resources_available.host", name)  # A node may be listed in parts.
        # Torque has np for the cores, and gives the memory in its status.
        memory = re.search(r"physmem=(\w+)", fields.get("status", ""))
        usual = {"ncpus": fields.get("np", ""), "mem": memory[1] if memory else "", "ngpus": ""}
        for key, text in usual.items():
            sizes[host][key] += amount(fields.get(f"resources_available.{key}", text))
        if fields.get("sharing", "").startswith(("default_excl", "force_excl")):
            whole.add(host)
    return [(size, host in whole) for host, size in sizes.items() if size["ncpus"]]


def _destinations(name: str, passed: tuple[str, ...] = ()) -> Iterator[tuple[str, Fields]]:
    """Give the queues in which a job for `name` could run, each with the settings that apply.

    Nothing is known of a queue on another server, so its settings are empty.
    """
    own = _queues().get(name.removesuffix(f"@{_server().get('server_host')}"))
    if own is None:
        yield name, {}
    elif "route_destinations" not in own:
        yield name, _server() | own
    elif name not in passed:
        for destination in own["route_destinations"].split(","):
            yield from _destinations(destination.strip(), (*passed, name))


def _limits(fields: Fields, kind: str) -> tuple[int, int, int]:
    """Give a queue's seconds, cores and bytes under `kind`: "resources_max" or "resources_min"."""
    walltime, cores, memory = (
        fields.get(f"{kind}.{key}", "") for key in ("walltime", "ncpus", "mem")
    )
    return amount(walltime), amount(cores), amount(memory)


def site_queues() -> list[Queue]:
    """List the queues to which a user can submit."""
    nodes = Counter((size["ncpus"], size["mem"], whole) for size, whole in _nodes())
    cores, memory, whole = max(nodes, key=nodes.__getitem__, default=(0, 0, False))
    queues = []
    for name, own in _queues().items():
        if own.get("from_route_only") == "True" or "False" in map(own.get, ("enabled", "started")):
            continue
        # A routing queue passes a job on, so it should fit the first destination too.
        fields = _server() | next(_destinations(name), (name, {}))[1] | own
        queues.append(
            Queue(
                name,
                name == _server().get("default_queue"),
                cores,
                memory,
                *_limits(fields, "resources_max"),
                *_limits(fields, "resources_min"),
                node_count=nodes.total(),
                whole_nodes=whole or "excl" in fields.get("resources_default.place", ""),
            )
        )
    return queues


def _broken_limit(fields: Fields, asked: Sizes) -> str:
    """Name a limit among a queue's `fields` that a job of `asked` breaks, or give "" if none."""
    for key, amount in asked.items():
        least, most = f"resources_min.{key}", f"resources_max.{key}"
        if amount < amount(fields.get(least, "")):
            return f"{least} = {fields[least]}"
        if 0 < amount(fields.get(most, "")) < amount:
            return f"{most} = {fields[most]}"
    return ""


def check_limits(queue: str | None, asked: Sizes) -> None:
    """Raise a ClusterError if a job of `asked` in all fits no destination of `queue`."""
    places = _destinations(queue or _server().get("default_queue", ""))
    broken = {name: _broken_limit(fields, asked) for name, fields in places}
    if broken and all(broken.values()):
        limits = ", and ".join(f"{name} has {limit}" for name, limit in broken.items())
        raise ClusterError(f"The job fits no queue that it could go to: {limits}.")


def check_nodes(queue: str | None, asked: Sizes) -> None:
    """Raise a ClusterError if the server has too few nodes that could hold a job of `asked`."""
    places = _destinations(queue or _server().get("default_queue", ""))
    nodes, count = [size for size, _ in _nodes()], asked.get("nodect")
    if not (nodes and count and all(fields for _, fields in places)):
        return
    # A size that no node reports is not one by which the site places jobs.
    each = {key: asked[key] // count for key in asked if any(node[key] for node in nodes)}
    if (fitting := sum(node >= Counter(each) for node in nodes)) < count:
        raise ClusterError(
            f"The job fits no queue: it needs {count} of the server's nodes, and {fitting} have "
            "that many cores, that much memory and that many GPUs."
        )
