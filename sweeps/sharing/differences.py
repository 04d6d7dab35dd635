"""Finding what keeps the results of two stores from standing under one label."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ...base.options import spell
from ..runs.registry import kind_named
from ..spec.table import Side
from ..spec.values import identity
from ..store.entry import Entry
from ..store.manifest import CASE, Manifest

Names = Sequence[str]
"""What the user calls the two stores."""


def store_differences(a: Manifest, b: Manifest, names: Names) -> Iterator[str]:
    if a.schema.sides != b.schema.sides:
        yield _both("the sweep is of", a.schema.contents, b.schema.contents, names)
    marks = a.history_marks, b.history_marks
    if None not in marks and bool(marks[0]) != bool(marks[1]):
        first, second = ("true" if count else '"all"' for count in marks)
        yield _both("[record] history is", first, second, names)


def differences(manifest: Manifest, side: Side, a: Entry, b: Entry, names: Names) -> Iterator[str]:
    """Compare two entries that stand on the axes of the joined `manifest`."""
    one, other = a.definition, b.definition
    if one.name != other.name:
        yield _both("the label stands for", spell(one.name), spell(other.name), names)
        return
    if one.code != other.code:
        yield f"the code of the function or program differs between {' and '.join(names)}."
    for file, digest in a.provenance.files.items():
        if digest and (b.provenance.files.get(file) or digest) != digest:
            yield f"the file {file} differs between {' and '.join(names)}."
    outdating = kind_named(side, one.name, one.is_object).outdating
    if found := list(outdating(one.surroundings, other.surroundings)):
        yield from (f"from {names[0]} to {names[1]}, {what}" for what in found)
    else:  # To keep more files is a change, but to keep fewer is none.
        found = list(outdating(other.surroundings, one.surroundings))
        yield from (f"from {names[1]} to {names[0]}, {what}" for what in found)

    swept = ({*a.placement.axes} ^ {*b.placement.axes}) - {CASE}
    for key in sorted(swept):
        first, second = ("set" if key in entry.placement.axes else "unset" for entry in (a, b))
        yield _both(f"{key} is", first, second, names)
    # A later release may have more options, and a later revision other defaults.
    compared = {*one.given, *other.given}
    if {*a.provenance.revisions} == {*b.provenance.revisions}:
        compared |= one.options.keys() & other.options.keys()
    yield from _values(sorted(compared - swept), one.options, other.options, "", names)
    shared = sorted(one.start.keys() & other.start.keys())
    yield from _values(shared, one.start, other.start, "[start] ", names)
    for key in () if manifest.schema.finds_outputs else sorted({*one.record} ^ {*other.record}):
        yield f"[record] has {key} only in {names[key in other.record]}."


def _values(
    keys: Sequence[str], a: Mapping[str, Any], b: Mapping[str, Any], section: str, names: Names
) -> Iterator[str]:
    for key in keys:
        if identity(a.get(key)) != identity(b.get(key)):
            first, second = ("unset" if of.get(key) is None else spell(of[key]) for of in (a, b))
            yield _both(f"{section}{key} is", first, second, names)


def _both(subject: str, first: object, second: object, names: Names) -> str:
    return f"{subject} {first} in {names[0]}, and {second} in {names[1]}."
