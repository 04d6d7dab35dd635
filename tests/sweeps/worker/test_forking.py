"""A forked runner is as clean as a new interpreter, and never outlives those above it."""

import errno
import os
import signal
import socket
import subprocess
import sys

import psutil
import pytest

import wolfepack as wp
from wolfepack.sweeps.worker.forking import fork_servers_kept, server_ids
from wolfepack.sweeps.worker.messages import Call, Setup
from wolfepack.sweeps.worker.process import Runner, RunnerDied

STATE = """
import gc, os, signal
state = [
    [str(signal.getsignal(number)) for number in sorted(signal.valid_signals() - {4, 6, 7, 8, 11})],
    sorted(signal.pthread_sigmask(signal.SIG_BLOCK, [])),
    signal.set_wakeup_fd(-1),
    gc.isenabled(),
    os.getpgrp() == os.getpid(),
]
"""  # The signals that are left out are those of faulthandler.


def evaluate(runner, expression, statements=""):
    def call(loader):
        exec(statements, names := {})
        return eval(expression, names)

    return runner.ask(call)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture(scope="module")
def setup(tmp_path_factory):
    with fork_servers_kept():
        yield Setup(tmp_path_factory.mktemp("forking"), 1)
    assert not server_ids()


def test_a_runner_has_the_signals_of_a_new_interpreter_and_no_file_of_anothers(setup):
    command = [sys.executable, "-c", f"{STATE}print(state)"]
    fresh = subprocess.check_output(command, text=True, process_group=0)
    with Runner(setup) as first, Runner(setup) as second:
        assert f"{evaluate(second, 'state', STATE)}\n" == fresh
        evaluate(first, "0")
        one, other = psutil.Process(first.pid), psutil.Process(second.pid)
        assert one.ppid() == other.ppid() != os.getpid()
        assert one.num_fds() == other.num_fds() == 6  # The streams, and three for its supervisor.


def test_runners_share_neither_random_numbers_nor_modules(setup):
    draws, imports = "random.random(), numpy.random.random()", "import numpy, random"
    with Runner(setup) as first:
        drawn = evaluate(first, draws, f"{imports}; numpy.mark = 1")
    with Runner(setup) as second:
        assert not {*drawn} & {*evaluate(second, draws, imports)}
        assert not evaluate(second, "hasattr(numpy, 'mark')", imports)


def test_a_module_that_was_loaded_for_built_ins_is_kept_from_users_code(setup):
    loaded = "'colorsys' in sys.modules", "import sys"
    with Runner(Setup(setup.folder, 1, modules=("colorsys",))) as ours, Runner(setup) as theirs:
        assert (evaluate(ours, *loaded), evaluate(theirs, *loaded)) == (True, False)


@pytest.mark.lengthy
def test_a_runner_starts_with_the_environment_as_it_is_now(setup, monkeypatch):
    with Runner(setup) as before:
        monkeypatch.setenv("PYTHONOPTIMIZE", "1")
        with Runner(setup) as after:
            assert (evaluate(before, "__debug__"), evaluate(after, "__debug__")) == (True, False)


@pytest.mark.lengthy
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_server_that_is_ended_takes_its_runners_along_and_is_replaced(setup, project, number):
    with Runner(setup) as runner:
        start = "subprocess.Popen(['sleep', '600']).pid", "import subprocess"
        child = psutil.Process(evaluate(runner, *start))
        runner.send(Call(lambda loader: signal.pause(), ()))
        (server := psutil.Process(runner.pid).parent()).send_signal(number)
        with pytest.raises(RunnerDied, match=number.name) as death:
            runner.receive(60)
    assert death.value.killed
    project.wait_for(lambda: has_ended(child) and has_ended(server))
    with Runner(setup) as runner:
        assert evaluate(runner, "1") == 1


@pytest.mark.lengthy
def test_a_fork_that_fails_is_an_error_of_the_system(setup, project, monkeypatch):
    failing = f"import os\ndef fork(): raise OSError({errno.EAGAIN}, '')\nos.fork = fork"
    folder = project.write("site/sitecustomize.py", failing).parent
    monkeypatch.setenv("PYTHONPATH", str(folder))
    with Runner(setup) as runner, pytest.raises(BlockingIOError):
        evaluate(runner, "1")


@pytest.mark.lengthy
def test_a_killed_driver_leaves_no_process_and_a_spare_batch_is_not_begun(project, monkeypatch):
    waiting = """
        import os, subprocess

        def wait(a):
            with subprocess.Popen(["sleep", os.environ.get("PAUSE", "600")]):
                open(f"{a}.began", "w").close()
            return a
    """
    project.write("code.py", waiting)
    project.write("sweep.toml", '[[task]]\nname = "code.py:wait"\na = [1, 2, 3, 4]')
    for number in (signal.SIGINT, signal.SIGKILL):
        driver = project.start("run", "sweep.toml", "--workers", 2)
        project.wait_for(lambda: len(list(project.folder.glob("*.began"))) >= 2)
        family = psutil.Process(driver.pid).children(recursive=True)
        assert len(family) == 5
        driver.send_signal(number)
        project.wait_for(lambda family=family: all(map(has_ended, family)))
        driver.wait()
        for name in ("1.began", "2.began"):
            (project.folder / name).unlink()
        assert not list(project.folder.glob("*.began"))
    monkeypatch.setenv("PAUSE", "0")
    project("run", "sweep.toml")
    assert wp.open_usage("sweep.zarr").attempts.values.ravel().tolist() == [2, 2, 1, 1]


def test_a_default_timeout_for_sockets_does_not_break_a_runners_messages(project):
    project.write("task.py", "def large(a):\n    return {'row': [float(a)] * 200_000}\n")
    socket.setdefaulttimeout(30)
    try:
        ds = wp.run({"task": {"name": "task.py:large", "a": range(4)}}, progress=False, workers=1)
    finally:
        socket.setdefaulttimeout(None)
    assert (ds.row == ds.a).all()
