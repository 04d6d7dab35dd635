"""A sweep that has been checked from end to end, and can be run."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...problems.interface.errors import InputError, Mistakes, unknown
from ...problems.interface.options import spell
from ...solvers import SOLVERS
from ...solvers.loop.solver import Stop
from ...solvers.starts import Starts
from ..spec.sweep import Sweep
from ..spec.table import Table
from ..store.history import marks_for
from ..store.manifest import RESERVED
from ..user.files import FileLog, file_key, key_hash
from ..worker import survey
from ..worker.builder import Builder, declaration, is_users, named_files, scipy_method
from ..worker.messages import Call, Setup
from ..worker.process import Runner, RunnerDied
from ..worker.survey import Assessment, Checked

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
    since: float
    """When planning began: a file changed after this is not the one that was planned for."""

    def pairs(self) -> Iterator[tuple[Table, Table]]:
        return ((p.table, s.table) for p in self.problems for s in self.solvers)

    def refusal(self, problem: Table, solver: Table) -> tuple[str, bool] | None:
        """Why runs of this pair will be skipped, if any will, and whether that is all of them."""
        needs = self.assessments[problem.label].needs[solver.label]
        if not needs.refusals:
            return None
        return "; ".join(needs.refusals), needs.refusals.total() == problem.size * solver.size

    def memory(self) -> int:
        """The bytes that the largest run takes, with its process."""
        needs = (n for a in self.assessments.values() for n in a.needs.values())
        return RUNNER_BYTES + int(max(n.memory.max(initial=0) for n in needs))

    def check_memory(self, available: int, holder: str) -> None:
        """Refuse a run that needs more than `holder` has."""
        mistakes = Mistakes()
        for problem, solver in self.pairs():
            assessment = self.assessments[problem.label]
            memory = assessment.needs[solver.label].memory
            if (needed := RUNNER_BYTES + memory.max(initial=0)) > available:
                where = ""
                if memory.size:
                    options = problem.options(assessment.settings[int(memory.max(1).argmax())])
                    where = "".join(f" {key} = {spell(options[key])}" for key in problem.axes)
                mistakes.add(
                    f"{problem.place}{where}: a run of {solver.label} needs about "
                    f"{needed / 2**30:,.2f} GiB of memory, and {holder} holds "
                    f"{available / 2**30:,.2f} GiB. Give it more, or choose a smaller problem or "
                    "a limited-memory solver."
                )
        mistakes.raise_any()

    def most_evaluations(self) -> int:
        """About the most evaluations that any run can take."""
        most = 1
        for table in (solver.table for solver in self.solvers):
            keys = Stop.model_fields.keys() & {*table.fixed, *table.axes}
            loosest = {key: max(table.values(key), key=lambda v: v or 0) for key in keys}
            iterations, evaluations = Stop.parse(loosest).budget()
            most = max(most, min(evaluations, 100 * (iterations + 1), 10**10))
        return most

    def history_marks(self) -> int:
        return marks_for(self.most_evaluations()) if self.record.get("history") is True else 0

    def named_files(self, table: Table) -> Iterator[tuple[str, str, Any]]:
        """For each file that an option names: its key, the option and the value."""
        for key in (*table.fixed, *table.axes):
            for value in (v for v in table.values(key) if isinstance(v, str)):
                for path in named_files(table, {key: value}, self.sweep.folder).values():
                    yield file_key(path, self.sweep.folder), key, value


def make_plan(sweep: Sweep, threads: int = 1) -> Plan:
    """Check everything about `sweep`, and raise one `InputError` with all that is wrong."""
    mistakes, since = Mistakes(), time.time()
    for message in sweep.mistakes:
        mistakes.add(message)
    if not (isinstance(threads, int) and threads > 0):
        raise InputError(f"threads = {threads}: should be a whole number, at least 1.")
    starts = Starts()
    with mistakes.at(f"{sweep.origin}, [start]"):
        starts = Starts.parse(sweep.start)

    setup = Setup(sweep.folder, search_path(), threads, since)
    solvers = []
    for table in _check_stop(sweep, mistakes):
        with mistakes.at(table.place), _surveyor(table, setup) as ask:
            solvers.append(ask(survey.check, table))
    problems, assessments = [], {}
    for table in sweep.problems:
        with mistakes.at(table.place), _surveyor(table, setup) as ask:
            problems.append(checked := ask(survey.check, table))
            solver_tables = [solver.table for solver in solvers]
            assessments[table.label] = ask(survey.assess, checked.table, solver_tables, starts)
            checked.files |= assessments[table.label].files

    complete = len(assessments) == len(sweep.problems) and len(solvers) == len(sweep.solvers)
    record: dict[str, bool | str] = {}
    with mistakes.at(f"{sweep.origin}, [record]"):
        record = _check_record(sweep, _offered(solvers, assessments) if complete else None)
    mistakes.raise_any()

    plan = Plan(sweep, problems, solvers, starts, assessments, record, threads, since)
    for checked in (*problems, *solvers):
        for key, option, value in plan.named_files(checked.table):
            if (digest := key_hash(key, sweep.folder)) is None:
                mistakes.add(f"{checked.table.place}: {option} = {spell(value)} cannot be read.")
            checked.files.setdefault(key, digest)
    mistakes.raise_any()
    return plan


def search_path() -> list[str]:
    """Where this process finds modules, for a runner that must find the same ones."""
    return [str(Path(entry).absolute()) for entry in sys.path]


def _check_stop(sweep: Sweep, mistakes: Mistakes) -> list[Table]:
    """Check [stop] by itself, and return the solver tables without it if it is wrong.

    So a mistake there is reported once, and in its own place.
    """
    keys = [*sweep.stop.fixed, *sweep.stop.axes]
    with mistakes.at(sweep.stop.place):
        survey.check_declared(sweep.stop, Stop, keys)
        return sweep.solvers
    return [
        replace(
            table,
            fixed={key: value for key, value in table.fixed.items() if key not in keys},
            axes={key: axis for key, axis in table.axes.items() if key not in keys},
            zips=[group for group in table.zips if not set(keys) & set(group)],
        )
        for table in sweep.solvers
    ]


@contextmanager
def _surveyor(table: Table, setup: Setup) -> Iterator[Any]:
    """Gives ``ask(function, *arguments)``, which calls a function of ``survey`` where it is safe.

    Each user's table gets a new process, so every file that its code reads is seen being read.
    """
    if not is_users(table):
        builder = Builder(setup.folder, FileLog(setup.folder, (), setup.since))
        yield lambda function, *arguments: function(*arguments, builder)
        return
    with ExitStack() as stack:
        runners = [stack.enter_context(Runner(setup))]

        def ask(function: Any, *arguments: Any) -> Any:
            try:
                return runners[-1].ask(Call(function, arguments), patience=_PATIENCE[function])
            except (RunnerDied, TimeoutError) as failure:
                if isinstance(failure, RunnerDied) and failure.killed and len(runners) < _ATTEMPTS:
                    runners.append(stack.enter_context(Runner(setup)))
                    return ask(function, *arguments)
                if function is survey.check:
                    raise InputError(f"loading it failed: {failure}") from None
                # A factory that crashes or hangs fails its own runs; it does not stop the plan.
                return survey.unassessed(arguments[1])

        yield ask


_ATTEMPTS = 3  # at a survey whose process is killed from outside
_PATIENCE = {survey.check: 600.0, survey.assess: 60.0}


def _offered(solvers: list[Checked], assessments: dict[str, Assessment]) -> set[str] | None:
    """The names that can be recorded; None where that is known only once the runs are made."""
    offered = {"x", "history"}
    for table in (solver.table for solver in solvers):
        if declaration(table):
            offered |= set(SOLVERS[table.name].records)
        elif not scipy_method(table):
            return None
    if not all(assessment.settings for assessment in assessments.values()):
        return None
    return offered.union(*(assessment.records for assessment in assessments.values()))


def _check_record(sweep: Sweep, offered: set[str] | None) -> dict[str, bool | str]:
    mistakes = Mistakes()
    for key, value in sweep.record.items():
        if offered is not None and key not in offered:
            mistakes.add(unknown("quantity", key, offered))
        elif key not in ("x", "history") and (key in RESERVED or not str(key).isidentifier()):
            mistakes.add(f"{spell(key)} cannot name a variable of the store. Rename it.")
        elif not isinstance(value, bool) and (key, value) != ("history", "all"):
            choices = 'true, false or "all"' if key == "history" else "true or false"
            mistakes.add(f"{key} = {spell(value)}: should be {choices}.")
    mistakes.raise_any()
    return {key: value for key, value in sweep.record.items() if value}
