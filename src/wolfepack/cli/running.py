"""The commands that take a sweep file: run, plan and submit."""

import shlex
import time
from typing import Annotated, Literal

import typer

from .arguments import Cluster, Keep, Recompute, Retry, StoreOption, Sweep, Threads, Workers
from .output import complain, say


def _on_change(recompute: bool, keep: bool) -> Literal["refuse", "recompute", "keep"]:
    if recompute and keep:
        raise typer.BadParameter("Give --recompute or --keep, not both.")
    return "recompute" if recompute else "keep" if keep else "refuse"


def run(
    sweep: Sweep,
    store: StoreOption = None,
    workers: Workers = None,
    cluster: Cluster = None,
    threads: Threads = 1,
    retry: Retry = False,
    recompute: Recompute = False,
    keep: Keep = False,
) -> None:
    """Run, resume or extend a sweep."""
    from ..sweeps.spec import load_sweep

    began, on_change, given = time.monotonic(), _on_change(recompute, keep), load_sweep(sweep)

    from ..sweeps.driving import Backend, drive, load_profile
    from ..sweeps.monitoring import Terminal
    from ..sweeps.planning import make_plan
    from ..sweeps.store import Store, locate
    from ..sweeps.wording import duration, progress_line
    from .tables import say_summary

    backend = Backend(workers, load_profile(cluster) if cluster else None)
    checked, named = make_plan(given, threads), store or given.default_store
    backend.check(checked)
    try:
        with Terminal() as terminal:
            path = locate(named)
            ending, snapshot = drive(
                checked, path, backend, terminal, on_change=on_change, retry=retry
            )
    except KeyboardInterrupt:
        ending = "cancelled"
    if ending != "finished":
        complain("Interrupted. The finished runs are stored, and the same command goes on.")
        raise typer.Exit(130)
    say_summary(Store(path))
    say(f"{progress_line(snapshot)}, in {duration(time.monotonic() - began)}. Results: {named}")
    if snapshot["failed"]:
        logs = shlex.join(["wolfepack", "logs", str(named)])
        say(f"`{logs}` shows why runs failed; --retry makes them again.")
        raise typer.Exit(1)


def plan(
    sweep: Sweep,
    store: StoreOption = None,
    workers: Workers = None,
    cluster: Cluster = None,
    threads: Threads = 1,
) -> None:
    """Show a sweep's axes, runs and costs, without running it."""
    from ..sweeps.spec import load_sweep

    given = load_sweep(sweep)

    from ..sweeps.driving import Backend, check_fit, estimate, load_profile
    from ..sweeps.planning import make_plan
    from ..sweeps.store import PRIVATE, locate
    from .tables import say_plan

    backend = Backend(workers, load_profile(cluster) if cluster else None)
    checked, path = make_plan(given, threads), locate(store or given.default_store)
    slots = backend.local_workers(threads)
    if profile := backend.profile:
        check_fit(checked, profile)
        slots = profile.max_jobs * (profile.cores // threads)
    say_plan(checked, estimate(checked, path), slots)
    if profile:
        from ..cluster import job_script

        say("\nEach worker job runs this script:\n")
        say(job_script(profile, name=given.name, folder=path / PRIVATE, threads=threads))


def submit(
    sweep: Sweep,
    cluster: Annotated[str, typer.Option(metavar="PROFILE", help="A profile's path or name.")],
    store: StoreOption = None,
    threads: Threads = 1,
    retry: Retry = False,
    recompute: Recompute = False,
    keep: Keep = False,
) -> None:
    """Run a sweep on a cluster, and return at once. It survives logout."""
    from ..sweeps.spec import load_sweep

    on_change, given = _on_change(recompute, keep), load_sweep(sweep)

    from ..sweeps import submission
    from ..sweeps.driving import Backend, load_profile
    from ..sweeps.planning import make_plan
    from ..sweeps.store import locate

    profile = load_profile(cluster)
    checked, named = make_plan(given, threads), store or given.default_store
    Backend(profile=profile).check(checked)
    driver = submission.submit(checked, locate(named), profile, say, on_change, retry)
    if driver is None:
        say(f"Nothing to submit: {named} has every run.")
        return
    say(f"Submitted. The driver is {'job' if profile.driver == 'job' else 'process'} {driver}.")
    for command in ("status", "dashboard", "logs", "cancel"):
        say(f"  wolfepack {command} {shlex.quote(str(named))}")
