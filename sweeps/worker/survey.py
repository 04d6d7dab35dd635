"""Looking a table over before the sweep runs: are its options right, and what will it need?

A built-in is surveyed in the driver, and a user's code in a runner process.
"""

import itertools
import time
from collections import Counter
from dataclasses import dataclass, field, replace
from types import UnionType
from typing import Annotated, Any, Self, Union, get_args, get_origin

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.errors import InputError, Mistakes
from ...base.options import Options
from ...problems import Problem
from ...problems.interface import traits
from ...solvers.foreign import check_scipy_options
from ...solvers.loop.solver import Stop
from ...solvers.starts import Starts
from ..spec import cases
from ..spec.cases import Declared
from ..spec.table import Table
from ..spec.values import Columns, describe, height, plain, single
from ..user.files import Hashes, file_hash
from ..user.fingerprints import released_digests
from ..user.signatures import Signature, mentions
from .builder import Builder, declaration, is_users, revision, scipy_method
from .tasks import program
from .tasks.task import Limit
from .tracebacks import users_traceback

_SETTINGS_CHECKED = 5000
PROBLEMS_BUILT = 256
_SOLVERS_BUILT = 32
_PATIENCE = 5.0  # seconds for building one table's problems, beyond its corners
_MISTAKES_SHOWN = 5


@dataclass
class Checked:
    """A table whose options are right, with its values in their declared types."""

    table: Table
    defaults: dict[str, Any]
    code: str | None = None
    """A hash of a function that came as an object, or of a program that PATH led to."""
    files: Hashes = field(default_factory=dict)
    released: dict[str, str] = field(default_factory=dict)
    """For the hash that version 0.1.0 gave each of its objects, the present one."""

    @property
    def revision(self) -> int:
        return revision(self.table.side, self.table.name, bool(self.table.pickled))


@dataclass
class Needs:
    """What one solver table needs on one problem table, at a sample of their settings."""

    solver_settings: list[int]
    memory: Matrix
    """Bytes, with a row for each sampled problem setting; 0 where the solver refuses."""
    refusals: Counter[str]


@dataclass
class Assessment:
    """What a sample of one table's problems showed."""

    settings: list[int] = field(default_factory=list)
    has_start: bool = False
    largest: int = 0
    records: set[str] = field(default_factory=set)
    readers: dict[str, list[int]] = field(default_factory=dict)
    """For each file that building a problem reads, the settings at which it does."""
    needs: dict[str, Needs] = field(default_factory=dict)
    """By the solver's label."""
    files: Hashes = field(default_factory=dict)

    def as_json(self) -> dict[str, Any]:
        needs = {
            label: [n.solver_settings, n.memory.ravel().tolist(), n.refusals]
            for label, n in self.needs.items()
        }
        return vars(self) | {"records": sorted(self.records), "needs": needs}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Self:
        needs = {
            label: Needs(own, np.reshape(memory, (len(fields["settings"]), len(own))), Counter(why))
            for label, (own, memory, why) in fields["needs"].items()
        }
        return replace(cls(**fields), records=set(fields["records"]), needs=needs)


def spread(k: int, size: int) -> int:
    """The k-th of a series of indices below `size` that is even, and in step with no axis."""
    return int(size * (k * 0.6180339887498949 % 1))  # multiples of the golden ratio


def sample(table: Table, most: int, among: Vector | None = None) -> list[int]:
    """Every setting if there are few; otherwise the extremes, and others spread between them.

    Only those are taken for which `among` is true.
    """
    if among is not None and not among.all():
        allowed = np.flatnonzero(among)
        spaced = (spread(k, len(allowed)) for k in range(most // 2))
        picks = [-1, *(range(len(allowed)) if len(allowed) <= most else spaced)]
        usual = [s for s in sample(table, most // 2) if among[s]]
        return list(dict.fromkeys([*allowed[picks].tolist(), *usual])) if allowed.size else []
    if table.size <= most:
        return list(dict.fromkeys([0, table.size - 1, *range(table.size)]))
    corners = itertools.product(*map(_ends, table.groups()))
    chosen = [int(np.ravel_multi_index(c, table.shape)) for c in itertools.islice(corners, most)]
    others = (spread(k, table.size) for k in range(most - len(chosen)))
    return list(dict.fromkeys([0, table.size - 1, *chosen, *others]))


def _ends(group: Columns) -> list[int]:
    """Its first and last rows, and where they are not those, its largest whole numbers: sizes."""
    whole = (
        column for column in group.values() if len(group) > 1 and {*map(type, column)} == {int}
    )
    return list(dict.fromkeys([0, height(group) - 1, *(c.index(max(c)) for c in whole)]))


def declare(table: Table, builder: Builder) -> Declared:
    """What is known of `table`'s options, whichever are given."""
    found, model = Declared(), declaration(table) or _stop_keys(table)
    if table.is_program:
        given = {key: single(v) for key, v in table.unread.items() if key in program.KEYS}
        found.claimed = program.Program(table, builder).placeholders(table.fixed | given)
    elif is_users(table) and (signature := _signature(table, builder)):
        found.defaults = dict.fromkeys(signature.names()) | signature.defaults()
        found.kinds, found.claimed = signature.kinds(), set(signature.keywords)
        if "**" in signature.keywords:
            function = builder.load(table)[0]
            found.claimed |= {key for key in cases.KEYS if mentions(function, key)}
            found.takes_any = not table.is_task
    for key, declared in model.model_fields.items() if model else ():
        found.defaults[key] = None if declared.is_required() else plain(declared.default)
        if len(kinds := _simple_types(declared.annotation)) == 1 and object not in kinds:
            found.kinds[key] = kinds.pop()
    return found


def _simple_types(annotation: Any) -> set[Any]:
    """Those that it allows, with `object` for any other but None."""
    if annotation in (int, float, bool, str, type(None)):
        return {annotation} - {type(None)}
    if get_origin(annotation) is Annotated:
        return _simple_types(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return set().union(*map(_simple_types, get_args(annotation)))
    return {object}


def _stop_keys(table: Table) -> type[Options] | None:
    """Those of its options that are ours to check, though the table is not a built-in."""
    return Limit if table.is_task else Stop if table.side == "solver" else None


def check(table: Table, builder: Builder) -> Checked:
    """Raise an `InputError` for everything that is wrong with `table`'s name and options."""
    owner, keys = (table.side, table.label), [*table.fixed, *table.axes]
    mistakes, defaults = Mistakes(), dict[str, Any]()
    declared = declaration(table)
    if declared is None:
        declared = _stop_keys(table)
        own = [key for key in keys if not declared or key not in declared.model_fields]
        with mistakes.at():
            table, defaults = _check_foreign(table, own, builder)
        keys = [key for key in keys if key not in own]
    if declared is not None:
        with mistakes.at():
            table = check_declared(table, declared, keys)
        defaults |= {
            k: plain(f.default) for k, f in declared.model_fields.items() if not f.is_required()
        }
    mistakes.raise_any()
    files = dict(builder.file_log.news().get(owner, {}))
    objects = [value for value in table.fixed.values() if describe(value) is not value]
    objects += [builder.load(table)[0]] if table.pickled else []
    return Checked(table, defaults, builder.digests.get(owner), files, released_digests(objects))


def _signature(table: Table, builder: Builder) -> Signature | None:
    try:
        return builder.load(table)[1]
    except InputError:
        raise
    except BaseException as error:
        raise InputError(f"loading it failed:\n{users_traceback(error)}") from None


def _check_foreign(table: Table, keys: list[str], builder: Builder) -> tuple[Table, dict[str, Any]]:
    if method := scipy_method(table):
        first = {key: next((v for v in table.values(key) if v is not None), None) for key in keys}
        check_scipy_options(method, first)
        return table, {}
    if table.is_program:
        _check_program(table, keys, builder)
        return table, {}
    if (signature := _signature(table, builder)) is None:
        if keys:
            raise InputError("a Problem has no options. Name a function that returns one.")
        return table, {}
    given = [*table.fixed, *table.axes]
    hint = " Name a function that returns wolfepack.Problem(fun, x0)." * (not table.is_task)
    signature.check(given, set(given) - set(keys), hint)
    return replace(table, keywords=signature.keywords), signature.defaults()


def _check_program(table: Table, keys: list[str], builder: Builder) -> None:
    task, used = program.Program(table, builder), {*program.KEYS}
    for setting in sample(table, PROBLEMS_BUILT):
        used |= task.check(setting)
    if unused := [key for key in keys if key not in used]:
        advice = "would never reach the program. Put {%s} in its command or input."
        raise InputError(*(f'the option "{key}" {advice % key}' for key in unused))
    name = str(table.fixed["command"][0])
    if not {"/", "{"} & {*name} and (path := task.executable(name)).parent != builder.folder:
        # PATH may lead to another program next time, and leave this one as it is.
        builder.digests[table.side, table.label] = file_hash(path) or ""


def check_declared(table: Table, declared: type[Options], keys: list[str]) -> Table:
    """Validate each value of each axis, and then as many of their combinations as is quick."""
    mistakes = Mistakes()

    def parse(setting: int) -> dict[str, Any]:
        options = table.options(setting)
        try:
            parsed = vars(declared.parse({key: options[key] for key in keys if key in options}))
        except InputError as error:
            for message in error.messages:
                is_of_case = table.rows and any(key in message.split() for key in table.cases)
                mistakes.add(f"{table.listed_at(setting)}: {message}" if is_of_case else message)
            return options
        typed = (k for k in keys if k in options and isinstance(parsed[k], int | float | str))
        return options | {key: parsed[key] for key in typed}

    first = parse(0)
    limit = len(mistakes.messages) + _MISTAKES_SHOWN
    axes = {key: list(values) for key, values in table.axes.items()}
    for group in (group for group in table.factors if set(group) & set(keys)):
        stride, count = table.strides[group[0]]
        for i in range(count):
            if len(mistakes.messages) < limit:
                options = parse(i * stride)
                for key in group:
                    axes[key][i] = options.get(key)
    for setting in sample(table, _SETTINGS_CHECKED) if len(table.factors) > 1 else ():
        if len(mistakes.messages) < limit:
            parse(setting)
    mistakes.raise_any()
    return replace(table, fixed={key: first[key] for key in table.fixed}, axes=axes)


def assess(
    table: Table, solvers: list[Table], starts: Starts, allowed: dict[str, Matrix], builder: Builder
) -> Assessment:
    """Build a sample of `table`'s problems, and ask each solver about them.

    `allowed` has a mask of the settings for each solver whose `where` leaves some out.
    """
    if table.is_task:
        return _assess_task(table, solvers, builder)
    result, began = Assessment(), time.monotonic()
    masks: dict[str, Any] = {s.label: allowed.get(s.label, np.ones((1, 1), bool)) for s in solvers}
    samples = {s.label: sample(s, _SOLVERS_BUILT, masks[s.label].any(0)) for s in solvers}
    # Each solver's own extremes, since one that needs much memory may stop at a small size.
    each = [sample(table, PROBLEMS_BUILT, mask.any(1)) for mask in masks.values()]
    turns = itertools.zip_longest(*each or [sample(table, PROBLEMS_BUILT)])
    wanted = dict.fromkeys(setting for turn in turns for setting in turn if setting is not None)
    built = {
        solver.label: [builder.solver(solver, s, load=False) for s in samples[solver.label]]
        for solver in solvers
    }
    memory: dict[str, list[list[int]]] = {label: [] for label in built}
    refusals: dict[str, Counter[str]] = {label: Counter() for label in built}
    for number, setting in enumerate(wanted):
        if number >= 2 and time.monotonic() - began > _PATIENCE:
            break
        builder.file_log.read.clear()
        if (problem := _build(table, setting, builder)) is None:
            continue
        for file in builder.file_log.read:
            result.readers.setdefault(file, []).append(setting)
        problem = starts.fit(problem)
        result.settings.append(setting)
        result.has_start |= traits.has_start(problem)
        result.largest = max(result.largest, problem.n)
        result.records |= set(problem.record)
        data = traits.data_bytes(problem)
        for label, settings in built.items():
            memory[label].append(row := [0] * len(settings))
            for i, (of_solver, solver) in enumerate(zip(samples[label], settings, strict=True)):
                if label not in allowed or allowed[label][setting, of_solver]:
                    if reason := solver.refusal(problem):
                        refusals[label][reason] += 1
                    else:
                        row[i] = solver.footprint(problem) + data
    for label, settings_of_solver in samples.items():
        rows = np.array(memory[label], float).reshape(len(result.settings), len(settings_of_solver))
        result.needs[label] = Needs(settings_of_solver, rows, refusals[label])
    result.files = dict(builder.file_log.news().get((table.side, table.label), {}))
    return result


def _assess_task(table: Table, solvers: list[Table], builder: Builder) -> Assessment:
    """Nothing is run. Of a program, we can tell which settings name which files."""
    result = unassessed(solvers)
    task = program.Program(table, builder)
    for setting in sample(table, PROBLEMS_BUILT) if table.is_program else ():
        builder.file_log.read.clear()
        task.check(setting)
        for file in builder.file_log.read:
            result.readers.setdefault(file, []).append(setting)
    return result


def unassessed(solvers: list[Table]) -> Assessment:
    """For a table none of whose problems could be built."""
    return Assessment(needs={s.label: Needs([], np.zeros((0, 0)), Counter()) for s in solvers})


def _build(table: Table, setting: int, builder: Builder) -> Problem | None:
    """None where a user's factory raises: that is an error of those runs, not of the sweep."""
    try:
        return builder.problem(table, setting)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        if is_users(table):
            return None
        if isinstance(error, MemoryError):
            raise InputError("the problem's data does not fit in this machine's memory.") from None
        raise
