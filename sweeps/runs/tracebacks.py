"""What is shown of an exception in a user's code."""

import itertools
import traceback

from ...base.errors import InputError


def users_traceback(error: BaseException) -> str:
    """Return a traceback without the frames that only lead to the user's code."""
    summary = traceback.TracebackException.from_exception(error)
    package = __file__.removesuffix("sweeps/runs/tracebacks.py")
    frames = [frame for frame in summary.stack if not frame.filename.startswith("<frozen")]
    theirs = list(itertools.dropwhile(lambda frame: frame.filename.startswith(package), frames))
    theirs = [frame for frame in theirs if not frame.filename.endswith("importlib/__init__.py")]
    keep_ours = not theirs and not isinstance(error, InputError | SyntaxError)
    summary.stack = traceback.StackSummary.from_list(frames if keep_ours else theirs)
    return "".join(summary.format()).rstrip()
