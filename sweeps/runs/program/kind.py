"""A task that is a program."""

import errno
import os
import re
import shutil
import signal
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from ....base.arrays import Matrix
from ....base.errors import InputError, Mistakes
from ....base.options import spell
from ....base.repeats import Repeats
from ....base.status import Status
from ....base.text import read_text
from ...spec.cases import Declared
from ...spec.resources import options_named
from ...spec.table import Labels, Table
from ...spec.values import single
from ...user.files import file_hash, file_key, with_imports
from ...user.importer import existing
from ...wording import signal_name
from ..checking import SETTINGS_ASSESSED, sample
from ..findings import Assessment, Checked
from ..task import Outcome, Task
from . import child, printed, templates
from .wanted import Wanted

KEYS = ("command", "input", "outputs")
SUPPLIED = ("seed", "start")
"""A template can use these names although the table does not set them."""
_COPIED_BYTES = 1 << 20
_LINES_SHOWN, _CHARACTERS_SHOWN = 20, 4000
_SCRIPT_ADVICE = "A script needs a first line like #!/bin/sh, with a plain line end."
_ATTEMPTS = 3
"""A program that is killed is tried this often, since the signal may have come from outside."""


_LEFT_ALONE = set[Path]()
"""A whole run has left these files unchanged, so they are inputs even if they change later."""


@dataclass
class _Call:
    """All that is needed to run the program once."""

    arguments: list[str]
    given: str
    """The standard input."""
    named: dict[str, Path]
    """The files and folders that its arguments and options name."""
    outside: dict[Path, tuple[int, int] | None]
    """The program may write to these absolute paths. Each has its `_stamp` from before the run."""
    inputs: set[Path] = field(default_factory=set)


class Program(Task):
    unswept = ("command", "outputs")

    @classmethod
    def usual_label(cls, value: Any) -> str:
        return Path(str(value[0])).name if value and isinstance(value, list) else ""

    @classmethod
    def runs_python(cls, table: Table) -> bool:
        return False

    def declare(self) -> Declared:
        given = {key: single(value) for key, value in self.table.unread.items() if key in KEYS}
        return replace(super().declare(), claimed=self._placeholders(given), takes_text=True)

    def check_options(self, keys: list[str]) -> Checked:
        found, used = Checked(self.table, {}), {*KEYS, *options_named(self.table.resources)}
        for setting in sample(self.table, SETTINGS_ASSESSED):
            used |= self._check_setting(setting)
        if unused := [key for key in keys if key not in used]:
            advice = "would never reach the program. Put {%s} in its command or input."
            raise InputError(*(f'the option "{key}" {advice % key}' for key in unused))
        name = str(self.table.fixed["command"][0])
        if (
            not {"/", "{"} & {*name}
            and (path := self._executable(name)).parent != self.loader.folder
        ):
            # PATH may lead to another program next time, and leave this one as it is.
            found.code = file_hash(path) or ""
        return found

    def assess(
        self, partners: list[Checked], starts: Repeats, allowed: dict[Labels, Matrix]
    ) -> Assessment:
        """Find which settings name which files. The program is not started."""
        found, read = Assessment(), self.loader.file_log.read
        for setting in sample(self.table, SETTINGS_ASSESSED):
            read.clear()
            self._check_setting(setting)
            for file in read:
                found.readers.setdefault(file, []).append(setting)
        return found

    def _placeholders(self, options: Mapping[str, Any]) -> set[str]:
        """Return the names that the command and the input use. Raises if either is malformed."""
        return set().union(*map(templates.names_in, self._templates(options)))

    def _templates(self, options: Mapping[str, Any]) -> list[str]:
        """Return each item of the command, and the template of the input."""
        command = options["command"]
        is_list = isinstance(command, list) and command
        if not (is_list and all(type(word) in (str, int, float) for word in command)):
            raise InputError(
                f"command = {spell(command)}: should list the program and its arguments, as in "
                '["./solve", "--size", "{n}"]. There is no shell to split it.'
            )
        return [*map(str, command), self._template(options)]

    def _check_setting(self, setting: int) -> set[str]:
        """Return the options that a setting uses, or raise an error that lists its mistakes."""
        options, keys = self.table.options(setting), self.table.keys
        mistakes, used = Mistakes(), self._placeholders(options)
        known = {*keys, *SUPPLIED} - ({*KEYS} - used)
        for template in self._templates(options):
            for message in templates.mistakes_in(template, known):
                mistakes.add(message)
        with mistakes.at():
            Wanted(options.get("outputs"))
        mistakes.raise_any()
        call = self._prepare(options, dict.fromkeys(SUPPLIED, 0))
        # A new file at an absolute path may be the output of a killed run, so it is no input yet.
        self.loader.file_log.read.difference_update(
            file_key(path, self.loader.folder) for path in call.outside
        )
        return used | {key for key, v in options.items() if isinstance(v, str) and v in call.named}

    def _executable(self, name: str) -> Path:
        """Find a program beside the sweep file, or else on PATH."""
        path = existing(self.loader.folder, name)
        if "/" not in name and not (path.is_file() and os.access(path, os.X_OK)):
            path = Path(shutil.which(name) or path).absolute()
        if not path.is_file():
            places = f"{self.loader.folder}" if "/" in name else f"{self.loader.folder} or on PATH"
            advice = " Give each argument as an item of its own." if " " in name else ""
            raise InputError(f"there is no program {spell(name)} in {places}.{advice}")
        if not os.access(path, os.X_OK):
            raise InputError(f"{path} may not be run. Allow it with chmod +x.")
        return path

    def _template(self, options: Mapping[str, Any]) -> str:
        """Return the template of the input: the file that `input` names, or else its own text."""
        if not isinstance(text := options.get("input", ""), str):
            raise InputError(f'input = {spell(text)}: should be text, as in "{{n}} {{p}}\\n".')
        path = existing(self.loader.folder, text)
        if os.path.isfile(path):  # noqa: PTH113 - never raises
            return read_text(path, child.KEPT_BYTES)
        if re.fullmatch(r"[^\s{}]+\.[A-Za-z]\w*", text):
            raise InputError(f"input: there is no file {path}. If it is text, end it with \\n.")
        return text

    def _prepare(self, options: Mapping[str, Any], supplied: Mapping[str, int]) -> _Call:
        values = {**supplied, **options}
        name, *arguments = (templates.fill(str(word), values) for word in options["command"])
        words = [*arguments, *(word.partition("=")[2] for word in arguments)]
        words += [value for value in options.values() if isinstance(value, str)]
        paths = {word: existing(self.loader.folder, word) for word in words if word.strip("./")}
        call = _Call(
            [str(program := self._executable(name)), *arguments],
            templates.fill(self._template(options), values),
            {word: path for word, path in paths.items() if _stamp(path)},
            {p: _stamp(p) for w, p in paths.items() if w.startswith("/") and p.suffix != ".py"},
        )
        call.inputs = {file for path in (program, *call.named.values()) for file in _sources(path)}
        self._note(call.inputs)
        return call

    def _note(self, files: set[Path]) -> None:
        for file in files:
            self.loader.file_log.note(self.table.owner, file)

    def attempt(self, options: dict[str, Any], start: int, seed: int, seconds: float) -> Outcome:
        call = self._prepare(options, {"seed": seed, "start": start})
        values = {"seed": seed, "start": start, **options}
        wanted = Wanted(options.get("outputs"), lambda name: templates.fill(name, values))
        for _ in range(_ATTEMPTS):
            with child.scratch_folder() as scratch:
                try:
                    folder = _make_working_folder(scratch, call.named)
                    command = child.Command(call.arguments, call.given.encode(), folder)
                    ending = child.run(command, self.loader.launcher, seconds, SimpleQueue())
                except (OSError, ValueError) as error:
                    cause = f"{getattr(error, 'strerror', error)}."
                    if _is_script(error):
                        cause += f" {_SCRIPT_ADVICE}"
                    return Outcome(Status.error, failure=f"The program cannot be run: {cause}")
                outcome = _outcome(ending, wanted, folder, seconds)
            if ending.code not in (-signal.SIGKILL, -signal.SIGTERM):
                break
        for path, before in call.outside.items():
            if _stamp(path) == before:
                if ending.code == 0 and before:
                    _LEFT_ALONE.add(path)
            elif path not in _LEFT_ALONE:
                self.loader.file_log.note_output(self.table.owner, path)
        self._note(call.inputs)  # This reveals an input that has changed during the run.
        return replace(outcome, seconds=ending.seconds)


def _stamp(path: Path) -> tuple[int, int] | None:
    """Return the time of the last change and the size, or None if there is no such path."""
    with suppress(OSError, ValueError):
        found = path.stat()
        return found.st_mtime_ns, found.st_size
    return None


@lru_cache(1024)
def _sources(path: Path) -> set[Path]:
    return {path, *with_imports([path])} if path.suffix == ".py" else {path}


def _is_script(error: Exception) -> bool:
    """Whether a script lacks its interpreter. The program itself was just seen to exist."""
    return getattr(error, "errno", None) in (errno.ENOEXEC, errno.ENOENT)


def _make_working_folder(scratch: Path, named: Mapping[str, Path]) -> Path:
    """Make a folder in `scratch` that has the `named` files under the same relative paths.

    Small files are copied, so that a program which writes to one spoils nothing.
    """
    relative = {Path(os.path.normpath(w)): p for w, p in named.items() if not w.startswith("/")}
    depth = max((name.parts.count("..") for name in relative), default=0)
    (folder := scratch.joinpath(*["run"] * depth)).mkdir(parents=True, exist_ok=True)
    for name, path in sorted(relative.items()):
        if not (place := folder / name).exists():
            place.parent.mkdir(parents=True, exist_ok=True)
            if path.is_file() and path.suffix != ".py" and path.stat().st_size <= _COPIED_BYTES:
                shutil.copy(path, place)
            else:
                place.symlink_to(path)
    return folder


def _outcome(ending: child.Exit, wanted: Wanted, folder: Path, seconds: float) -> Outcome:
    """Read the outputs of a program that has ended, or say why it failed."""
    out, err = printed.tidy(ending.out), printed.tidy(ending.err)
    if ending.code is None:
        return Outcome(Status.time_limit, printed=out + err)
    status, cause = Status.error, f"The program exited with status {ending.code}."
    if ending.code < 0:
        status, cause = Status.crashed, f"The program was killed by {signal_name(-ending.code)}."
    elif ending.code == 0:
        try:
            records = wanted.read(out, err, folder, seconds)
            return Outcome(Status.finished, records, printed=out + err)
        except InputError as error:
            cause = str(error)
    for stream, text in (("output", out), ("error", err)):
        if lines := text[-_CHARACTERS_SHOWN:].rstrip().splitlines()[-_LINES_SHOWN:]:
            cause += f"\nThe end of its standard {stream}:" + "".join(f"\n    {s}" for s in lines)
    return Outcome(status, failure=cause, printed=out + err)
