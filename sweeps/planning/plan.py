"""A sweep that has been checked from end to end, and can be run."""

import itertools
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Matrix, Vector
from ...base.errors import InputError, Mistakes, unknown
from ...base.options import spell
from ...solvers import SOLVERS
from ...solvers.loop.solver import Stop
from ...solvers.starts import Starts
from ...source import source_hash
from ..spec.sweep import Sweep
from ..spec.table import Table
from ..spec.values import digest
from ..store.history import TRACE, marks_for, traced
from ..store.manifest import RESERVED
from ..user.files import Owner, file_key, key_hash
from ..worker import survey
from ..worker.builder import declaration, named_files, scipy_method
from ..worker.messages import Setup
from ..worker.survey import Assessment, Checked
from ..worker.tasks.task import Limit
from .choosing import Choice, choose
from .demands import Demands, demands, requirement
from .surveyor import surveyor

RUNNER_BYTES = 160 << 20
"""What a runner process takes before it holds a run: Python, NumPy and numba."""


@dataclass(frozen=True)
class Plan:
    sweep: Sweep
    problems: list[Checked]
    solvers: list[Checked]
    starts: Starts
    assessments: dict[str, Assessment]
    """By the problem's label."""
    record: dict[str, bool | str]
    """Only what is turned on."""
    threads: int
    before_where: dict[Owner, Table]
    allowed: dict[tuple[str, str], Matrix]
    """As in `Choice`."""
    demands: dict[tuple[str, str], Demands] = field(default_factory=dict)
    """By the labels of a problem and a solver."""

    def pairs(self) -> Iterator[tuple[Table, Table]]:
        return ((p.table, s.table) for p in self.problems for s in self.solvers)

    def refusal(self, problem: Table, solver: Table) -> tuple[str, bool] | None:
        """Why runs of this pair will be skipped, if any will, and whether that is all of them."""
        needs = self.assessments[problem.label].needs[solver.label]
        if not needs.refusals:
            return None
        mask = self.allowed.get((problem.label, solver.label))
        asked = problem.size * solver.size if mask is None else mask.sum()
        return "; ".join(needs.refusals), bool(needs.refusals.total() == asked)

    def sampled_memory(self, problem: str, solver: str) -> tuple[Vector, Vector]:
        """Some settings of a pair, and the bytes that a run of each takes beyond its process."""
        assessment = self.assessments[problem]
        size = next(checked.table.size for checked in self.solvers if checked.table.label == solver)
        needs = assessment.needs[solver]
        settings = np.add.outer(np.multiply(assessment.settings, size), needs.solver_settings)
        return settings.astype(np.int64).ravel(), needs.memory.ravel()

    def memory(self) -> int:
        """The bytes that the largest run takes, with its process."""
        needs = (n for a in self.assessments.values() for n in a.needs.values())
        given = (kind.memory for found in self.demands.values() for kind in found.kinds)
        return max([RUNNER_BYTES + int(max(n.memory.max(initial=0) for n in needs)), *given])

    def check_memory(self, available: int, holder: str, unless_given: bool = False) -> None:
        """Refuse a run that needs more than `holder` has, perhaps unless its memory is given."""
        mistakes = Mistakes()
        for problem, solver in self.pairs():
            assessment = self.assessments[problem.label]
            memory = assessment.needs[solver.label].memory
            kinds = self.demands[problem.label, solver.label].kinds
            if unless_given and any(kind.memory for kind in kinds):
                continue
            if (needed := RUNNER_BYTES + memory.max(initial=0)) > available:
                where = ""
                if memory.size:
                    options = problem.options(assessment.settings[int(memory.max(1).argmax())])
                    where = "".join(
                        f" {key} = {spell(options[key])}" for key in problem.axes if key in options
                    )
                mistakes.add(
                    f"{problem.place}{where}: a run of {solver.label} needs about "
                    f"{needed / 2**30:,.2f} GiB of memory, and {holder} holds "
                    f"{available / 2**30:,.2f} GiB. Give it more"
                    f"{', there or in resources' * unless_given}, or choose a smaller problem or "
                    "a limited-memory solver."
                )
        mistakes.raise_any()

    def record_widths(self) -> dict[str, int]:
        """About the most numbers that a run has for each thing that is recorded."""
        largest = max(assessment.largest for assessment in self.assessments.values())
        widths = {"x": largest, "history": self.history_marks() or self.most_evaluations()}
        widths["history"] *= 1 + len(traced(self.record))
        return {name: widths.get(name, 1) for name in self.record}

    def assessed(self) -> dict[str, Any]:
        """What spares a later `make_plan` the building of any problem, for JSON."""
        return {
            _assessment_key(problem, self.solvers): self.assessments[problem.table.label].as_json()
            for problem in self.problems
        }

    def most_evaluations(self) -> int:
        """About the most evaluations that any run can take."""
        most = 1
        for table in (solver.table for solver in self.solvers):
            keys = Stop.model_fields.keys() & {*table.fixed, *table.axes}
            limits = map(_loosest, map(table.values, keys))
            for loosest in itertools.product(*limits):
                iterations, evaluations = Stop.parse(dict(zip(keys, loosest, strict=True))).budget()
                most = max(most, min(evaluations, 100 * (iterations + 1), 10**10))
        return most

    def history_marks(self) -> int:
        return marks_for(self.most_evaluations()) if self.record.get("history") is True else 0

    def named_files(self, table: Table) -> Iterator[tuple[str, str, Any]]:
        """For each file that an option names: its key, the option and the value."""
        for key in (*table.fixed, *table.axes):
            for value in dict.fromkeys(v for v in table.values(key) if isinstance(v, str)):
                for path in named_files(table, {key: value}, self.sweep.folder).values():
                    yield file_key(path, self.sweep.folder), key, value


def _loosest(limits: list[Any]) -> list[Any]:
    """The largest; and unset, if a case leaves it so."""
    given = [limit for limit in limits if limit is not None]
    return [max(given)] + [None] * (None in limits) if given else [None]


def make_plan(
    sweep: Sweep,
    threads: int = 1,
    store: Path | None = None,
    assessed: Mapping[str, Any] | None = None,
) -> Plan:
    """Check everything about `sweep`, and raise one `InputError` with all that is wrong.

    Of `store`, only a Latin sample depends on what it holds. `assessed` is from `Plan.assessed`.
    """
    mistakes = Mistakes()
    for message in sweep.mistakes:
        mistakes.add(message)
    if not (isinstance(threads, int) and threads > 0):
        raise InputError(f"threads = {threads}: should be a whole number, at least 1.")
    starts = Starts()
    with mistakes.at(f"{sweep.origin}, [start]"):
        if sweep.has_tasks and (keys := sweep.start.keys() - {"count", "seed"}):
            raise InputError(f"a task has no starting point, so {min(keys)} has no meaning here.")
        starts = Starts.parse(sweep.start)

    setup = Setup(sweep.folder, search_path(), threads)
    choice = choose(_with_checked_stop(sweep, mistakes), setup, store, mistakes)
    solvers = []
    for table in choice.solvers:
        with mistakes.at(table.place), surveyor(table, setup) as ask:
            solvers.append(_checked(table, choice, ask))
    problems, assessments = [], {}
    for table in choice.problems:
        with mistakes.at(table.place), surveyor(table, setup) as ask:
            problems.append(checked := _checked(table, choice, ask))
            masks = {s: mask for (p, s), mask in choice.allowed.items() if p == table.label}
            partners = [solver.table for solver in solvers]
            found = _recalled(assessed, checked, solvers, sweep.folder)
            found = found or ask(survey.assess, checked.table, partners, starts, masks)
            assessments[table.label] = found
            checked.files |= found.files

    for table in (*choice.problems, *choice.solvers):
        with mistakes.at():
            requirement(table)
    complete = len(assessments) == len(sweep.problems) and len(solvers) == len(sweep.solvers)
    record: dict[str, bool | str] = {}
    with mistakes.at(f"{sweep.origin}, [record]"):
        if sweep.record and not sweep.has_tasks:
            offered = _offered(solvers, assessments) if complete else None
            record = _check_record(sweep, offered, _of_problems(assessments) if complete else None)
    mistakes.raise_any()

    wheres = choice.before_where, choice.allowed
    plan = Plan(sweep, problems, solvers, starts, assessments, record, threads, *wheres)
    for checked in (*problems, *solvers):
        for key, option, value in plan.named_files(checked.table):
            if (content := key_hash(key, sweep.folder)) is None:
                mistakes.add(f"{checked.table.place}: {option} = {spell(value)} cannot be read.")
            checked.files.setdefault(key, content)
    for problem, solver in itertools.product(problems, solvers):
        with mistakes.at():
            plan.demands[problem.table.label, solver.table.label] = _demands(plan, problem, solver)
    mistakes.raise_any()
    return plan


def _assessment_key(problem: Checked, solvers: list[Checked]) -> str:
    """Of all that can differ for the same text: its cases may be in a file."""
    tables = (checked.table for checked in (problem, *solvers))
    return digest([source_hash(), *([table.label, table.axes] for table in tables)])


def _recalled(
    assessed: Mapping[str, Any] | None, problem: Checked, solvers: list[Checked], folder: Path
) -> Assessment | None:
    kept = assessed and assessed.get(_assessment_key(problem, solvers))
    if kept and all(key_hash(file, folder) == then for file, then in kept["files"].items()):
        return Assessment.from_json(kept)
    return None


def _demands(plan: Plan, problem: Checked, solver: Checked) -> Demands:
    """With any memory that is given raised to our own estimate."""
    labels = problem.table.label, solver.table.label
    defaults = {"problem": problem.defaults, "solver": solver.defaults}
    tables, allowed = (problem.table, solver.table), plan.allowed.get(labels)
    if (refusal := plan.refusal(*tables)) and refusal[1]:
        return Demands([])
    found = demands(*tables, allowed, lambda table: defaults[table.side], plan.threads)
    for number, kind in enumerate(found.kinds):
        if kind.memory:
            settings, memory = plan.sampled_memory(*labels)
            estimate = RUNNER_BYTES + int(memory[found.of(settings) == number].max(initial=0))
            found.kinds[number] = kind._replace(memory=max(kind.memory, estimate))
    return found


def search_path() -> list[str]:
    """Where this process finds modules, for a runner that must find the same ones."""
    return [str(Path(entry).absolute()) for entry in sys.path]


def _checked(table: Table, choice: Choice, ask: Any) -> Checked:
    """The values of a built-in that makes no run may be impossible ones, and are let be."""
    if not table.name:
        return Checked(table, {})
    if (declared := choice.idle.get((table.side, table.label))) and declaration(table):
        if strangers := {*table.fixed, *table.axes} - declared.defaults.keys():
            raise InputError(*(unknown("option", key, declared.defaults) for key in strangers))
        return Checked(table, declared.defaults)
    checked: Checked = ask(survey.check, table)
    return checked


def _with_checked_stop(sweep: Sweep, mistakes: Mistakes) -> Sweep:
    """Check [stop] by itself, and take it out of the tables if it is wrong.

    So a mistake there is reported once, and in its own place.
    """
    keys = [*sweep.stop.fixed, *sweep.stop.axes]
    with mistakes.at(sweep.stop.place):
        survey.check_declared(sweep.stop, Limit if sweep.has_tasks else Stop, keys)
        return sweep

    def without(table: Table) -> Table:
        return replace(
            table,
            fixed={key: value for key, value in table.fixed.items() if key not in keys},
            axes={key: axis for key, axis in table.axes.items() if key not in keys},
            zips=[group for group in table.zips if not set(keys) & set(group)],
        )

    side = "problems" if sweep.has_tasks else "solvers"
    tables: dict[str, Any] = {side: list(map(without, getattr(sweep, side)))}
    return replace(sweep, stop=without(sweep.stop), **tables)


def _offered(solvers: list[Checked], assessments: dict[str, Assessment]) -> set[str] | None:
    """The names that can be recorded; None where that is known only once the runs are made."""
    offered = {"x", "history"}
    for table in (solver.table for solver in solvers):
        if declaration(table):
            offered |= set(SOLVERS[table.name].records)
        elif not scipy_method(table):
            return None
    functions = _of_problems(assessments)
    return None if functions is None else offered | functions


def _of_problems(assessments: dict[str, Assessment]) -> set[str] | None:
    """As `_offered`, of the functions of x that the problems have."""
    if not all(assessment.settings for assessment in assessments.values()):
        return None
    return set[str]().union(*(assessment.records for assessment in assessments.values()))


def _check_record(
    sweep: Sweep, offered: set[str] | None, functions: set[str] | None
) -> dict[str, bool | str]:
    mistakes = Mistakes()
    for key, value in sweep.record.items():
        if key == "seconds":
            if value not in ("history", False):
                mistakes.add(f'seconds = {spell(value)}: should be "history". Every run is timed.')
        elif offered is not None and key not in offered:
            mistakes.add(unknown("quantity", key, offered))
        elif key not in ("x", "history") and (key in RESERVED or not str(key).isidentifier()):
            mistakes.add(f"{spell(key)} cannot name a variable of the store. Rename it.")
        elif value == "history" and key not in ("x", "history"):
            if functions is not None and key not in functions:
                mistakes.add(f'{key} = "history": no problem has a function {key} in its record.')
        elif not isinstance(value, bool) and (key, value) != ("history", "all"):
            choices = {"x": "true or false", "history": 'true, false or "all"'}
            choice = choices.get(key, 'true, false or "history"')
            mistakes.add(f"{key} = {spell(value)}: should be {choice}.")
    record = {key: value for key, value in sweep.record.items() if value}
    for key in [key for key, value in record.items() if value == "history"]:
        if not record.setdefault("history", sweep.record.get("history", True)):
            mistakes.add(f'{key} = "history" needs a history. Remove history = false.')
        record[TRACE + key] = True
    record.pop("seconds", None)
    mistakes.raise_any()
    return record
