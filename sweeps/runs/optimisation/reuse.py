"""Loads each setting and its starts in turn, keeping what the next can use."""

from functools import lru_cache, partial
from time import monotonic

from ....base.arrays import Matrix, Vector
from ....problems import Problem
from ....problems.interface import traits
from ...spec.table import Table
from ..kind import Work
from .building import Builder
from .names import is_users
from .setting import LoadedSetting, starts_of

_KEPT_BYTES = 32 << 20  # A problem or engines that hold more than this are freed after use.
_QUICK = 0.002  # A problem that is built in fewer seconds than this cannot hold much data.
_BRIEF = 0.01
"""In fewer seconds than this for each solver, a problem cannot have loaded much since."""
_KEPT = 1024  # At most this many solvers and engines are kept.
_START_NUMBERS = 1 << 17  # About this many coordinates of starts are drawn at a time.


class SettingCache:
    def __init__(self, work: Work, builder: Builder) -> None:
        self._work, self._builder, self._labels = work, builder, ("", "")
        self._starts = starts_of(work)
        self.forget()

    def forget(self) -> None:
        self._problem: Problem | None = None
        self._of_problem, self._is_light, self._built_at = -1, False, 0.0
        self._drawn: tuple[range, Matrix, Vector] | None = None
        self._drawn_for: int | None = None
        """The drawn starts suit any problem of this size that has no bounds and no own start."""
        self._forget_engines()

    def _forget_engines(self) -> None:
        self._setting = -1
        self._loaded: LoadedSetting | None = None
        self._spare: dict[int, LoadedSetting] = {}
        """An engine for each of the solver's settings, since building one costs many tiny runs."""
        self._spare_bytes = 0

    def serve(self, problems: Table, solvers: Table) -> None:
        """Take the numbers of settings to refer to these two tables from now on."""
        if self._labels[0] != problems.label:
            self.forget()
            self._build = self._builder.problems(problems)
        if self._labels != (problems.label, solvers.label):
            # Loading a table's code again uncovers the modules beside it, which another's may hide.
            if self._problem and is_users(problems):
                self._builder.load(problems)
            self._forget_engines()
            self._solver = lru_cache(_KEPT)(partial(self._builder.solver, solvers))
        self._labels, self._solvers = (problems.label, solvers.label), solvers.size

    def tidy(self) -> None:
        """Free what is too large to keep between batches."""
        self._setting, self._loaded = -1, None
        if self._problem and 64 * self._problem.n + traits.data_bytes(self._problem) > _KEPT_BYTES:
            self.forget()

    def at(self, setting: int) -> LoadedSetting | None:
        """Return `setting` ready to run, or None if the solver refuses the problem."""
        if setting != self._setting:
            self._setting, self._loaded = -1, None  # Two settings may not fit in memory at once.
            of_problem, of_solver = divmod(setting, self._solvers)
            problem = self._problem if of_problem == self._of_problem else None
            self._loaded = self._set_up(problem or self._next_problem(of_problem), of_solver)
            self._setting = setting
        return self._loaded

    def starts(self, problem: Problem, first: int, count: int, ahead: int) -> tuple[Matrix, Vector]:
        """Return up to `count` starts from `first` on, with seeds. `ahead` are wanted in all."""
        if not (self._drawn and first in self._drawn[0]):
            starts, self._drawn = self._starts, None
            rows = min(max(_START_NUMBERS // problem.n, 1), ahead)
            points = starts.draw(problem, first, rows)
            self._drawn = range(first, first + rows), points, starts.seeds(first, rows)
        held, points, seeds = self._drawn
        if len(held) == 1:
            return points, seeds
        wanted = slice(first - held.start, first - held.start + count)
        return points[wanted], seeds[wanted]

    def _next_problem(self, of_problem: int) -> Problem:
        # Spare engines hold on to the last problem until they are given the next.
        if not self._is_light or monotonic() - self._built_at > _BRIEF * len(self._spare):
            self.forget()
        self._problem, self._built_at = None, monotonic()
        problem = self._starts.fit(self._build(of_problem))
        self._is_light = monotonic() - self._built_at < _QUICK
        plain = None if traits.has_start(problem) or traits.is_bounded(problem) else problem.n
        if plain is None or plain != self._drawn_for:
            self._drawn, self._drawn_for = None, plain
        self._problem, self._of_problem = problem, of_problem
        return problem

    def _set_up(self, problem: Problem, of_solver: int) -> LoadedSetting | None:
        solver = self._solver(of_solver)
        if solver.refusal(problem):
            return None
        if (spare := self._spare.get(of_solver)) and spare.switch(problem):
            return spare
        size = max(solver.footprint(problem) + traits.data_bytes(problem), _KEPT_BYTES // _KEPT)
        if self._spare_bytes + size > _KEPT_BYTES:
            self._forget_engines()
        loaded = LoadedSetting(problem, solver, self._work)
        if size <= _KEPT_BYTES:
            self._spare[of_solver], self._spare_bytes = loaded, self._spare_bytes + size
        return loaded
