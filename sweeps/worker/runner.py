"""The program of a runner process."""

import ctypes
import faulthandler
import gc
import os
import signal
import sys
import threading
import time
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from ...base import notices
from ...base.errors import InputError
from ...source import source_differs
from ..user import pickles
from ..user.files import FileLog
from .builder import Builder, declaration
from .executor import DrewUnseeded, Executor
from .messages import Answer, Call, Notice, Order, Setup, Work
from .process import OTHER_SOURCE, shared_cursor


def serve(parent: int, socket: int, cursor: int, faults: int) -> None:
    """Answer requests until the other end closes. The arguments after `parent` are descriptors."""
    _die_with(parent)
    faulthandler.enable(faults, all_threads=False)
    with suppress(OSError):  # out of memory, the system should end a run and not its supervisor
        Path("/proc/self/oom_score_adj").write_text("500")
    os.set_inheritable(socket, False)
    connection = Connection(socket)

    def send(message: Any) -> None:
        for stream in (sys.stdout, sys.stderr):  # what a user's code printed must outlive a kill
            with suppress(OSError, ValueError):
                stream.flush()
        connection.send_bytes(pickles.dumps(message))

    notices.announce = lambda text: send(Notice(text))
    builder = None
    with suppress(EOFError, ConnectionError):
        setup: Setup = connection.recv()
        with suppress(OSError):  # a remote worker without the folder can still run built-ins
            os.chdir(setup.folder)
        sys.path += [entry for entry in setup.search_path if entry not in sys.path]
        file_log = FileLog(setup.folder, setup.known_files)
        builder = Builder(setup.folder, file_log)
        executor, request = None, connection.recv()
        _leave_if_upgraded(setup, request, faults)
        while True:
            if isinstance(request, Work):
                _load_compiler(request)
                executor = Executor(request, builder, shared_cursor(cursor), send)
            elif isinstance(request, Order) and executor:
                try:
                    executor.carry_out(request)
                except DrewUnseeded:
                    send(Answer(False))
                else:
                    send(Answer(True))
            else:
                send(_answer(request, builder))
            request = connection.recv()
    if not (builder and builder.has_loaded_code):
        os._exit(0)  # with nothing of a user's to close, tearing numba down is wasted time
    gc.freeze()  # nor need the last collections walk NumPy and pydantic


def _leave_if_upgraded(setup: Setup, request: Any, faults: int) -> None:
    """With other source than the driver's, the runs could be of another revision than it notes."""
    for table in request.tables.values() if isinstance(request, Work) else ():
        with suppress(Exception):  # which its runs will meet again
            declaration(table)  # imported now, it cannot come from a later upgrade
    if source_differs(setup.source):
        os.write(faults, OTHER_SOURCE.encode())
        os._exit(1)


def _load_compiler(work: Work) -> None:
    """For a solver on the compiled loop. Its runs come only once the driver has imported dask."""
    with suppress(Exception):  # which the runs will meet again
        declared = list(map(declaration, work.tables.values()))
        # A user's code comes first, since it may configure numba.
        if all(declared) and any(hasattr(each, "method") for each in declared):
            from ...kernels.compiler import entry  # noqa: F401


def _answer(call: Call, builder: Builder) -> Answer:
    try:
        return Answer(call.function(*call.arguments, builder))
    except InputError as error:
        return Answer(error=error)
    except Exception:
        return Answer(error=RuntimeError(traceback.format_exc()))


def _die_with(parent: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(1, signal.SIGKILL)  # PR_SET_PDEATHSIG: works whoever holds the GIL

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
