"""What the end of a program means for its run."""

from dataclasses import replace

from ....base.errors import InputError
from ....base.status import Status
from ...wording import signal_name
from ..folders.run_folder import RunFolder
from ..task import Outcome
from . import child, printed
from .wanted import Wanted

_LINES_SHOWN, _CHARACTERS_SHOWN = 20, 4000


def outcome_of(ending: child.Exit, wanted: Wanted, folder: RunFolder, seconds: float) -> Outcome:
    """Read the outputs of a program that was allowed `seconds`, or say why it failed."""
    out, err = printed.tidy(ending.out), printed.tidy(ending.err)
    outcome = Outcome(Status.time_limit, printed=out + err, seconds=ending.seconds)
    if ending.code is None:
        return outcome
    status, cause = Status.error, f"The program exited with status {ending.code}."
    if ending.code < 0:
        status, cause = Status.crashed, f"The program was killed by {signal_name(-ending.code)}."
    elif ending.code == 0 and (unwritten := folder.unwritten()):
        cause = f"The program did not write {unwritten[0]}, which is as it was among the inputs."
    elif ending.code == 0:
        try:
            records = wanted.read(out, err, folder.path, seconds)
            return replace(outcome, status=Status.finished, records=records)
        except InputError as error:
            cause = str(error)
    for stream, text in (("output", out), ("error", err)):
        if lines := text[-_CHARACTERS_SHOWN:].rstrip().splitlines()[-_LINES_SHOWN:]:
            cause += f"\nThe end of its standard {stream}:" + "".join(f"\n    {s}" for s in lines)
    return replace(outcome, status=status, failure=cause)
