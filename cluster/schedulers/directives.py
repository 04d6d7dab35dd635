"""The options of a scheduler that would break a job of ours. People paste whole old headers."""

import re
import shlex

_TIME = "sets the time limit, which jobs must know to save their work. Set walltime instead."
_ARRAY = "makes an array of jobs, which could not be followed or cancelled. Set max_jobs instead."
_WAIT = "makes the submission wait for the job to end. Remove it."

_PBS = {
    r"(-l|.*,)?walltime=.*": _TIME,
    r"-[Jt]([0-9].*)?": _ARRAY,
    r"-I|(-W|.*,)?block=(?i:t).*": _WAIT,
}
_FORBIDDEN = {
    "slurm": {
        r"-t([0-9].*)?|--time(-min)?(=.*)?": _TIME,
        r"-a([0-9].*)?|--array(=.*)?": _ARRAY,
        r"-W|--wait": _WAIT,
    },
    **dict.fromkeys(["pbs", "torque", "moab"], _PBS),
    "sge": {r"(.*,)?h_rt=.*": _TIME, r"-t": _ARRAY},
    "lsf": {r"-W": _TIME, r"[\w-]+\[[0-9]+-.*": _ARRAY, r"-K|-I[ps]?": _WAIT},
    "oar": {r"(.*,)?walltime=.*": _TIME, r"--array.*": _ARRAY, r"-I": _WAIT},
}


def objection(scheduler: str, directive: str) -> str | None:
    """Say why a job cannot have `directive`, if it cannot."""
    try:
        words = shlex.split(directive, comments=True)
    except ValueError:  # an unmatched quote, which is for the scheduler to judge
        words = directive.split()
    for pattern, reason in _FORBIDDEN.get(scheduler, {}).items():
        if any(re.fullmatch(pattern, word) for word in words):
            return f"The directive {directive!r} {reason}"
    return None
