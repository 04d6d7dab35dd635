"""The ``wolfepack`` command. Each command imports what it needs only when it runs."""

import atexit
import gc
import io
import os
import signal
import stat
import sys

import typer

from . import catalogue, clusters, following, replaying, reporting, reproducing, running
from .output import complain

app = typer.Typer(
    help="Parameter sweeps of functions, programs and solvers, on a laptop or a cluster.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(running.run)
app.command()(running.plan)
app.command()(running.submit)
app.command()(following.status)
app.command()(following.logs)
app.command()(following.cancel)
app.command()(following.dashboard)
app.command()(replaying.replay)
app.command()(replaying.files)
app.command()(reporting.report)
app.command()(reporting.export)
app.command()(reporting.merge)
app.command()(reproducing.reproduce)
app.command("list")(catalogue.show)
app.add_typer(clusters.app, name="cluster")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        print(f"wolfepack {metadata.version('wolfepack')}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    pass


def _hang_up(*_: object) -> None:
    """Stop as for Ctrl-C when the terminal has gone, and write no more to it."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # The shell sends a second one.
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for descriptor in (1, 2):
        if not stat.S_ISREG(os.fstat(descriptor).st_mode):
            os.dup2(nowhere, descriptor)
    raise KeyboardInterrupt


def main() -> None:
    """Run the command line, and exit.

    The exit status is 0 if all went well, 1 if runs or the sweep failed, 2 for bad input, 75 if
    the job's walltime ran out under ``--cluster here``, and 130 after an interruption.
    """
    # A driver does no linear algebra, and a login node may limit its threads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Garbage collections, above all the one at exit, would walk dask and NumPy for nothing.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A formula must not crash an ASCII terminal.
        sys.stdout.reconfigure(errors="backslashreplace")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:  # Under nohup it stays ignored.
        signal.signal(signal.SIGHUP, _hang_up)
    try:
        app(prog_name="wolfepack")
    except Exception as error:
        from ..base.errors import InputError
        from ..cluster import ClusterError
        from ..sweeps.errors import SweepError

        if not isinstance(error, InputError | ClusterError | SweepError):
            raise
        complain(str(error))
        sys.exit(1 if isinstance(error, SweepError) else 2)
