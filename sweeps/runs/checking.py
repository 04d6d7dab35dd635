"""Checking a table's options, in the ways that all kinds of run share."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import numpy as np

from ...base.arrays import Vector
from ...base.errors import InputError, Mistakes
from ...base.options import Options
from ..spec import cases
from ..spec.cases import Declared
from ..spec.table import Table
from ..spec.values import Columns, describe, height, plain
from ..user.fingerprints import fingerprint, released_digests
from ..user.signatures import Signature, mentions
from .findings import Checked
from .loading import Loader
from .tracebacks import users_traceback

SETTINGS_ASSESSED = 256
"""At most this many settings of a table are set up for the plan."""
_SETTINGS_CHECKED = 5000
_MISTAKES_SHOWN = 5


def spread(k: int, size: int) -> int:
    """Return the k-th of a series of indices that covers `size` evenly, in step with no axis."""
    return int(size * (k * 0.6180339887498949 % 1))  # These are multiples of the golden ratio.


def sample(table: Table, most: int, among: Vector | None = None) -> list[int]:
    """Return every setting if there are few, or else the extremes and some between them.

    If the mask `among` is given, only settings for which it is true are taken.
    """
    if among is not None and not among.all():
        allowed = np.flatnonzero(among)
        spaced = (spread(k, len(allowed)) for k in range(most // 2))
        picks = [-1, *(range(len(allowed)) if len(allowed) <= most else spaced)]
        usual = [s for s in sample(table, most // 2) if among[s]]
        return list(dict.fromkeys([*allowed[picks].tolist(), *usual])) if allowed.size else []
    if table.size <= most:
        return list(dict.fromkeys([0, table.size - 1, *range(table.size)]))
    corners = itertools.product(*map(_ends, table.factors))
    chosen = [int(np.ravel_multi_index(c, table.shape)) for c in itertools.islice(corners, most)]
    others = (spread(k, table.size) for k in range(most - len(chosen)))
    return list(dict.fromkeys([0, table.size - 1, *chosen, *others]))


def _ends(group: Columns) -> list[int]:
    """Return a factor's first and last rows, and those of its largest integers, such as n."""
    whole = (
        column for column in group.values() if len(group) > 1 and {*map(type, column)} == {int}
    )
    return list(dict.fromkeys([0, height(group) - 1, *(c.index(max(c)) for c in whole)]))


def declared_by(signature: Signature) -> Declared:
    """Return what the signature of a user's function says of its options."""
    claimed = set(signature.keywords)
    if "**" in claimed:
        claimed |= {key for key in cases.KEYS if mentions(signature.function, key)}
    defaults = dict.fromkeys(signature.names()) | signature.defaults()
    return Declared(defaults, signature.kinds(), claimed)


def with_declared(found: Declared, model: type[Options]) -> Declared:
    """Add the options of `model` to `found`, and return it."""
    for key, declared in model.model_fields.items():
        found.defaults[key] = None if declared.is_required() else plain(declared.default)
        if len(kinds := _simple_types(declared.annotation)) == 1 and object not in kinds:
            found.kinds[key] = kinds.pop()
    return found


def _simple_types(annotation: Any) -> set[Any]:
    """Return the types but None that `annotation` allows, with `object` for any unusual one."""
    if annotation in (int, float, bool, str, type(None)):
        return {annotation} - {type(None)}
    if get_origin(annotation) is Annotated:
        return _simple_types(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return set().union(*map(_simple_types, get_args(annotation)))
    return {object}


def checked(
    table: Table,
    loader: Loader,
    model: type[Options],
    check_others: Callable[[list[str]], Checked] | None,
) -> Checked:
    """Check the options that `model` declares by it, and the others by `check_others`.

    Without `check_others` the table is a built-in, and `model` declares all its options.
    """
    mistakes, found, keys = Mistakes(), Checked(table, {}, is_built_in=True), table.keys
    if check_others:
        with mistakes.at():
            found = check_others([key for key in keys if key not in model.model_fields])
        keys = [key for key in keys if key in model.model_fields]
    with mistakes.at():
        found.table = check_declared(table, model, keys) if model.model_fields else table
    mistakes.raise_any()
    optional = {key: f for key, f in model.model_fields.items() if not f.is_required()}
    found.defaults |= {key: plain(field.default) for key, field in optional.items()}
    found.files = dict(loader.file_log.news().get(table.owner, {}))
    objects = [value for value in found.table.fixed.values() if describe(value) is not value]
    if table.pickled:
        objects.append(function := loader.loaded[table.owner])
        found.code = fingerprint(function).digest
    found.released = released_digests(objects)
    return found


def check_signature(table: Table, signature: Signature, keys: list[str], hint: str = "") -> Checked:
    """Check that a user's function takes the options `keys`, and needs none that `table` lacks."""
    signature.check(table.keys, set(table.keys) - set(keys), hint)
    return Checked(table, signature.defaults(), keywords=frozenset(signature.keywords))


@contextmanager
def loading_errors() -> Iterator[None]:
    """Turn whatever the user's code raises in the block into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        raise InputError(f"loading it failed:\n{users_traceback(error)}") from None


def check_declared(table: Table, declared: type[Options], keys: list[str]) -> Table:
    """Validate each value of each axis, and then as many of their combinations as is quick."""
    mistakes = Mistakes()

    def parse(setting: int) -> dict[str, Any]:
        options = table.options(setting)
        try:
            parsed = vars(declared.parse({key: options[key] for key in keys if key in options}))
        except InputError as error:
            for message in error.messages:
                is_of_case = table.cases.rows and not {*message.split()}.isdisjoint(
                    table.cases.keys
                )
                mistakes.add(f"{table.listed_at(setting)}: {message}" if is_of_case else message)
            return options
        typed = (k for k in keys if k in options and isinstance(parsed[k], int | float | str))
        return options | {key: parsed[key] for key in typed}

    first = parse(0)
    limit = len(mistakes.messages) + _MISTAKES_SHOWN
    axes = {key: list(values) for key, values in table.axes.items()}
    for factor in (factor for factor in table.factors if factor.keys() & keys):
        stride, count = table.strides[min(factor)]
        for i in range(count):
            if len(mistakes.messages) < limit:
                options = parse(i * stride)
                for key in factor:
                    axes[key][i] = options.get(key)
    for setting in sample(table, _SETTINGS_CHECKED) if len(table.factors) > 1 else ():
        if len(mistakes.messages) < limit:
            parse(setting)
    mistakes.raise_any()
    return replace(table.with_columns(axes), fixed={key: first[key] for key in table.fixed})
