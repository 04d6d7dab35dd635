import os
import signal
import subprocess
import sys
import textwrap
import time
from dataclasses import dataclass

import pytest

import wolfepack as wp
from wolfepack import cli

pytest_plugins = ["tests.slurm"]

# A shell starts a background job with Ctrl-C ignored, and tests of Ctrl-C would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@dataclass
class Finished:
    code: int
    out: str
    err: str


class Project:
    """A user's folder, and the ways of running wolfepack in it."""

    def __init__(self, folder, monkeypatch, capfd):
        self.folder, self._monkeypatch, self._capfd = folder, monkeypatch, capfd
        self.started = []

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text), encoding="utf-8")
        return path

    def edit(self, name, old, new):
        text = (self.folder / name).read_text(encoding="utf-8")
        assert old in text
        (self.folder / name).write_text(text.replace(old, new), encoding="utf-8")

    def __call__(self, *arguments, expect=0):
        """Run a command in this process, which saves importing everything again."""
        self._monkeypatch.setattr(sys, "argv", ["wolfepack", *map(str, arguments)])
        numbers = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
        handlers = {number: signal.getsignal(number) for number in numbers}
        self._capfd.readouterr()
        with pytest.raises(SystemExit) as ended:
            cli.main()
        for number, handler in handlers.items():
            signal.signal(number, handler)
        finished = Finished(ended.value.code or 0, *self._capfd.readouterr())
        assert finished.code == expect, finished
        return finished

    def start(self, *arguments, **options):
        """Run a command as a process of its own."""
        command = [sys.executable, "-m", "wolfepack", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        self.started.append(subprocess.Popen(command, cwd=self.folder, **pipes | options))
        return self.started[-1]

    def results(self, store="sweep.zarr"):
        return wp.open_results(self.folder / store).load()

    def outcomes(self, store="sweep.zarr"):
        """Everything that two runs of one sweep must agree on."""
        return self.results(store).drop_vars("seconds")

    @staticmethod
    def wait_for(condition, seconds=120, pause=0.05):
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            assert time.monotonic() < deadline, "gave up waiting"
            time.sleep(pause)
        return value


@pytest.fixture
def project(tmp_path, monkeypatch, capfd):
    folder = tmp_path / "project"
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", os.environ.get("OPENBLAS_NUM_THREADS", "1"))
    # One worker unless a test asks for more: each is a process to start.
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0}, raising=False)
    made = Project(folder, monkeypatch, capfd)
    yield made
    for process in made.started:
        with process:
            process.kill()


@pytest.fixture
def local_mpi(project, monkeypatch):
    """Let Open MPI start ranks here, whoever runs the tests, with no socket but on loopback."""
    settings = {"btl": "self,vader", "oob_tcp_if_include": "lo"}
    for name, value in settings.items():
        monkeypatch.setenv(f"OMPI_MCA_{name}", value)
    for name in ("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"):
        monkeypatch.setenv(name, "1")
