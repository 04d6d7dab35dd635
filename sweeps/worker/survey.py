"""Looking a table over before the sweep runs: are its options right, and what will it need?

A built-in is surveyed in the driver, and a user's code in a runner process.
"""

import itertools
import time
import traceback
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...kernels.arithmetic import Matrix
from ...problems import Problem
from ...problems.interface import traits
from ...problems.interface.errors import InputError, Mistakes
from ...problems.interface.options import Options, spell
from ...solvers.foreign import check_scipy_options
from ...solvers.loop.solver import Stop
from ...solvers.starts import Starts
from ..spec.table import Table
from ..spec.values import describe, identity, plain
from ..user.files import Hashes
from ..user.fingerprints import released_digests
from .builder import Builder, declaration, is_users, revision, scipy_method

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
    """A hash of a function that came as an object."""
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


def spread(k: int, size: int) -> int:
    """The k-th of a series of indices below `size` that is even, and in step with no axis."""
    return int(size * (k * 0.6180339887498949 % 1))  # multiples of the golden ratio


def sample(table: Table, most: int) -> list[int]:
    """Every setting if there are few; otherwise the corners, and others spread between them."""
    if table.size <= most:
        return list(dict.fromkeys([0, table.size - 1, *range(table.size)]))
    corners = itertools.product(*({0, count - 1} for count in table.shape))
    chosen = [int(np.ravel_multi_index(c, table.shape)) for c in itertools.islice(corners, most)]
    others = (spread(k, table.size) for k in range(most - len(chosen)))
    return list(dict.fromkeys([0, table.size - 1, *chosen, *others]))


def check(table: Table, builder: Builder) -> Checked:
    """Raise an `InputError` for everything that is wrong with `table`'s name and options."""
    owner, keys = (table.side, table.label), [*table.fixed, *table.axes]
    mistakes, defaults = Mistakes(), dict[str, Any]()
    declared = declaration(table)
    if declared is None:
        own = [key for key in keys if table.side == "problem" or key not in Stop.model_fields]
        with mistakes.at():
            table, defaults = _check_foreign(table, own, builder)
        declared = Stop if table.side == "solver" else None
        keys = [key for key in keys if key not in own]
    if declared is not None:
        with mistakes.at():
            table = check_declared(table, declared, keys)
        defaults |= {
            k: plain(f.default) for k, f in declared.model_fields.items() if not f.is_required()
        }
    for key, values in table.axes.items():
        zipped = next((group for group in table.zips if key in group), [key])
        rows = Counter(map(identity, map(list, zip(*map(table.axes.get, zipped), strict=True))))
        if len(rows) < len(values) and key == zipped[0]:
            twice = values[next(i for i, count in enumerate(rows.values()) if count > 1)]
            mistakes.add(f"{key}: the value {spell(twice)} is listed twice.")
    mistakes.raise_any()
    files = dict(builder.file_log.news().get(owner, {}))
    objects = [value for value in table.fixed.values() if describe(value) is not value]
    objects += [builder.load(table)[0]] if table.pickled else []
    return Checked(table, defaults, builder.digests.get(owner), files, released_digests(objects))


def _check_foreign(table: Table, keys: list[str], builder: Builder) -> tuple[Table, dict[str, Any]]:
    if method := scipy_method(table):
        check_scipy_options(method, {key: table.options(0)[key] for key in keys})
        return table, {}
    try:
        signature = builder.load(table)[1]
    except InputError:
        raise
    except BaseException as error:
        raise InputError(f"loading it failed:\n{users_traceback(error)}") from None
    if signature is None:
        if keys:
            raise InputError("a Problem has no options. Name a function that returns one.")
        return table, {}
    given = [*table.fixed, *table.axes]
    signature.check(given, optional=set(given) - set(keys))
    return replace(table, keywords=signature.keywords), signature.defaults()


def check_declared(table: Table, declared: type[Options], keys: list[str]) -> Table:
    """Validate each value of each axis, and then as many of their combinations as is quick."""
    mistakes = Mistakes()

    def parse(options: dict[str, Any]) -> dict[str, Any]:
        with mistakes.at():
            parsed = declared.parse({key: options[key] for key in keys})
            typed = {key: getattr(parsed, key) for key in keys}
            options |= {k: v for k, v in typed.items() if isinstance(v, int | float | str)}
        return options

    first = parse(table.options(0))
    limit = len(mistakes.messages) + _MISTAKES_SHOWN
    axes = {key: list(values) for key, values in table.axes.items()}
    for group in (group for group in table.factors if set(group) & set(keys)):
        for i in range(len(axes[group[0]])):
            if len(mistakes.messages) < limit:
                options = parse(first | {key: axes[key][i] for key in group})
                for key in group:
                    axes[key][i] = options[key]
    for setting in sample(table, _SETTINGS_CHECKED) if len(table.factors) > 1 else ():
        if len(mistakes.messages) < limit:
            parse(table.options(setting))
    mistakes.raise_any()
    return replace(table, fixed={key: first[key] for key in table.fixed}, axes=axes)


def assess(table: Table, solvers: list[Table], starts: Starts, builder: Builder) -> Assessment:
    """Build a sample of `table`'s problems, and ask each solver about them."""
    result, began = Assessment(), time.monotonic()
    samples = {solver.label: sample(solver, _SOLVERS_BUILT) for solver in solvers}
    built = {
        solver.label: [builder.solver(solver, s, load=False) for s in samples[solver.label]]
        for solver in solvers
    }
    memory: dict[str, list[list[int]]] = {label: [] for label in built}
    refusals: dict[str, Counter[str]] = {label: Counter() for label in built}
    for number, setting in enumerate(sample(table, PROBLEMS_BUILT)):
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
            reasons = [solver.refusal(problem) for solver in settings]
            refusals[label].update(filter(None, reasons))
            runs = zip(settings, reasons, strict=True)
            memory[label].append([0 if why else s.footprint(problem) + data for s, why in runs])
    for label, settings_of_solver in samples.items():
        rows = np.array(memory[label], float).reshape(-1, len(settings_of_solver))
        result.needs[label] = Needs(settings_of_solver, rows, refusals[label])
    result.files = dict(builder.file_log.news().get((table.side, table.label), {}))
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


def users_traceback(error: BaseException) -> str:
    """A traceback without the frames that only lead to the user's code."""
    summary = traceback.TracebackException.from_exception(error)
    package = __file__.removesuffix("sweeps/worker/survey.py")
    frames = [frame for frame in summary.stack if not frame.filename.startswith("<frozen")]
    theirs = list(itertools.dropwhile(lambda frame: frame.filename.startswith(package), frames))
    theirs = [frame for frame in theirs if not frame.filename.endswith("importlib/__init__.py")]
    keep_ours = not theirs and not isinstance(error, InputError | SyntaxError)
    summary.stack = traceback.StackSummary.from_list(frames if keep_ours else theirs)
    return "".join(summary.format()).rstrip()
