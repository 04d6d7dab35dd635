"""Reading a cluster profile, and seeing that a plan fits it."""

import os
from collections.abc import Mapping
from typing import Any

from ..cluster import Profile, profile_path
from ..problems.interface.errors import InputError, located
from ..problems.interface.options import parse
from .document import read_toml
from .plan import Plan

ProfileSource = str | os.PathLike[str] | Mapping[str, Any]


def load_profile(source: ProfileSource) -> Profile:
    """A profile from a dict, a path, or a name in the user's configuration folder."""
    if isinstance(source, Mapping):
        with located("the profile"):
            return parse(Profile, source, "key")
    path = profile_path(source)
    if not path.exists():
        raise InputError(
            f"{path}: there is no such profile. `wolfepack cluster init` writes one to start from."
        )
    content = read_toml(path)[1]
    with located(str(path)):
        return parse(Profile, content, "key")


def check_fit(plan: Plan, profile: Profile) -> None:
    from ..cluster import job_memory

    if plan.threads > profile.cores:
        raise InputError(
            f"--threads {plan.threads} is more than the profile's cores = {profile.cores}."
        )
    plan.check_memory(job_memory(profile), "a job of this profile")
