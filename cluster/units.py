"""Walltimes, memory sizes and names, read so that they mean the same on every scheduler."""

import re
from decimal import Decimal

_SECONDS_IN = {
    **dict.fromkeys(["d", "day", "days"], 86400),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 3600),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes"], 60),
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1),
}
_NUMBER = r"[0-9]+(?:\.[0-9]+)?"
_WALLTIME_MEND = 'Write "HH:MM:SS", as in "00:30:00", or give units, as in "30min" or "48h".'
_MEMORY_MEND = 'Write a number and a unit (MB, MiB, GB, GiB, TB or TiB), as in "16GiB".'


def parse_walltime(text: str) -> int:
    """Read "48:00:00", "2-00:00:00", "48h" or "1h 30min" as seconds."""
    text = text.strip().lower()
    if re.fullmatch(_NUMBER, text):
        raise ValueError(
            f"{text} is ambiguous: SLURM reads it as minutes and PBS as seconds. {_WALLTIME_MEND}"
        )
    if re.fullmatch(r"[0-9]+:[0-9]+", text):
        raise ValueError(
            f'"{text}" is ambiguous: hours and minutes, or minutes and seconds? {_WALLTIME_MEND}'
        )
    term = rf"({_NUMBER})\s*([a-z]+)\s*"
    terms = re.findall(term, text)
    if clock := re.fullmatch(r"(?:([0-9]+)-)?([0-9]+):([0-5][0-9]):([0-5][0-9])", text):
        terms = list(zip(clock.groups("0"), "dhms", strict=True))
    elif not re.fullmatch(f"(?:{term})+", text) or any(u not in _SECONDS_IN for _, u in terms):
        raise ValueError(f"{text!r} is not a walltime. {_WALLTIME_MEND}")
    seconds = int(sum(Decimal(number) * _SECONDS_IN[unit] for number, unit in terms))
    if seconds == 0:
        raise ValueError(f"A walltime must be longer than zero. {_WALLTIME_MEND}")
    return seconds


def format_walltime(seconds: int) -> str:
    """Write HH:MM:SS, the one form that SLURM, PBS and Torque all read alike."""
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def parse_memory(text: str) -> int:
    """Read "16GiB" as bytes. GB is 10^9, as in dask; GiB and SLURM's G are 2^30."""
    text = text.strip()
    if re.fullmatch(_NUMBER, text):
        raise ValueError(f"{text} has no unit. {_MEMORY_MEND}")
    size = re.fullmatch(rf"({_NUMBER})\s*([kmgt])(b|ib|i|)", text.lower())
    if not size:
        raise ValueError(f"{text!r} is not an amount of memory. {_MEMORY_MEND}")
    base = 1000 if size[3] == "b" else 1024
    return int(Decimal(size[1]) * base ** ("kmgt".index(size[2]) + 1))


def parse_word(text: str) -> str | None:
    """Check a name, such as a queue's. It must need no quoting, on which schedulers differ."""
    word = text.strip(" ")
    if odd := re.search(r"^-|[^\w.@+,:/=-]", word):
        raise ValueError(
            f"{text!r} has the character {odd[0]!r}, which a scheduler would misread there. "
            "Use letters, digits and . @ + , : / = - _ only, or put the option in directives."
        )
    return word or None


def mebibytes(size: int) -> int:
    """Round bytes up to whole MiB. PBS takes no fractions, and whole GiB would ask too much."""
    return -(-size // 2**20)
