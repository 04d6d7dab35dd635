"""A driver that has lost its store cannot change a byte of it, wherever it was frozen."""

import itertools
import multiprocessing
import os
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress

import numpy as np
import pytest

import wolfepack as wp
from wolfepack.sweeps.store import lock, swap

STEPS = ("open", "os.rename", "os.link", "os.mkdir", "os.remove", "os.rmdir", "ctypes.dlsym")


def contents(store):
    """Every file and folder, but for the lock, which its holder renews."""
    paths = (path for path in store.rglob("*") if path.name != "lock")
    return {path: path.is_file() and path.read_bytes() for path in paths}


def old_driver(filler, plan, step):
    """On another host, grow the store and commit to it, but freeze before one step on the disk."""
    socket.gethostname = lambda: "node7"
    own_folder, steps, pwrite = filler.store / "wolfepack/scratch", itertools.count(1), os.pwrite
    has_begun = False

    def count(event, arguments):
        nonlocal has_begun
        is_import = event == "open" and str(arguments[0]).endswith((".py", ".pyc", "METADATA"))
        is_step = event in STEPS and not is_import and arguments[:1] != ("/",)  # That only looks.
        if has_begun and is_step and next(steps) == step:
            os.kill(os.getpid(), signal.SIGSTOP)
        has_begun |= event == "os.mkdir" and str(arguments[0]).startswith(f"{own_folder}/")

    os.pwrite = lambda *arguments: (count("open", [""]), pwrite(*arguments))[1]
    sys.addaudithook(count)
    with suppress(wp.SweepError, wp.InputError), filler.opened(plan) as (store, _):
        filler.commit(store, seconds=7.0, most=2)
        filler.commit(store, seconds=7.0, most=2)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("has_ended", [True, False], ids=["successor ended", "successor at work"])
@pytest.mark.parametrize("exchange", [True, False], ids=["exchange", "two renames"])
@pytest.mark.parametrize(
    "stride", [pytest.param(37, marks=pytest.mark.lengthy), pytest.param(1, marks=pytest.mark.slow)]
)
def test_a_driver_frozen_at_any_step(filler, monkeypatch, stride, exchange, has_ended):
    monkeypatch.setattr(lock, "RENEWAL", 0.01)
    monkeypatch.setattr(lock, "LEASE", 0.03)
    if not exchange:
        monkeypatch.setattr(swap, "_exchange", lambda *_: False)
    with filler.opened(filler.plan(4)) as (store, _):
        filler.commit(store, most=1)
    small, plan = filler.store.rename("small.zarr"), filler.plan(7)
    for step in itertools.count(1, stride):
        shutil.rmtree(filler.store, ignore_errors=True)
        shutil.copytree(small, filler.store)
        old = multiprocessing.get_context("fork").Process(
            target=old_driver, args=(filler, plan, step)
        )
        old.start()
        ending = os.waitid(os.P_PID, old.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        if ending.si_code != os.CLD_STOPPED:
            break
        with ExitStack() as successor:
            successor.callback(old.kill)
            swap.locate(filler.store)
            store, held = successor.enter_context(filler.opened(plan))
            filler.commit(store)
            if has_ended:
                held.release()
            before = contents(filler.store)
            os.kill(old.pid, signal.SIGCONT)
            old.join()
            assert old.exitcode == 0
            assert contents(filler.store) == before, step
            monkeypatch.setattr(lock, "LEASE", 60)
            owner = lock.live_owner(filler.store)
            monkeypatch.setattr(lock, "LEASE", 0.03)
            assert (owner and owner.pid) == (None if has_ended else os.getpid())
        f = wp.open_results(filler.store).f.squeeze()
        np.testing.assert_array_equal(f, [0, np.nan, 4, 9, 16, 25, 36])
    assert step > 200


FREEZES_BEFORE_WRITING = """
import os, signal, socket, sys
from wolfepack import cli

def freeze(event, arguments):
    if event == "os.rename" and "/f/c." in str(arguments[1]) and os.path.exists(arguments[1]):
        os.kill(os.getpid(), signal.SIGSTOP)

socket.gethostname = lambda: "node7"
sys.addaudithook(freeze)
cli.main()
"""


@pytest.mark.lengthy
def test_a_thawed_driver_does_not_overwrite_the_chunk_that_it_had_read(project, monkeypatch):
    monkeypatch.setattr(lock, "RENEWAL", 0.1)
    monkeypatch.setattr(lock, "LEASE", 1.0)
    project.write("code.py", "import time\ndef f(t):\n    time.sleep(0.1)\n    return t")
    project.write("sweep.toml", f'[[task]]\nname = "code.py:f"\nt = {[*range(60)]}')
    command = [sys.executable, "-c", FREEZES_BEFORE_WRITING, "run", "sweep.toml"]
    project.started.append(old := subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
    assert os.WIFSTOPPED(os.waitpid(old.pid, os.WUNTRACED)[1])
    project("run", "sweep.toml")
    before = contents(project.folder / "sweep.zarr")
    old.send_signal(signal.SIGCONT)
    assert "taken over by another driver" in old.communicate()[1]
    assert old.returncode == 1
    assert contents(project.folder / "sweep.zarr") == before
    assert project.results().f.squeeze().values.tolist() == [*range(60)]
