import errno
import fcntl
import json
import os
import random
import resource
import shutil
import signal
import threading
import time
import warnings
from pathlib import Path

import psutil
import pytest
import xarray as xr

import wolfepack as wp
from wolfepack.sweeps.store import failures, layout, lock

RECORD = "[record]\nx = true\nnorm = true\n"


def done(project, store="sweep.zarr"):
    try:
        return json.loads((project.folder / store / "wolfepack/state.json").read_bytes())["done"]
    except FileNotFoundError:
        return 0


def assert_part_of(project, clean):
    """The store opens, both ways, and each finished cell has exactly the clean result."""
    with warnings.catch_warnings(action="error"):
        xr.open_zarr(project.folder / "sweep.zarr", consolidated=False).load()
    part = project.outcomes()
    clean = clean.sel({name: part[name] for name in part.coords})
    finished = ~part.status.isin(["pending", "skipped"])
    for name in clean.data_vars:
        if name in part or finished.any():
            assert (part[name] == clean[name]).where(finished, True).all(), name
    assert part.f.where(~finished).isnull().all()
    return int(finished.sum())


def clean_run(project):
    project.edit("code.py", "time.sleep(pause)", "pass")
    project("run", "sweep.toml", "--store", "clean.zarr")
    project.edit("code.py", "pass", "time.sleep(pause)")
    return project.outcomes("clean.zarr")


def kill_at_random(project, seed, kills):
    """Kill drivers and runners, while the sweep also grows, and compare with a clean run."""
    chance, values = random.Random(seed), list(range(1, 2 + kills // 2))
    rest = f"[start]\ncount = 300\n{RECORD}"
    project.sweep(f"a = {values}\npause = 0.004", rest=rest)
    clean, finished, partial = clean_run(project), 0, 0
    store = project.folder / "sweep.zarr"
    for kill in range(kills):
        project.sweep(f"a = {values[: 1 + kill // 2]}\npause = 0.004", rest=rest)
        driver = project.start("run", "sweep.toml", "--workers", 2)
        # By turns: from when it takes the store, and from when it is making runs.
        project.runs()
        underway = (
            (project.folder / "runs.log").exists if kill % 2 else lambda: lock.live_owner(store)
        )
        project.wait_for(lambda: underway() or driver.poll() is not None)  # noqa: B023
        time.sleep(chance.expovariate(2))
        for child in (
            psutil.Process(driver.pid).children(recursive=True)[: chance.randint(0, 2)]
            if driver.poll() is None
            else ()
        ):
            child.kill()
        time.sleep(chance.uniform(0, 1) * (kill % 2))
        driver.kill()
        driver.communicate()
        before, finished = finished, assert_part_of(project, clean)
        assert finished >= before
        partial += bool((project.results().status == "pending").any())
    assert partial >= kills / 2
    project.sweep(f"a = {values}\npause = 0.004", rest=rest)
    project("run", "sweep.toml", "--workers", 3)
    xr.testing.assert_equal(project.outcomes(), clean)


@pytest.mark.lengthy
def test_a_few_random_kills_lose_nothing(mine):
    kill_at_random(mine, seed=0, kills=3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 5))
def test_many_random_kills_lose_nothing(mine, seed):
    kill_at_random(mine, seed, kills=10)


EVERY_STEP = "matters = lambda *_: True"
# The other steps are the same either way.
WITHOUT_EXCHANGE = """
from wolfepack.sweeps.store import swap

swap._exchange = lambda *_: False
matters = lambda *paths: any(str(p).endswith((".zarr", ".next", ".new")) for p in paths)
"""


@pytest.mark.slow
@pytest.mark.parametrize("exchange", [True, False])
def test_a_kill_at_every_step_of_growing_and_committing_is_safe(mine, killed_run, exchange):
    mine.sweep("a = [1, 2, 3]", "steps = [3, 1]", f"[start]\ncount = 3\n{RECORD}")
    clean = clean_run(mine)
    grown = (mine.folder / "sweep.toml").read_text()
    mine.sweep("a = [1, 2]", rest=f"[start]\ncount = 2\n{RECORD}")
    mine("run", "sweep.toml", "--store", "small.zarr")
    mine.write("sweep.toml", grown)
    for step in range(1, 500):
        shutil.rmtree("sweep.zarr", ignore_errors=True)
        shutil.copytree("small.zarr", "sweep.zarr")
        code = killed_run(step, EVERY_STEP if exchange else WITHOUT_EXCHANGE).returncode
        if "steps" in (found := mine.outcomes()).dims:
            assert assert_part_of(mine, clean) >= 4
        else:
            xr.testing.assert_equal(found, mine.outcomes("small.zarr"))
        mine("run", "sweep.toml")
        xr.testing.assert_equal(mine.outcomes(), clean)
        assert not list(mine.folder.glob(".sweep*"))
        if code == 0:
            break
    assert step > (40 if exchange else 4)


@pytest.mark.lengthy
def test_a_reader_a_second_driver_a_killed_runner_and_ctrl_c(mine):
    mine.sweep("a = [1, 2]\npause = 0.005", rest=f"[start]\ncount = 500\n{RECORD}")
    clean = clean_run(mine)
    driver = mine.start("run", "sweep.toml", "--workers", 2, process_group=0)
    mine.wait_for(lambda: done(mine))
    assert 0 < assert_part_of(mine, clean) < 1000
    assert (
        f"locked by another driver (process {driver.pid}" in mine("run", "sweep.toml", expect=2).err
    )
    status = json.loads(mine("status", "sweep.zarr", "--json").out)
    assert (status["state"], status["total"], status["jobs"]) == ("running", 1000, [])
    assert status["dashboard"] in mine("dashboard", "sweep.zarr").out

    runners = psutil.Process(driver.pid).children(recursive=True)
    runners[-1].kill()
    so_far = done(mine)
    mine.wait_for(lambda: done(mine) > so_far)
    runners = psutil.Process(driver.pid).children(recursive=True)
    os.killpg(driver.pid, signal.SIGINT)
    assert "Traceback" not in driver.communicate()[0]
    assert driver.returncode == 130
    assert not any(runner.is_running() for runner in runners)

    finished, _ = assert_part_of(mine, clean), mine.runs()
    status = json.loads(mine("status", "sweep.zarr", "--json").out)
    assert (status["state"], status["done"]) == ("stopped", finished)
    mine("run", "sweep.toml", "--workers", 3)
    assert mine.runs() == 1000 - finished
    xr.testing.assert_equal(mine.outcomes(), clean)


def test_cancel_stops_a_local_driver(mine):
    mine.sweep("pause = 60")
    driver = mine.start("run", "sweep.toml")
    mine.wait_for((mine.folder / "runs.log").exists)
    assert "Stopped the driver" in mine("cancel", "sweep.zarr").out
    assert driver.wait(30) == 130
    assert "Nothing is running" in mine("cancel", "sweep.zarr").out


def test_a_terminal_that_hangs_up_stops_the_sweep_in_good_order(mine):
    mine.sweep("pause = 60")
    ours, theirs = os.openpty()

    def attach():
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        os.login_tty(theirs)

    driver = mine.start("run", "sweep.toml", stdout=None, stderr=None, preexec_fn=attach)
    os.close(theirs)
    mine.wait_for((mine.folder / "runs.log").exists)
    os.close(ours)
    assert driver.wait(30) == 130
    status = json.loads(mine("status", "sweep.zarr", "--json").out)
    assert (status["state"], status["reason"]) == ("stopped", "interrupted")


@pytest.mark.lengthy
def test_a_long_run_holds_back_neither_finished_runs_nor_waiting_ones(mine):
    mine.edit("code.py", "    x = x0\n", "    x = x0\n    time.sleep(600 * (x0[0] > 3))\n")
    mine.sweep(rest="[start]\ncount = 2000")
    from wolfepack.solvers.starts import Starts

    slow = int((Starts(count=2000).draw(wp.problem("norm"), 0, 2000)[:, 0] > 3).sum())
    assert 0 < slow < 6
    driver = mine.start("run", "sweep.toml", "--workers", slow + 1)
    mine.wait_for(lambda: done(mine) >= 1500 and mine.results().f.count() >= 1500, seconds=60)
    runners = psutil.Process(driver.pid).children(recursive=True)
    driver.kill()
    mine.wait_for(lambda: not any(r.is_running() and r.status() != "zombie" for r in runners))


@pytest.mark.lengthy
def test_a_disk_that_refuses_a_write_spoils_nothing(mine):
    mine.edit("code.py", "n=2", "n=50")
    mine.sweep("a = [1, 2]", rest=f"[start]\ncount = 200\n{RECORD}")
    clean = clean_run(mine)

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    driver = mine.start(
        "run", "sweep.toml", preexec_fn=limit, env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    )
    said = driver.communicate()[0]
    assert driver.returncode == 1
    assert "cannot be written" in said and "Traceback" not in said
    assert assert_part_of(mine, clean) < 400
    mine("run", "sweep.toml")
    xr.testing.assert_equal(mine.outcomes(), clean)


@pytest.mark.lengthy
def test_damaged_chunks_are_found_and_recomputed(mine, monkeypatch):
    monkeypatch.setattr(layout, "CHUNK_CELLS", 10)
    mine.sweep("a = [1, 2, 3, 4, 5]", rest=f"[start]\ncount = 10\n{RECORD}")
    mine("run", "sweep.toml")
    clean, _ = mine.outcomes(), mine.runs()
    store = mine.folder / "sweep.zarr"
    flipped = bytearray((store / "f/c.0.0.0.0").read_bytes())
    flipped[40] ^= 1
    (store / "f/c.0.0.0.0").write_bytes(flipped)
    (store / "status/c.0.0.1.0").write_bytes(b"")
    (store / "evaluations/c.0.0.2.0").unlink()
    (store / "a/c.0").write_bytes(b"rubbish")
    assert "`wolfepack run` repairs the store" in mine("status", "sweep.zarr", expect=2).err
    assert "Found damage in" in mine("run", "sweep.toml").out
    assert mine.runs() == 30
    xr.testing.assert_equal(mine.outcomes(), clean)

    (store / "x/c.0.0.0.0.0").unlink()
    mine("run", "sweep.toml")
    xr.testing.assert_equal(mine.outcomes(), clean)
    assert "damage" not in mine("run", "sweep.toml").out


def test_values_reach_the_disk_before_the_status_that_commits_them(mine, monkeypatch):
    events, replace, fsync = [], os.replace, os.fsync

    def noting_replace(source, target):
        events.append(("rename", os.stat(source).st_ino, target))  # noqa: PTH116
        replace(source, target)

    monkeypatch.setattr(os, "replace", noting_replace)
    monkeypatch.setattr(
        os, "fsync", lambda fd: (fsync(fd), events.append(("sync", os.fstat(fd).st_ino)))
    )
    mine.sweep(rest=RECORD)
    mine("run", "sweep.toml")
    store = mine.folder / "sweep.zarr"
    renames = {
        e[2].parent.name: i
        for i, e in enumerate(events)
        if e[0] == "rename" and e[2].name[:2] == "c."
    }
    for name in ("f", "gap", "iterations", "x", "norm", "status"):
        at, until = renames[name], None if name == "status" else renames["status"]
        assert ("sync", events[at][1]) in events[at - 3 : at]
        assert ("sync", (store / name).stat().st_ino) in events[at:until]


@pytest.fixture
def foreign_owner(tmp_path, monkeypatch):
    """A store whose lock names another host, as on a file system that does not share its locks."""
    monkeypatch.setattr(lock, "RENEWAL", 0.1)
    monkeypatch.setattr(lock, "LEASE", 1.0)
    (tmp_path / "wolfepack/scratch").mkdir(parents=True)
    path = tmp_path / "wolfepack/lock"
    path.touch()

    def renew(skew=0.0):
        record = {"host": "node7", "pid": 1, "born": 0, "token": "t", "renewed": time.time() + skew}
        with path.open("r+") as file:
            file.write(json.dumps(record | {"inode": path.stat().st_ino}).ljust(512))

    return tmp_path, renew


def test_a_file_lock_keeps_a_store_only_for_a_holder_that_renews(foreign_owner, monkeypatch):
    (store, renew), pause = foreign_owner, time.sleep
    monkeypatch.setattr(lock.socket, "gethostname", lambda: "node7")
    monkeypatch.setattr(lock.Holder, "is_alive", lambda _: False)  # A container hides it.
    with (store / "wolfepack/lock").open() as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        renew()
        with monkeypatch.context() as patch:
            patch.setattr(lock, "LEASE", 600)
            patch.setattr(lock.time, "sleep", lambda seconds: (renew(), pause(seconds)))
            assert lock.live_owner(store)
            with pytest.raises(wp.InputError, match="on node7"):
                lock.Lock(store)
        os.utime(file.fileno(), (0, 0))
        assert lock.live_owner(store) is None
        lock.Lock(store).release()


def test_a_driver_without_room_leaves_word_of_that_in_the_lock_file(foreign_owner, monkeypatch):
    store, _ = foreign_owner
    with monkeypatch.context() as patch, pytest.raises(wp.SweepError), lock.Lock(store):
        patch.setattr("tempfile.TemporaryFile", lambda **_: Path("/dev/full").open("wb"))  # noqa: SIM115
        raise wp.SweepError("The files of a run cannot be kept.")
    assert lock.lack_of_room(store) == os.strerror(errno.ENOSPC)
    lock.Lock(store).release()
    assert lock.lack_of_room(store) == ""


def test_tracebacks_are_not_taken_for_absent_while_their_folder_cannot_be_listed(
    foreign_owner, monkeypatch
):
    def failing(_):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    store, _ = foreign_owner
    (store / failures.TEXTS).write_text('"ValueError: no"\n')
    with lock.Lock(store) as held, monkeypatch.context() as patch, pytest.raises(OSError):
        patch.setattr(os, "listdir", failing)
        failures.FailureLog(held.writer)
    assert list(failures.read_texts(store).values()) == ["ValueError: no"]


@pytest.mark.parametrize("skew", [-3600, 0, 3600])
def test_an_owner_on_another_host_holds_the_lock_only_while_it_renews(foreign_owner, skew):
    (store, renew), stop = foreign_owner, threading.Event()

    def keep_renewing():
        while not stop.wait(0.01):
            renew(skew)

    renew(skew)
    (thread := threading.Thread(target=keep_renewing)).start()
    try:
        with pytest.raises(wp.InputError, match="on node7"):
            lock.Lock(store)
        assert lock.live_owner(store).host == "node7"
        (store / "wolfepack/scratch").rmdir()  # Nothing can be written, as by another user.
        assert lock.live_owner(store).host == "node7"
    finally:
        stop.set()
        thread.join()
    assert lock.live_owner(store) is None
    with lock.Lock(store):
        assert lock.live_owner(store).pid == os.getpid()
    assert lock.live_owner(store) is None


@pytest.mark.lengthy
def test_a_long_run_goes_on_from_its_checkpoint_to_the_same_end(mine):
    mine.edit(
        "code.py",
        "        time.sleep(pause)",
        "        time.sleep(pause)\n        print(file=open('runs.log', 'a'), end='f ')",
    )
    mine.edit("code.py", "n=2", "n=30")
    mine.write(
        "sweep.toml",
        """
        problem = { name = "code.py:bowl", pause = 0.01 }
        solver = { name = "bfgs", max_evaluations = 300, stationarity_tol = 0 }
        record = { x = true, history = "all" }
        """,
    )
    clean, evaluations = clean_run(mine), mine.runs()
    assert evaluations == 300
    driver, log = mine.start("run", "sweep.toml"), mine.folder / "runs.log"
    mine.wait_for(lambda: log.exists() and log.stat().st_size > 150)
    driver.terminate()
    assert driver.wait() == 130
    assert (mine.results().status == "pending").all()
    mine("run", "sweep.toml")
    assert mine.runs() == evaluations
    xr.testing.assert_equal(mine.outcomes(), clean)
    assert not (mine.folder / "sweep.zarr/wolfepack/checkpoints").exists()


@pytest.mark.slow
def test_a_checkpoint_from_before_a_change_of_data_is_not_taken_up(mine):
    mine.write("level.txt", "0")
    reading = "time.sleep(pause)\n        level = float(open('level.txt').read())\n"
    mine.edit(
        "code.py", "time.sleep(pause)\n", reading + "        open('runs.log', 'a').write('f ')\n"
    )
    mine.edit("code.py", ".sum(),", ".sum() + level,")
    mine.write(
        "sweep.toml",
        """
        problem = { name = "code.py:bowl", pause = 0.02 }
        solver = { name = "bfgs", max_evaluations = 80, stationarity_tol = 0 }
        """,
    )
    driver, log = mine.start("run", "sweep.toml"), mine.folder / "runs.log"
    mine.wait_for(lambda: log.exists() and log.stat().st_size > 40)
    driver.terminate()
    driver.wait()
    assert list((mine.folder / "sweep.zarr/wolfepack/checkpoints").iterdir())
    mine.write("level.txt", "1000")
    mine("run", "sweep.toml")
    assert mine.results().f >= 1000
