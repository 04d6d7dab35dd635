"""Asking a table's kind about it, in a process in which that is safe."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ...base.errors import InputError
from ..runs.findings import Assessment
from ..runs.loading import Loader
from ..runs.registry import kind_of
from ..spec.table import Table
from ..worker.messages import Setup
from ..worker.process import Runner, RunnerDied

_ATTEMPTS = 3  # A question is asked this often if its process is killed from outside.
_PATIENCE = {"declare": 600.0, "check": 600.0, "assess": 60.0}


@contextmanager
def surveyor(table: Table, setup: Setup) -> Iterator[Callable[..., Any]]:
    """Yield ``ask(method, table, *arguments)``, which calls a method of the table's `Kind`.

    Each user's table gets a new process, so every file that its code reads is seen being read.
    """
    kind = kind_of(table)
    if not kind.is_users(table):
        loader = Loader(setup.folder)
        yield lambda method, *arguments: kind.survey(method, *arguments, loader=loader)
        return
    with ExitStack() as stack:
        runners = [stack.enter_context(Runner(setup))]

        def ask(method: str, *arguments: Any) -> Any:
            try:
                return runners[-1].ask(kind.survey, method, *arguments, patience=_PATIENCE[method])
            except (RunnerDied, TimeoutError) as failure:
                if isinstance(failure, RunnerDied) and failure.killed and len(runners) < _ATTEMPTS:
                    runners.append(stack.enter_context(Runner(setup)))
                    return ask(method, *arguments)
                if method != "assess":
                    raise InputError(f"loading it failed: {failure}") from None
                # A factory that crashes or hangs fails its own runs. It does not stop the plan.
                return Assessment()

        yield ask
