"""Calling the functions of ``survey`` where that is safe."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ...base.errors import InputError
from ..spec.table import Table
from ..user.files import FileLog
from ..worker import survey
from ..worker.builder import Builder, is_users
from ..worker.messages import Call, Setup
from ..worker.process import Runner, RunnerDied

_ATTEMPTS = 3  # at a survey whose process is killed from outside
_PATIENCE = {survey.declare: 600.0, survey.check: 600.0, survey.assess: 60.0}


@contextmanager
def surveyor(table: Table, setup: Setup) -> Iterator[Any]:
    """Gives ``ask(function, *arguments)``, which calls a function of ``survey`` where it is safe.

    Each user's table gets a new process, so every file that its code reads is seen being read.
    """
    if not is_users(table):
        builder = Builder(setup.folder, FileLog(setup.folder, ()))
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
                if function is not survey.assess:
                    raise InputError(f"loading it failed: {failure}") from None
                # A factory that crashes or hangs fails its own runs; it does not stop the plan.
                return survey.unassessed(arguments[1])

        yield ask
