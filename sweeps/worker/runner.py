"""The program of a runner process."""

import ctypes
import faulthandler
import gc
import os
import resource
import signal
import sys
import threading
import time
import traceback
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from ...base import notices
from ...base.errors import InputError
from ...base.repeats import Repeats
from ...source import source_differs, source_hash
from ..errors import FolderError
from ..runs.kind import Work
from ..runs.loading import Loader
from ..runs.outbox import DrewUnseeded, Supervision
from ..user.files import is_library
from . import wire
from .executor import Executor
from .messages import Answer, Call, Notice, Order, Setup
from .process import OTHER_SOURCE, shared_cursor


def warm_up() -> None:
    """Do in a fork server what every runner would otherwise do in memory of its own."""
    source_hash()  # This remembers which source has been loaded.
    for name in ("numpy.random", "..runs.registry"):
        import_module(name, __package__)
    Repeats().seeds(0, 1)  # These two calls load and cache what they need.
    is_library("")
    sys.path_importer_cache.clear()  # A runner must see the files that are made after this.


def serve(parent: int, most_files: int, socket: int, cursor: int, faults: int) -> None:
    """Answer requests until the other end closes. The last three arguments are descriptors."""
    _die_with(parent)
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, hard))
    faulthandler.enable(faults, all_threads=False)
    # When memory runs out, the system should end a run and not its supervisor.
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("500")
    for descriptor in (socket, cursor, faults):
        os.set_inheritable(descriptor, False)
    connection = Connection(socket)

    def send(message: Any) -> None:
        # What a user's code has printed must outlive a kill.
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
        wire.send(connection, message)

    notices.announce = lambda text: send(Notice(text))
    loader = None
    with suppress(EOFError, ConnectionError):
        setup: Setup = connection.recv()
        # A remote worker that lacks the sweep's folder can still run built-ins.
        with suppress(OSError):
            os.chdir(setup.folder)
        sys.path += [entry for entry in setup.search_path if entry not in sys.path]
        loader, executor = Loader(setup.folder, setup.known_files), None
        loader.launcher = setup.launcher
        loader.seeder.watch()
        request = connection.recv()
        _leave_if_upgraded(setup, faults)
        while True:
            if isinstance(request, Work):
                executor = Executor(request, loader, Supervision(shared_cursor(cursor), send))
            elif isinstance(request, Order) and executor:
                loader.launcher = request.batch.launcher
                try:
                    executor.carry_out(request)
                except DrewUnseeded:
                    send(Answer(False))
                except FolderError as error:
                    send(Answer(error=error))
                else:
                    send(Answer(True))
            else:
                send(_answer(request, loader))
            request = connection.recv()
    if not (loader and loader.loaded):
        os._exit(0)  # No user's code has files to close, so unloading numba would waste time.
    gc.freeze()  # The collections at exit then need not walk NumPy and pydantic.


def _leave_if_upgraded(setup: Setup, faults: int) -> None:
    """Exit if the source differs from the driver's, which would record a wrong revision."""
    if source_hash() != setup.source or source_differs(setup.source):
        os.write(faults, OTHER_SOURCE.encode())
        os._exit(1)


def _answer(call: Call, loader: Loader) -> Answer:
    try:
        return Answer(call.function(*call.arguments, loader=loader))
    except (InputError, FolderError) as error:
        return Answer(error=error)
    except Exception:
        return Answer(error=RuntimeError(traceback.format_exc()))


def _die_with(parent: int) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    # PR_SET_PDEATHSIG works even while other code holds the GIL.
    if sys.platform == "linux" and ctypes.CDLL(None).prctl(1, signal.SIGKILL) == 0:
        if os.getppid() != parent:
            os._exit(1)
    else:
        threading.Thread(target=watch, daemon=True).start()
