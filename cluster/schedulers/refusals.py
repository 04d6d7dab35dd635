"""Which key of the profile mends a refusal. The words are those of schedulers and of centres."""

import re

SIZES = "Check queue, account, cores, memory, walltime and directives."

# The first pattern that matches decides.
_MENDS = {
    'support the use of "-l select|cannot be used with "select': "Set select = false.",
    "filesystems? (is required|identifiers)": (
        'Name the file systems that jobs use, as in directives = ["-l filesystems=home:eagle"].'
    ),
    "supported policy|No architecture": (
        'Name the kind of node and the QOS, as in directives = ["-C cpu", "--qos=regular"], and '
        "leave queue out."
    ),
    "not allowed from this host|not available on compute nodes": 'Set driver = "login".',
    r"--mem\b|memory (option|specification).* not (supported|allowed)": (
        "Set request_memory = false."
    ),
    "Memory specification can ?not be satisfied": (
        "Lower memory, or set request_memory = false if the site gives out whole nodes."
    ),
    r"\bgres\b": (
        'Set gpu_directives to the site\'s own way, such as ["--gpus-per-node={gpus}"], or to [] '
        "if the queue alone decides."
    ),
    r"Invalid qos|--qos|\bqos (is|must)": 'Name a QOS, as in directives = ["--qos=standard"].',
    r"\baccount(_name)?\b|\bproject\b|active allocation|AssocMaxSubmit": (
        "Set account to a project of yours that has time left."
    ),
    "Invalid partition|Unknown queue|No default queue|No partition|must have a queue": (
        "Set queue to one that `wolfepack cluster init` lists."
    ),
}


def mend_for(refusal: str) -> str:
    """Say what to change in the profile, given the text of a failed command."""
    # The command's own line has the user's paths, and some filters list each test that passed.
    said = re.sub(r"(?m)^.*(` exited with status \d+:|\.\.\. ?OK)$", "", refusal)
    found = (mend for words, mend in _MENDS.items() if re.search(words, said, re.IGNORECASE))
    return next(found, SIZES)
