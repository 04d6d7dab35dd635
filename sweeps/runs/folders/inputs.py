"""Finding the files that one run reads."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from ....base.errors import InputError, Mistakes, located
from ....base.options import spell
from ....base.text import read_text
from ...user.importer import existing
from .. import templates
from .keys import Surroundings

LONGEST_TEMPLATE = 16 << 20


@dataclass
class Inputs:
    """What a run finds in its folder. Each dict goes by the names there, which may have ``..``."""

    keys: Surroundings
    """The tables ``files`` and ``env``, with the run's values put in."""
    texts: dict[str, str] = field(default_factory=dict)
    """The filled templates."""
    copies: dict[str, Path] = field(default_factory=dict)
    links: dict[str, Path] = field(default_factory=dict)
    """Python files, which import their neighbours, and folders that the run may write in."""
    sources: set[Path] = field(default_factory=set)
    """The files and folders whose hashes count."""
    written: list[str] = field(default_factory=list)
    """The files from which outputs are read."""
    used: set[str] = field(default_factory=set)
    """The names that the templates use."""


def declared_inputs(
    keys: Surroundings, values: Mapping[str, Any], options: Iterable[str], folder: Path
) -> Inputs:
    """Return the inputs that ``files`` lists, which lie relative to the sweep's `folder`.

    `options` are all that the table has. A case may leave some of them out of `values`.
    """
    if not (keys.has_files or keys.env):
        return Inputs(keys)
    mistakes, known = Mistakes(), {*values, *options}
    used = templates.used_in(keys.templates(), known)
    found = Inputs(keys.filled(values), used=used)
    for name, source in found.keys.copy.items():
        with mistakes.at("files.copy"):
            found.copies[name] = source_path(folder, source)
    for name, source in found.keys.fill.items():
        with mistakes.at("files.fill"):
            found.sources.add(path := source_path(folder, source))
            text = read_text(path, LONGEST_TEMPLATE)
            with located(source):
                found.used |= templates.used_in([text], known)
                found.texts[name] = templates.fill(text, values)
    mistakes.raise_any()
    found.sources.update(found.copies.values())
    return found


def source_path(folder: Path, name: str) -> Path:
    """Return the file or folder that ``files`` lists as `name`, or say why it cannot be one."""
    path = existing(folder, name)
    if not os.access(path, os.R_OK):
        advice = " List each file, or their folder." if {*"*?["} & {*name} else ""
        raise InputError(f"there is no file or folder {path} that can be read.{advice}")
    if folder.is_relative_to(path.resolve()):
        raise InputError(f"{spell(name)} holds the sweep itself. List the inputs that are in it.")
    return path


def add_named(inputs: Inputs, words: Iterable[str], folder: Path) -> set[str]:
    """Add the files that any of `words` name, and return those words."""
    keys, named = inputs.keys, set()
    given = [*inputs.texts, *inputs.copies]
    for word in words:
        name = os.path.normpath(word)
        if any(Path(name).is_relative_to(place) for place in given):
            named.add(word)
            continue
        if not word.strip("./") or name in inputs.written:
            continue
        if not os.path.exists(path := existing(folder, word)):  # noqa: PTH110 - never raises
            continue
        named.add(word)
        if is_file := path.is_file():
            inputs.sources.add(path)
        if word.startswith("/"):
            continue
        is_caught = any(fnmatchcase(name, p) for p in (*(keys.keep or ()), *keys.restart))
        if keys.has_files and (is_caught or not is_file):
            raise InputError(
                f"{spell(word)} names {path}, which may be an input or be left from an earlier "
                "run. If it is an input, list it under files.copy. If not, move it away."
            )
        (inputs.copies if is_file and path.suffix != ".py" else inputs.links)[name] = path
    return named
