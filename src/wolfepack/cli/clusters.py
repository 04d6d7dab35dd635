"""The commands that set up a cluster profile: cluster init and cluster check."""

from pathlib import Path
from typing import Annotated

import typer

from .output import say

app = typer.Typer(help="Write a cluster profile, or try one.", no_args_is_help=True)


@app.command()
def init(
    profile: Annotated[
        str, typer.Argument(help="A path, or a name to keep in your configuration folder.")
    ] = "cluster.toml",
    scheduler: Annotated[
        str | None, typer.Option(help="slurm, pbs or torque; by default the one on PATH.")
    ] = None,
) -> None:
    """Write a profile that fits the site's default queue."""
    from ..base.errors import InputError
    from ..cluster import profile_path, site_accounts, site_queues, starter_profile

    path = profile_path(profile)
    text = starter_profile(scheduler, site_queues(scheduler), site_accounts(scheduler))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Give another name."
        ) from None
    say(f"{text}\nWritten to {path}. Try it with `wolfepack cluster check {profile}`.")


@app.command()
def check(
    profile: Annotated[str, typer.Argument(help="A profile's path or name.")],
    folder: Annotated[Path, typer.Option(help="Where your stores will be.")] = Path(),
    timeout: Annotated[float, typer.Option(min=1, help="Seconds to wait for each job.")] = 600,
) -> None:
    """Send a driver and a worker as submit would, and diagnose what they meet."""
    from ..cluster import probe, require_commands
    from ..sweeps import load_profile

    loaded, healthy = load_profile(profile), True
    require_commands(loaded)
    for finding in probe(loaded, folder.absolute(), timeout=timeout):
        say(f"{'ok    ' if finding.ok else 'FAILED'}  {finding.name}: {finding.detail}")
        healthy &= finding.ok
    if not healthy:
        raise typer.Exit(1)
