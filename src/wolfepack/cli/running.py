"""The commands that take a sweep file: run, plan and submit."""

import os
import shlex
import time
from contextlib import nullcontext
from typing import Annotated, Literal

import typer

from .. import sweeps
from ..sweeps.wording import duration, progress_line, waiting_note
from .arguments import (
    Cluster,
    Keep,
    Only,
    Recompute,
    Redo,
    Retry,
    StoreOption,
    Sweep,
    Threads,
    Workers,
)
from .output import complain, say, say_answers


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
    only: Only = None,
    redo: Redo = None,
    recompute: Recompute = False,
    keep: Keep = False,
) -> None:
    """Run, resume or extend a sweep."""
    began, on_change = time.monotonic(), _on_change(recompute, keep)
    # The process that forks the runners loads while this one does.
    with nullcontext() if cluster else sweeps.fork_servers_kept(threads):
        given = sweeps.load_sweep(sweep)  # This reports a bad file before the slow imports.
        from .tables import say_summary

        backend = sweeps.Backend.of(workers, cluster or None)
        path = sweeps.locate(named := store or given.default_store)
        backend.check(checked := sweeps.make_plan(given, threads, path))
        steering = sweeps.Steering(only, redo)
        try:
            with sweeps.Terminal() as terminal:
                ending, snapshot = sweeps.drive(
                    checked, path, backend, terminal, on_change, retry, steering=steering
                )
        except KeyboardInterrupt:
            ending = "cancelled"
    if ending == "out of time":
        complain(
            f"Stopped, since the job's walltime is nearly over: {progress_line(snapshot)}. The "
            "finished runs are stored, and the same command goes on in another job."
        )
        raise typer.Exit(os.EX_TEMPFAIL)
    if ending != "finished":
        complain("Interrupted. The finished runs are stored, and the same command goes on.")
        raise typer.Exit(130)
    if not snapshot["answers"]:
        say_summary(sweeps.Store(path))
    say_answers(snapshot)
    say(f"{progress_line(snapshot)}, in {duration(time.monotonic() - began)}. Results: {named}")
    for note in waiting_note(only, snapshot):
        say(note)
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
    only: Only = None,
    redo: Redo = None,
) -> None:
    """Show a sweep's axes, runs and costs, without running it."""
    given = sweeps.load_sweep(sweep)
    from ..cluster import job_script
    from .tables import say_plan

    backend = sweeps.Backend.of(workers, cluster or None)
    path = sweeps.locate(store or given.default_store)
    backend.check_jobs(checked := sweeps.make_plan(given, threads, path))
    shapes = list(dict.fromkeys(backend.shapes(checked).values()))
    costs = sweeps.estimate(checked, path, backend, sweeps.Steering(only, redo))
    say_plan(checked, costs, shapes)
    sweeps.tell_notes(checked, path, say, say)
    for note in backend.notes(checked):
        say(note)
    if profile := backend.profile:
        for shape in shapes:
            which = f" of {shape}" if len(shapes) > 1 else ""
            say(f"\nEach worker job{which} runs this script:\n")
            say(job_script(profile, name=given.name, folder=path / sweeps.PRIVATE, shape=shape))


def submit(
    sweep: Sweep,
    cluster: Annotated[str, typer.Option(metavar="PROFILE", help="A profile's path or name.")],
    store: StoreOption = None,
    threads: Threads = 1,
    retry: Retry = False,
    only: Only = None,
    redo: Redo = None,
    recompute: Recompute = False,
    keep: Keep = False,
) -> None:
    """Run a sweep on a cluster, and return at once. It survives logout."""
    on_change, given = _on_change(recompute, keep), sweeps.load_sweep(sweep)
    profile = sweeps.load_profile(cluster)
    path = sweeps.locate(named := store or given.default_store)
    checked = sweeps.make_plan(given, threads, path)
    (backend := sweeps.Backend(profile=profile)).check(checked)
    steering = sweeps.Steering(only, redo)
    driver = sweeps.submit(checked, path, backend, say, on_change, retry, steering=steering)
    if driver is None:
        which = "run" if only is None else "run that --only chooses"
        say(f"Nothing to submit: {named} has every {which}.")
        return
    say(f"Submitted. The driver is {'job' if profile.driver == 'job' else 'process'} {driver}.")
    for command in ("status", "dashboard", "logs", "cancel"):
        say(f"  wolfepack {command} {shlex.quote(str(named))}")
