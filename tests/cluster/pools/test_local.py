import asyncio
import copy
import logging
import os
import queue
import signal
import socket
import subprocess
import sys
import threading
import urllib.error
import urllib.request

import dask
import distributed
import psutil
import pytest
from distributed import Client, Scheduler, Security, default_client

from wolfepack.cluster import ClusterError, local_pool
from wolfepack.cluster.pools.pool import client_pool
from wolfepack.cluster.pools.worker import SETTINGS

PAGES = {
    "/sweep": lambda: ("text/html; charset=utf-8", "<p>déjà</p>"),
    "/sweep.json": lambda: ("application/json", "{}"),
}


def fetch(pool, route):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(pool.dashboard.removesuffix("/status") + route) as response:
        return response.headers["Content-Type"], response.read().decode()


@pytest.fixture(scope="module")
def pool():
    with local_pool(7, pages=PAGES) as pool:
        yield pool


def test_tasks_run_on_as_many_slots_as_were_asked_for(pool):
    pool.scale(100)
    assert (pool.slots(), pool.jobs()) == (7, [])
    assert pool.client.submit(pow, 2, 10).result() == 1024


def test_every_socket_is_on_loopback(pool):
    sockets = psutil.Process().net_connections("inet")
    assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}


@pytest.mark.parametrize("protocol", ["tcp", "tls"])
def test_a_client_without_the_keys_is_turned_away(pool, protocol):
    address = pool.client.scheduler.address.replace("tls", protocol)
    security = Security.temporary() if protocol == "tls" else None
    with pytest.raises(OSError):
        Client(address, security=security, timeout=0.3, set_as_default=False)


def test_the_dashboard_serves_our_pages_and_links_the_first(pool):
    assert fetch(pool, "/sweep") == ("text/html; charset=utf-8", "<p>déjà</p>")
    assert fetch(pool, "/sweep.json") == ("application/json", "{}")
    status = fetch(pool, "/status")[1]
    assert 'href="sweep"' in status
    assert "sweep.json" not in status
    with pytest.raises(urllib.error.HTTPError, match="404"):
        fetch(pool, "/sweepxjson")


def test_a_second_pool_takes_another_port_without_a_warning(pool, recwarn):
    with local_pool(1, pages=PAGES) as second:
        assert second.dashboard != pool.dashboard
        assert fetch(second, "/sweep.json")[1] == "{}"
    assert [str(w.message) for w in recwarn if w.category is not ResourceWarning] == []


def test_a_given_client_counts_more_than_five_workers_and_stays_open(pool):
    with client_pool(pool.client) as given:
        assert given.slots() == 7
    assert pool.client.submit(abs, -3).result() == 3


def test_a_closed_client_is_refused():
    with local_pool(1) as closed:
        pass
    with pytest.raises(ClusterError, match="is closed"):
        client_pool(closed.client)


def test_the_users_dask_settings_and_default_client_are_left_alone():
    def surroundings():
        handlers = logging.getLogger("distributed").handlers
        return copy.deepcopy(dask.config.config), list(sys.path), list(handlers)

    before = surroundings()
    with local_pool(2):
        assert surroundings()[:2] == before[:2]
        with pytest.raises(ValueError, match="No clients found"):
            default_client()
    assert surroundings() == before


def test_it_works_inside_a_running_event_loop():
    async def notebook_cell():
        with local_pool(1) as pool:
            return pool.client.submit(abs, -1).result()

    assert asyncio.run(notebook_cell()) == 1


def test_closing_does_not_wait_for_a_running_task_and_frees_the_port():
    threading.main_thread().gates = started, release = threading.Event(), threading.Event()

    def task():
        started, release = threading.main_thread().gates
        started.set()
        release.wait()

    with local_pool(1) as pool:
        port = int(pool.client.scheduler.address.rpartition(":")[2])
        future = pool.client.submit(task)
        assert started.wait(30)
        assert not future.done()
    release.set()
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))


def test_a_whole_run_is_silent_leaves_no_file_and_aims_only_at_loopback(tmp_path):
    program = """
import logging, resource, sys
def watch(event, arguments):
    if event in ("socket.connect", "socket.bind") and arguments[1][0] not in ("127.0.0.1", "::1"):
        print(event, arguments[1])
        raise PermissionError(event)
sys.addaudithook(watch)
logging.basicConfig(level="INFO")
from wolfepack.cluster import local_pool
resource.setrlimit(resource.RLIMIT_NOFILE, (24, 1024))  # too few for eight workers
with local_pool(8) as pool:
    assert isinstance(pool.client.submit(int, "x").exception(), ValueError)
assert "bokeh.server" not in sys.modules
"""
    done = subprocess.run(
        [sys.executable, "-c", program],
        cwd=tmp_path,
        env={**os.environ, "TMPDIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert list(tmp_path.iterdir()) == []


def test_an_interrupt_before_dask_has_begun_a_call_prints_nothing():
    program = """
import signal, threading
from wolfepack.cluster import local_pool
signal.signal(signal.SIGINT, signal.default_int_handler)
with local_pool(1) as pool:
    loop, held, free = pool.client.loop, threading.Event(), threading.Event()
    loop.add_callback(lambda: (held.set(), free.wait()))
    held.wait()
    try:
        threading.Timer(0.1, signal.pthread_kill, [threading.get_ident(), signal.SIGINT]).start()
        pool.client.nthreads()
    except KeyboardInterrupt:
        print("interrupted")
    free.set()
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "interrupted\n", "")


def test_an_interrupt_while_a_pool_starts_lets_it_start_and_then_closes_it(monkeypatch):
    start, servers = Scheduler.start_unsafe, []

    async def interrupted_start(scheduler):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        await asyncio.sleep(0.05)
        servers.append(await start(scheduler))

    monkeypatch.setattr(Scheduler, "start_unsafe", interrupted_start)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            local_pool(1)
    finally:
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert [server.status.name for server in servers] == ["closed"]


@pytest.mark.parametrize("theirs", [False, True])
def test_events_reach_their_subscriber_and_are_not_kept(theirs, monkeypatch):
    heard = queue.SimpleQueue()
    if theirs:  # a scheduler with dask's usual log
        monkeypatch.delitem(SETTINGS, "distributed.admin.low-level-log-length")
    with local_pool(1) as pool:
        (client_pool(pool.client) if theirs else pool).subscribe("results", heard.put)
        pool.client.submit(lambda: distributed.get_worker().log_event("results", "x")).result()
        assert heard.get(timeout=60) == "x"
        assert not pool.client.get_events("results")
