"""Reading a task's tables ``files`` and ``env``."""

import glob
import os
import signal
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ....base.errors import InputError, Mistakes, unknown
from ....base.options import spell
from .. import templates

_SIGNALS = ("SIGTERM", "SIGINT", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGXCPU")


@dataclass(frozen=True)
class Surroundings:
    """The keys of ``files``, and ``env``. Their texts are templates until they are `filled`."""

    has_files: bool = False
    fill: dict[str, str] = field(default_factory=dict)
    """For each name in the run's folder, the name of its template."""
    copy: dict[str, str] = field(default_factory=dict)
    """For each name in the run's folder, the file or folder that is copied there."""
    keep: list[str] | None = None
    """Patterns of the files to keep. If it is None, not even what the run printed is kept."""
    restart: list[str] = field(default_factory=list)
    signal: int = signal.SIGTERM
    env: dict[str, str] = field(default_factory=dict)

    def templates(self) -> list[str]:
        places = [*self.fill, *self.copy, *(self.keep or ()), *self.restart]
        return [*places, *self.fill.values(), *self.copy.values(), *self.env.values()]

    def filled(self, values: Mapping[str, Any]) -> "Surroundings":
        """Return the keys with a run's values put in. A value is never read as a pattern."""
        plain = {k: glob.escape(v) if isinstance(v, str) else v for k, v in values.items()}

        def patterns(key: str, given: list[str]) -> list[str]:
            return [_inside(key, templates.fill(pattern, plain)) for pattern in given]

        def names(given: dict[str, str]) -> dict[str, str]:
            pairs = (pair for pair in given.items() if not templates.lacks_need(pair[1], values))
            filled = ([templates.fill(name, values) for name in pair] for pair in pairs)
            return {_place(place, source): source for place, source in filled}

        return replace(
            self,
            fill=names(self.fill),
            copy=names(self.copy),
            keep=self.keep and patterns("keep", self.keep),
            restart=patterns("restart", self.restart),
            env={name: templates.fill(value, values) for name, value in self.env.items()},
        )

    def differences(self, before: "Surroundings") -> Iterator[str]:
        """Describe each change since `before` that outdates the results."""
        for key, name in (("fill", "files.fill"), ("copy", "files.copy"), ("env", "env")):
            then, now = getattr(before, key), getattr(self, key)
            for item in sorted(k for k in {*then, *now} if then.get(k) != now.get(k)):
                was, value = (spell(t[item]) if item in t else "absent" for t in (then, now))
                yield f"in {name}, {item} was {was}, and is now {value}."
        if self.keep is not None and before.keep is None:
            yield "files.keep is new, and the finished runs have kept nothing."
        else:
            for pattern in sorted({*(self.keep or ())} - {*(before.keep or ())}):
                yield f"in files.keep, {pattern} is new, and the finished runs have not kept it."


def read_surroundings(given: Mapping[str, Mapping[str, Any]]) -> Surroundings:
    """Check a task's `surroundings`, which may have the tables ``files`` and ``env``."""
    mistakes, found = Mistakes(), dict[str, Any](has_files="files" in given, env={})
    for key, value in given.get("files", {}).items():
        if key not in _READERS:
            mistakes.add(f"files: {unknown('key', key, _READERS)}")
            continue
        with mistakes.at(f"files.{key} = {spell(value)}"):
            found[key] = _READERS[key](value)
    if "signal" in found and not given["files"].get("restart"):
        mistakes.add("files.signal needs files.restart, which names the files that are then saved.")
    for name, value in given.get("env", {}).items():
        if not (isinstance(name, str) and name) or {"=", "\0"} & {*name}:
            mistakes.add(f"env: {spell(name)} cannot be the name of a variable.")
        elif not isinstance(value, str | int | float):
            advice = 'To sweep it, write "{name}", and give the option of that name a list.'
            mistakes.add(f"env.{name} = {spell(value)}: should be text or a number. {advice}")
        else:
            found["env"][name] = value if isinstance(value, str) else spell(value)
    mistakes.raise_any()
    return Surroundings(**found)


def _are_names(values: Any) -> bool:
    return isinstance(values, list) and all(isinstance(value, str) and value for value in values)


def _sources(given: Any) -> dict[str, str]:
    if _are_names(given):
        return {name: name for name in given}
    if not (isinstance(given, dict) and _are_names([*given, *given.values()])):
        raise InputError(
            'should list names, as in ["mesh.dat"], or give each the name that it has in the '
            """run's folder, in quotes, as in { "mesh.dat" = "mesh_{n}.dat" }."""
        )
    return given


def _patterns(given: Any) -> list[str]:
    if not _are_names(given):
        raise InputError('should list names or patterns, as in ["run.log", "*.nc"].')
    return list(given)


def _signal(given: Any) -> int:
    name = f"SIG{str(given).upper().removeprefix('SIG')}"
    if name not in _SIGNALS:
        raise InputError(f"should be one of {', '.join(_SIGNALS)}.")
    return signal.Signals[name]


_READERS = {
    "fill": _sources,
    "copy": _sources,
    "keep": _patterns,
    "restart": _patterns,
    "signal": _signal,
}


def _place(name: str, source: str) -> str:
    """Return where an input lies in the run's folder. An absolute source keeps its last part."""
    if name.startswith(("/", "~")):
        if name != source:
            raise InputError(f"files: {spell(name)} should be relative to the run's folder.")
        return Path(name).name
    return os.path.normpath(name)


def _inside(key: str, pattern: str) -> str:
    if pattern.startswith("/") or ".." in Path(pattern).parts:
        raise InputError(f"files.{key}: {spell(pattern)} should lie within the run's folder.")
    return pattern
