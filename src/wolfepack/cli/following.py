"""The commands that take a store: status, logs, cancel and dashboard."""

import getpass
import json
import shlex
import socket
from collections import deque
from contextlib import suppress
from typing import Annotated

import typer

from .. import sweeps
from ..base.errors import InputError
from ..sweeps.wording import plural, progress_line
from .arguments import Store
from .output import complain, say, say_answers, say_table

_GROUPS_SHOWN = 20
_LOGS_SHOWN, _LINES_SHOWN = 4, 20


def status(
    store: Store,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")] = False,
) -> None:
    """Show how far a sweep has come, and its jobs."""
    snapshot = sweeps.status(sweeps.locate(store))
    if as_json:
        print(json.dumps({key: snapshot.get(key) for key in sweeps.REPORTED}, indent=2))
        return
    say(f"{snapshot['name']}: {snapshot['state']}, {progress_line(snapshot)}")
    if snapshot.get("reason"):
        say(f"Stopped: {snapshot['reason']}")
    if snapshot["state"] == "stopped":
        say("Nothing will go on until you run or submit the sweep again. Its results are kept.")
    say_table(([name, f"{count:,}"] for name, count in snapshot["counts"].items()), right=[1])
    say_answers(snapshot)
    if snapshot["errors"] and snapshot["failed"]:
        say(f"Latest failure: {snapshot['errors'][0]['message']}")
    if snapshot["jobs"]:
        say("Jobs:")
        say_table([job["id"], job["role"], job["state"], job["reason"]] for job in snapshot["jobs"])
    for notice in snapshot["notices"]:
        say(notice)
    with suppress(InputError, OSError):  # The store may be damaged, or be growing just now.
        for sentence in sweeps.spending(sweeps.Store(sweeps.locate(store))):
            say(sentence)
    if snapshot["dashboard"]:
        say(f"Dashboard: {snapshot['dashboard']} on {snapshot['host']}")


def logs(
    store: Store,
    everything: Annotated[bool, typer.Option("--all", help="Leave nothing out.")] = False,
) -> None:
    """Show why runs failed, and the output of a sweep's jobs."""
    path = sweeps.locate(store)
    groups, files = sweeps.failure_groups(path), sweeps.job_logs(path)
    for group in groups if everything else groups[:_GROUPS_SHOWN]:
        say(f"── {plural(group.runs, 'run')}: {group.status.name}\n{group.text}")
        say(f"To repeat one: wolfepack replay {shlex.quote(str(store))} {group.example}\n")
    if not groups:
        say("No run has failed.")
    for file in files if everything else files[-_LOGS_SHOWN:]:
        with file.open(errors="replace") as lines:
            say(f"── {file}\n{''.join(deque(lines, None if everything else _LINES_SHOWN))}")
    if not everything and (len(groups) > _GROUPS_SHOWN or len(files) > _LOGS_SHOWN):
        say(f"--all shows all {plural(len(groups), 'traceback')} and {plural(len(files), 'log')}.")


def cancel(store: Store) -> None:
    """Stop a sweep and clear its jobs from the queue. Its results are kept."""
    had_driver, jobs = sweeps.cancel(sweeps.locate(store))
    if had_driver:
        say("Stopped the driver.")
    if jobs:
        say(f"Cleared from the queue: {', '.join(jobs)}.")
    if not (had_driver or jobs):
        say("Nothing is running or queued.")


def dashboard(
    store: Store,
    serve: Annotated[
        bool, typer.Option("--serve", help="Serve the sweep's page from the store, until Ctrl-C.")
    ] = False,
    port: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=65535, help="For --serve; 8790 if that is free."),
    ] = None,
) -> None:
    """Show the dashboard's address and the ssh command that reaches it, or serve it from here."""
    from ..cluster import serve_pages

    def ready(address: str) -> None:
        say(f"The sweep's page: {address}")
        _say_tunnel("It is", address, socket.gethostname())
        if not sweeps.locate(store).exists():
            say(f"There is no store at {store} yet. The page will wait for it.")

    if serve:
        with suppress(KeyboardInterrupt):
            serve_pages(sweeps.store_pages(sweeps.locate(store)), port, ready)
        return
    if port is not None:
        raise typer.BadParameter("--port goes with --serve.")
    snapshot = sweeps.status(sweeps.locate(store))
    other = f"`wolfepack dashboard {shlex.quote(str(store))} --serve` shows the sweep's page."
    if not (address := snapshot["dashboard"]):
        complain(f"There is no dashboard now: the sweep is {snapshot['state']}. {other}")
        raise typer.Exit(1)
    say(f"Dashboard: {address}")
    say(f"The sweep's page: {snapshot['page']}" if snapshot.get("page") else other)
    _say_tunnel("They are" if snapshot.get("page") else "It is", address, snapshot["host"])


def _say_tunnel(subject: str, address: str, host: str) -> None:
    """Print the ssh command that reaches `address` on `host`. `subject` begins the sentence."""
    from ..cluster import tunnel_command

    say(f"{subject} on {host}. From another machine, first run:")
    here, full = socket.gethostname(), socket.getfqdn()
    login = full if full.startswith(f"{here}.") else here  # The full name may be "localhost".
    say(f"  {tunnel_command(address, host, login, getpass.getuser())}")
