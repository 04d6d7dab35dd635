"""Running a scheduler's commands."""

import os
import re
import shlex
import subprocess
import tempfile
from collections.abc import Collection, Sequence

from ..errors import ClusterError, writing_in

TIMEOUT_SECONDS = 120.0

# These variables are hidden from commands. They describe the job that we run in, or change what the
# commands print.
_DROPPED_PREFIXES = (
    *("SLURM_", "SLURMD_", "SRUN_", "SQUEUE_", "SCANCEL_", "SINFO_"),
    *("PBS_", "WOLFEPACK_JOB_"),
)
# These are passed on all the same, because they say where the scheduler is.
_KEPT = {
    *("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT", "SLURM_CLUSTERS"),
    *("PBS_CONF_FILE", "PBS_DEFAULT", "PBS_SERVER", "PBS_HOME", "PBS_EXEC"),
}


def environment(without: Collection[str] = ()) -> dict[str, str]:
    """Give this process's environment, less what would leak from one job into another."""
    return {
        name: value
        for name, value in os.environ.items()
        if name not in without and (name in _KEPT or not name.startswith(_DROPPED_PREFIXES))
    }


def call(
    command: Sequence[str],
    *,
    accept: Collection[int] = (0,),
    without: Collection[str] = (),
    stdin: bytes = b"",
    timeout: float = TIMEOUT_SECONDS,
) -> str:
    """Run a command and give its output, or raise with its exit status and all that it said.

    Parameters
    ----------
    accept
        The exit statuses that mean success.
    without
        Environment variables to hide from it.
    """
    shown = shlex.join(command[:8]) + (" ..." if len(command) > 8 else "")
    try:
        done = subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            env=environment(without),
            timeout=timeout,
            start_new_session=True,  # Ctrl-C must not cut a submission or a cancel in half.
        )
    except subprocess.TimeoutExpired:
        raise ClusterError(f"`{shown}` timed out after {timeout:g} s.") from None
    except FileNotFoundError:
        raise ClusterError(
            f"{command[0]} is not on PATH. Run this on the cluster's login node."
        ) from None
    except OSError as error:
        raise ClusterError(f"Cannot run {command[0]}: {error.strerror}.") from None
    output = done.stdout.decode(errors="replace")
    if done.returncode not in accept:
        said = (output + done.stderr.decode(errors="replace")).strip()
        raise ClusterError(f"`{shown}` exited with status {done.returncode}:\n{said}")
    return output


def send_script(command: Sequence[str], script: str, *, without: Collection[str] = ()) -> str:
    """Call a command that submits a script, whose file is given as its last argument."""
    # SLURM's imitation of qsub hands the script's path to a shell, unquoted.
    place = tempfile.gettempdir()
    place = place if re.fullmatch(r"[\w./-]+", place) else "/tmp"
    with writing_in(place), tempfile.NamedTemporaryFile(dir=place, suffix=".sh") as file:
        file.write(os.fsencode(script))
        file.flush()
        # The submitter's TMPDIR may be on a shared disk, or on a node that the job will not see.
        return call([*command, file.name], without=["TMPDIR", *without])
