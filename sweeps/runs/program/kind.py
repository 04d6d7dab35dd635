"""A task that is a program."""

import errno
import itertools
import os
import re
import shutil
import signal
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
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
from ...spec.resources import options_in_sizes
from ...spec.table import Labels, Table
from ...spec.values import single
from ...user.files import file_hash, file_key, with_imports
from ...user.importer import existing
from .. import templates
from ..checking import SETTINGS_ASSESSED, sample
from ..findings import Assessment, Checked, NamedFile
from ..folders.inputs import LONGEST_TEMPLATE, Inputs, add_named
from ..folders.placing import Stamp, stamp
from ..folders.run_folder import RunFolder, not_done
from ..loading import files_in
from ..task import Outcome, Task, concluded, each_filled
from . import child
from .ending import outcome_of
from .wanted import Wanted

KEYS = ("command", "input", "outputs")
SUPPLIED = ("seed", "start")
"""A template can use these names although the table does not set them."""
_SCRIPT_ADVICE = "A script needs a first line like #!/bin/sh, with a plain line end."
_ATTEMPTS = 3
"""A program that is killed is tried this often, since the signal may have come from outside."""
_NAMES_TRIED = 10_000
"""The plan looks for a file under at most this many values of one argument."""
_ABSOLUTE = re.compile(r"""(?:^|(?<=[\s='"]))/[\w.-]+/[^\s'",;]*""")
"""This finds an absolute path in the text of an input."""
_OUR_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.EAGAIN)

_LEFT_ALONE = set[Path]()
"""A whole run has left these files unchanged, so they are inputs even if they change later."""


@dataclass
class _Call:
    """All that is needed to run the program once."""

    arguments: list[str]
    given: str
    """The standard input."""
    inputs: Inputs
    wanted: Wanted
    named: set[str]
    """The arguments and the values of options that name a file or a folder."""
    outside: dict[Path, Stamp]
    """The program may write to these absolute paths. Each has its stamp from before the run."""


class Program(Task):
    unswept, own_keys = ("command", "outputs"), KEYS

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
        found, used = Checked(self.table, {}), {*KEYS, *options_in_sizes(self.table.resources)}
        for setting in sample(self.table, SETTINGS_ASSESSED):
            used |= self._check_setting(setting)
        found.keywords = frozenset(used)
        if unused := [key for key in keys if key not in {*used, *self.table.matching}]:
            advice = "would never reach the program. Put {%s} in its command or in a template."
            raise InputError(*(f'the option "{key}" {advice % key}' for key in unused))
        name = str(self.table.fixed["command"][0])
        if (
            not {"/", "{"} & {*name}
            and name not in self.surroundings.fill | self.surroundings.copy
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

    @classmethod
    def files_by_value(cls, table: Table, starts: Repeats, folder: Path) -> Iterator[NamedFile]:
        yield from super().files_by_value(table, starts, folder)
        for word in filter(templates.names_in, map(str, table.fixed["command"])):
            filled = []
            with suppress(InputError):  # The runs that cannot fill it in will say so.
                filled = list(itertools.islice(each_filled(word, table, starts), _NAMES_TRIED + 1))
            for text, values in filled if len(filled) <= _NAMES_TRIED else ():
                for path in files_in({name: name for name in _words([text])}, folder).values():
                    yield NamedFile(path, values, text, is_input=False)

    def obstacle(self, options: dict[str, Any]) -> str:
        call = self._prepare(options, 0, 0)
        texts = " ".join([call.given, *call.inputs.texts.values()])
        mentioned = (path for path in map(Path, _ABSOLUTE.findall(texts)) if stamp(path.parent))
        folders = (path for path in call.inputs.links.values() if path.is_dir())
        paths = [*folders, *call.outside, *mentioned]
        return f"it may write to {paths[0]}" if paths else ""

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
        known, texts = {*keys, *SUPPLIED} - ({*KEYS} - used), self._templates(options)
        with mistakes.at():
            texts += Wanted(options.get("outputs")).files
        with mistakes.at():
            used = templates.used_in(texts, known)
        with mistakes.at():
            self.inputs(options, 0, 0)
        mistakes.raise_any()
        call = self._prepare(options, 0, 0)
        # A new file at an absolute path may be the output of a killed run, so it is no input yet.
        self.loader.file_log.read.difference_update(
            file_key(path, self.loader.folder) for path in call.outside
        )
        naming = {key for key, v in options.items() if isinstance(v, str) and v in call.named}
        return used | call.inputs.used | naming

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
        if text in self.surroundings.fill:  # `_prepare` takes the filled file.
            return ""
        path = existing(self.loader.folder, text)
        if os.path.isfile(path):  # noqa: PTH113 - never raises
            return read_text(path, LONGEST_TEMPLATE)
        if re.fullmatch(r"[^\s{}]+\.[A-Za-z]\w*", text):
            raise InputError(f"input: there is no file {path}. If it is text, end it with \\n.")
        return text

    def _prepare(self, options: Mapping[str, Any], start: int, seed: int) -> _Call:
        values, folder = self.values(options, start, seed), self.loader.folder
        inputs = self.inputs(options, start, seed)
        wanted = Wanted(
            options.get("outputs"), lambda name: templates.fill(name, values), self.table.is_needed
        )
        inputs.written = list(map(os.path.normpath, wanted.files))
        given, source = templates.fill(self._template(options), values), options.get("input", "")
        if source in self.surroundings.fill:
            given = inputs.texts[os.path.normpath(templates.fill(source, values))]
        elif not source.startswith("/") and os.path.isfile(path := existing(folder, source)):  # noqa: PTH113
            inputs.texts[os.path.normpath(source)] = given
            inputs.sources.add(path)

        name, *arguments = (templates.fill(str(word), values) for word in options["command"])
        words = [*_words(arguments), *inputs.keys.env.values()]
        words += [value for value in options.values() if isinstance(value, str)]
        named = add_named(inputs, words, folder)
        if (place := os.path.normpath(name)) in inputs.keys.fill:
            program = f"./{place}"
        elif templates.lacks_need(str(options["command"][0]), values):
            program = name
        else:
            inputs.sources.add(path := self._executable(inputs.keys.copy.get(place, name)))
            program = str(path)
        inputs.sources = {file for path in inputs.sources for file in _sources(path)}
        self.note(inputs)
        absolute = (existing(folder, w) for w in words if w.startswith("/") and w.strip("./"))
        outside = {path: stamp(path) for path in absolute if path.suffix != ".py"}
        return _Call([program, *arguments], given, inputs, wanted, named, outside)

    def attempt(self, options: dict[str, Any], start: int, seed: int, seconds: float) -> Outcome:
        call = self._prepare(options, start, seed)
        if not self.work:  # A replay must leave a folder of the sweep's outputs as it is.
            for name in [name for name, path in call.inputs.links.items() if path.is_dir()]:
                call.inputs.copies[name] = call.inputs.links.pop(name)
        for left in reversed(range(_ATTEMPTS)):
            with self.folder(call.inputs, options, start, seed) as folder:
                try:
                    ending = self._run_in(folder, call, seconds - folder.spent)
                except (OSError, ValueError) as error:
                    if getattr(error, "errno", None) in _OUR_FAULTS:
                        raise not_done("set up", error) from None
                    cause = f"{getattr(error, 'strerror', error)}."
                    if _is_script(error):
                        cause += f" {_SCRIPT_ADVICE}"
                    return Outcome(Status.error, failure=f"The program cannot be run: {cause}")
                if not left or ending.code not in (-signal.SIGKILL, -signal.SIGTERM):
                    outcome = concluded(outcome_of(ending, call.wanted, folder, seconds), folder)
                    break
            if self.outbox:
                self.outbox.count_repeat()
        for path, before in call.outside.items():
            if stamp(path) == before:
                if ending.code == 0 and before:
                    _LEFT_ALONE.add(path)
            elif path not in _LEFT_ALONE:
                self.loader.file_log.note_output(self.table.owner, path)
        self.note(call.inputs)  # This reveals an input that has changed during the run.
        return outcome

    def _run_in(self, folder: RunFolder, call: _Call, seconds: float) -> child.Exit:
        copies, signals = tuple(folder.streams) or (None, None), SimpleQueue[int]()
        given, variables = call.given.encode(), call.inputs.keys.env
        command = child.Command(call.arguments, given, folder.path, variables, copies)
        with folder.watch(signals.put) as watch:
            ending = child.run(command, self.loader.launcher, seconds, signals)
            watch.code = ending.code if (ending.code or 0) >= 0 else None
        return ending


def _words(arguments: list[str]) -> list[str]:
    """Return all that could name a file: each argument, and what follows an = in it."""
    return [*arguments, *(word.partition("=")[2] for word in arguments)]


@lru_cache(1024)
def _sources(path: Path) -> set[Path]:
    return {path, *with_imports([path])} if path.suffix == ".py" else {path}


def _is_script(error: Exception) -> bool:
    """Whether a script lacks its interpreter. The program itself was just seen to exist."""
    return getattr(error, "errno", None) in (errno.ENOEXEC, errno.ENOENT)
