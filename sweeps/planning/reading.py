"""Reading a sweep from a file or a dict.

Only its form and size are checked here, before any range is expanded or any problem is imported,
so an oversized grid is refused at once.
"""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import InputError, Mistakes, unknown
from ...base.options import spell
from ..runs import registry
from ..spec import cases
from ..spec.document import MAX_DEPTH, check_depth, read_toml
from ..spec.refinement import Question
from ..spec.sweep import Sweep, expanded, with_lists
from ..spec.table import Side, Table, as_factors, pickle_for_workers, split_options, with_options
from ..spec.values import describe, plain, single

_SECTIONS = ("name", "layout", *registry.EXAMPLES, "start", "stop", "record", "refine")
_CASES_SHOWN = 1000  # The text of a sweep that was a dict lists at most this many cases.


def load_sweep(source: str | os.PathLike[str] | Mapping[str, Any]) -> Sweep:
    if not isinstance(source, Mapping):
        path = Path(source).expanduser()
        text, content = read_toml(path)
        return parse_sweep({"name": path.stem} | content, text, str(path), path.parent.resolve())
    try:
        check_depth(dict(source))
    except RecursionError:
        raise InputError(f"the sweep is nested more than {MAX_DEPTH} levels deep.") from None
    brief = {key: _briefly(section) for key, section in source.items()}
    text = json.dumps(brief, default=_as_text, indent=1, ensure_ascii=False, skipkeys=True)
    return parse_sweep(source, text, "the sweep", Path.cwd())


def parse_sweep(content: Mapping[str, Any], text: str, origin: str, folder: Path) -> Sweep:
    mistakes = Mistakes()
    for key in content:
        if key not in _SECTIONS:
            mistakes.add(f"{origin}: {unknown('section', key, _SECTIONS)}")
    name = content.get("name", "sweep")
    if not isinstance(name, str):
        mistakes.add(f"{origin}: name = {spell(name)}: should be text in quotes.")
    if "layout" in content and plain(content["layout"]) != "cases":
        shown = spell(content["layout"])
        mistakes.add(f'{origin}: layout = {shown}: should be "cases". For a grid, leave it out.')

    start, given_stop, record = (
        _section(content, key, origin, mistakes) for key in ("start", "stop", "record")
    )
    start = {key: single(value) for key, value in start.items()}
    kind = registry.kind_for_sections(content)
    along = start.pop("along", "") if "record" in kind.sections else ""
    if not isinstance(along, str):
        mistakes.add(f"{origin}, [start]: along = {spell(along)}: should name an axis, in quotes.")
    elif along and not record.setdefault("x", True):
        mistakes.add(f"{origin}, [record]: [start] along needs x, so leave out x = false.")
    stop = Table(kind.schema.sides[-1], "", "", f"{origin}, [stop]")
    with mistakes.at(stop.place):
        fixed, axes = split_options(given_stop)
        stop = replace(stop, fixed=fixed, factors=as_factors(axes))
    sides = {side: _tables(content, side, origin, stop, mistakes) for side in kind.schema.sides}
    for key in sorted(content.keys() & {*registry.EXAMPLES, "record"} - {*kind.sections}):
        mistakes.add(
            f"{origin}: a sweep of {kind.schema.contents} has no {key} table. "
            "Give it its own sweep."
        )
    question = None
    with mistakes.at(f"{origin}, [refine]"):
        if "refine" in content:
            question = Question.parse(plain(_section(content, "refine", origin, mistakes)))
    try:
        sides = expanded(origin, start, sides)
    except InputError as error:
        raise InputError(*mistakes.messages, *error.messages) from None
    stop, record = with_lists(stop), plain(record)
    sweep = Sweep(str(name), origin, text, folder, sides, start, stop, record, mistakes.messages)
    return replace(sweep, layout=content.get("layout", ""), along=str(along), question=question)


def _section(content: Mapping[str, Any], key: str, origin: str, mistakes: Mistakes) -> Any:
    if isinstance(section := content.get(key, {}), Mapping):
        return dict(section)
    mistakes.add(f"{origin}: {key} should be one table, headed [{key}].")
    return {}


def _tables(
    content: Mapping[str, Any], side: Side, origin: str, stop: Table, mistakes: Mistakes
) -> list[Table]:
    given = content.get(side, [])
    entries = [given] if isinstance(given, Mapping) else given
    if not (entries and isinstance(entries, list | tuple)):
        example = registry.EXAMPLES[side]
        mistakes.add(f'{origin}: it needs a table headed [[{side}]], with name = "{example}", say.')
        return []
    tables: dict[str, Table] = {}
    for number, entry in enumerate(entries, 1):
        place = f"{origin}, {side} {number}"
        if not isinstance(entry, Mapping):
            mistakes.add(f"{place}: should be a table with a name, not {spell(entry)}.")
            continue
        name = _name(entry.get("name")) or registry.usual_label(side, entry)
        place += f" ({spell(name)[1:-1]})" if name else ""
        with mistakes.at(place):
            table = _table(side, dict(entry), place, stop)
            if tables.setdefault(table.label, table) is not table:
                raise InputError(
                    f"an earlier {side} has the label {spell(table.label)} too. "
                    'Give each its own, with label = "...".'
                )
    return list(tables.values())


def _table(side: Side, entry: dict[str, Any], place: str, stop: Table) -> Table:
    source = plain(entry.pop("name", None))
    name = _name(source)
    pickled = pickle_for_workers(source) if name and not isinstance(source, str) else None
    label = name or registry.usual_label(side, entry)
    surroundings = registry.take_surroundings(side, entry)
    name, entry = registry.identify(side, name, bool(pickled), entry)
    if not name:
        raise InputError(f'it needs one name, as in name = "...". Give each {side} its own table.')
    label = entry.pop("label", label or name)
    if not (isinstance(label, str) and label.strip()) or "\0" in label:
        raise InputError(f"label = {spell(label)}: should be some text in quotes.")
    table = Table(side, label, name, place, pickled, surroundings=surroundings)
    if entry.keys() & cases.KEYS:
        return replace(table, unread=entry)
    return with_options(table, entry, stop)


def _name(source: Any) -> str:
    if isinstance(source, str):
        return source
    if callable(source) or hasattr(source, "fun"):
        # A partial has a `func`, and a Problem has a `fun`.
        named = getattr(source, "func", getattr(source, "fun", source))
        return str(getattr(named, "__name__", type(named).__name__))
    return ""


def _briefly(section: Any) -> Any:
    """Prepare a section for the sweep's text. A DataFrame becomes a list, a long list a count."""
    if isinstance(section, list | tuple):
        return list(map(_briefly, section))
    listed: Any = section.get("cases") if isinstance(section, Mapping) else None
    if not (isinstance(listed, list | tuple) or hasattr(listed, "columns")):
        return section
    if len(listed) > _CASES_SHOWN:
        return {**section, "cases": f"({len(listed):,} cases)"}
    if hasattr(listed, "notna") and listed.columns.is_unique:
        listed = listed.astype(object).where(listed.notna(), None).to_dict("records")
    return {**section, "cases": listed}


def _as_text(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, range):
        return repr(value)
    if isinstance(value, np.ndarray) and value.size <= 10_000:
        return value.tolist()
    return _name(value) or describe(plain(value))
